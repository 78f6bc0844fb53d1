"""A case as a nonlinear programme, and IPOPT on it."""
