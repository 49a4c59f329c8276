"""Linearisations as pure functions, each with its fineness as an argument and its error bound beside it."""
