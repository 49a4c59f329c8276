"""Primal heuristics: a construction heuristic, and iterated local search on Numba kernels. They prove nothing."""
