"""Parametric equalizers."""
