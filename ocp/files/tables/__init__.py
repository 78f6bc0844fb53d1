"""Tables as people type them, and those of demand, plans and scenarios."""
