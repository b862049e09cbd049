"""Free IIR filters and plants."""
