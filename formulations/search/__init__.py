"""The local search for a starting plan. It works on many plans at once, each a line of its arrays."""
