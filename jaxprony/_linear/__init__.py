"""Equation-error methods: one linear solve each, and never stabilised."""

from jaxprony._linear.coupled import levy
from jaxprony._linear.numerator_design import design_zeros
from jaxprony._linear.prediction import linear_prediction
from jaxprony._linear.uncoupled import frequency_sampling, pade, prony, shanks

__all__ = [
    "design_zeros",
    "frequency_sampling",
    "levy",
    "linear_prediction",
    "pade",
    "prony",
    "shanks",
]
