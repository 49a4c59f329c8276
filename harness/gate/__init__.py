"""The regression gate: what a run measured, held against a baseline and against itself."""
