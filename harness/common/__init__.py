"""Helpers that every layer of the harness uses."""
