"""Estimating the day from counts and speeds."""
