"""Validation against the measured year, and the stress cases that a solve takes from it."""
