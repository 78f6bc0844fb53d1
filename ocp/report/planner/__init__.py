"""The report of one plan."""
