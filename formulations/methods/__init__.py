"""Ways to solve a formulation, and the parts that they share."""
