"""Optimal evacuation control on the Generalized Bathtub Model."""
