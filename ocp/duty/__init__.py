"""Keeping watch on the day: from a growing table of counts to the orders that are due."""
