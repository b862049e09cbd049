"""The schedule of a fit: starts, relocation, refinement, the guard and the report."""
