"""The lower level: each hub's owner minimises a day's bill."""
