"""Suite files: their reader, and the bundled ones."""
