"""The Amager study as a page and as files."""
