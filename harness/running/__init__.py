"""Running a suite: each job runs in its own process, locally or on a cluster, and is stored when it ends."""
