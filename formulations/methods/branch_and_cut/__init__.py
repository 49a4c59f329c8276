"""Branch and cut on HiGHS LPs, with a tree that persists between calls."""
