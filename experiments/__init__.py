"""Seeded experiments. Run one with `python -m experiments.NAME`."""
