"""How feeders relate power to voltage: one file for each model."""
