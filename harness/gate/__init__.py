"""The regression gate: a run's metrics, compared with a baseline and checked for consistency."""
