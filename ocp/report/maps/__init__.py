"""The street map that reports and the local page show."""
