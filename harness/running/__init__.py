"""Running a suite: each cell in a process of its own, here or on a cluster, and stored as it ends."""
