"""The physics of the reservoir: diagrams, demand, noise, hazards, the dynamics and the exact simulator."""
