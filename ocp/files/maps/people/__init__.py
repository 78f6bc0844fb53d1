"""Where people live, from points, polygons, a raster or buildings."""
