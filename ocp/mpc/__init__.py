"""Closed-loop control."""
