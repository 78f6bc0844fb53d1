"""Points, lines and polygons with their properties, from any format, through `reader.read_features`."""
