"""Equation-error methods: one linear solve each, and never stabilised."""

from jaxprony._linear.coupled import levy
from jaxprony._linear.prediction import linear_prediction
from jaxprony._linear.uncoupled import frequency_sampling, pade, prony, shanks
from jaxprony._linear.zeros import design_zeros

__all__ = [
    "design_zeros",
    "frequency_sampling",
    "levy",
    "linear_prediction",
    "pade",
    "prony",
    "shanks",
]
