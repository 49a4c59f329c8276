"""The two decomposition methods."""
