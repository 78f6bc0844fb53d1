"""Buses, refuges and engines, in the traffic of a plan."""
