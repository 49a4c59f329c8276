"""A formulation's voltages, pressures and flows for a fixed plan, to compare with the exact ones."""
