"""The search for good plans: construction, and iterated local search on Numba kernels. It proves nothing."""
