"""Trials of a finished plan."""
