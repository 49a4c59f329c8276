"""`monolithic`: the formulation as one model."""
