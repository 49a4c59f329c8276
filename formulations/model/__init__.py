"""The upper level as an optimisation model. problem.py lists it, and formulations/ has each choice of equations."""
