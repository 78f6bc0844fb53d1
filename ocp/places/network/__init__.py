"""From a map's lines and tags to a network of roads."""
