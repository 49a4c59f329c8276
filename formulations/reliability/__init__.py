"""Feeder faults and their restoration, the indices that follow, and the search for a plan that meets criteria."""
