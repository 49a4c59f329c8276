"""The `benders` method: Lagrangian decomposition by stage and network, with a master that branches on investments."""
