"""How pipes relate flow to pressure: one file for each model."""
