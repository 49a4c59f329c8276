"""The upper level, written once: investments, topology, balances and the objective."""
