"""Hazards: when danger reaches each place, and how much it weighs there."""
