"""The sets and parameters of the model: arcs, load snapshots, per-unit bases and bounds on flows."""
