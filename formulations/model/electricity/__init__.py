"""Power-flow equations, one file for each model."""
