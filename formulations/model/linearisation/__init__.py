"""Linearisations as pure functions with their error bounds, and the `Curves` classes that add them to a model."""
