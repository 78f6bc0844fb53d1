"""From roads, population and exits to zones and distances."""
