"""The outside check: a plan driven in SUMO."""
