"""Values that no plan can go below."""
