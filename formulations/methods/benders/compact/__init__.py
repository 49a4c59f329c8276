"""The compact relaxation of the exact equations that `benders` solves, as convex-hull cuts."""
