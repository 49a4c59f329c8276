"""Gas-flow equations, one file for each model."""
