"""Sums of exponentials: modes, and Prony series of relaxation."""
