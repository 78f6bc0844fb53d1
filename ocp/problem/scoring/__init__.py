"""A plan's figures, from either simulator."""
