"""Putting homes into zones."""
