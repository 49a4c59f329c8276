"""The built-in formulations, one file each. registry.py names them."""
