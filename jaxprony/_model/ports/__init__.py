"""A square batch of analog models as a network: its gain, state equations and netlist."""
