"""The physics: diagrams, demand, noise, the dynamics step and the exact simulator."""
