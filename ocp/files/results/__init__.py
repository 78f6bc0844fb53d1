"""Results and controllers, stored and opened again."""
