"""The case file, and the files beside it."""
