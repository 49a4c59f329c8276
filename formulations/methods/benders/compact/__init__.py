"""The compact relaxation of the exact physics: convex-hull cuts in place of a flow variable for each type."""
