"""Good plans that need no nonlinear solver."""
