"""Road files of every format."""
