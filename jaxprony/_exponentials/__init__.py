"""Prony's own problem: a sum of exponentials that fits samples."""

from jaxprony._exponentials.exponentials_call import fit_exponentials

__all__ = ["fit_exponentials"]
