"""Candidate plans: their refinement, and the choice among them."""
