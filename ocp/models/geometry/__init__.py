"""From shapes and distributions to zones of distance."""
