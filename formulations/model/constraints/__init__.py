"""The variables and constraints that all formulations share."""
