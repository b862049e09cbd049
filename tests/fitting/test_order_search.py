"""How the search for an order gets from one fit to the next."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxprony as jp
from jaxprony._jobs.filters.criteria.least_squares import LeastSquares
from jaxprony._jobs.filters.objectives import variable_projection
from jaxprony._jobs.filters.problem.pole_space import Form
from jaxprony._jobs.filters.search import schedule, starts
from jaxprony._jobs.filters.search.posing import Extent, Raw, pose
from tests.truth import complex_noise, impulse, root_distance


@pytest.mark.usefixtures("x64")
def test_pruning_drops_the_poles_that_do_least_and_growing_keeps_all():
    needed = np.array([0.5 + 0.6j, 0.5 - 0.6j, -0.7])
    h = impulse([1, 0.3], np.poly(needed).real)

    @jax.jit
    def resized(order):
        form = Form(8, 8, 0.999, LeastSquares())
        raw = Raw(h[None], None, None, None, None, None)
        problem = pose(raw, form, Extent(np.int32(6)), False, False, np.zeros(1, bool)).problem
        poles = problem.parameters(np.r_[-0.2 + 0.8j, -0.2 - 0.8j, needed, 0.85, 0, 0])
        roots = starts.by_worth(
            problem, poles, variable_projection.project_channels(poles, problem).numerator
        )
        other = dataclasses.replace(problem, traced_order=order)
        return other.sections(starts.resized(other, roots, 6)).roots()

    assert root_distance(resized(3)[:3], needed) < 1e-9
    assert root_distance(resized(8), np.r_[needed, -0.2 + 0.8j, -0.2 - 0.8j, 0.85, 0, 0]) < 1e-6
    for order in (1, 2, 4, 5):  # One of these cuts through a pair.
        roots = np.asarray(resized(order))
        assert (abs(roots[:order]) > 0.1).all()
        assert not roots[order:].any()


@pytest.mark.slow
def test_an_open_search_passes_its_first_size_in_a_few_fits(monkeypatch):
    is_whole, search = [], schedule.search

    def watched(run, subject, **named):
        is_whole.append(not subject.is_probe[0])
        return search(run, subject, **named)

    monkeypatch.setattr(schedule, "search", watched)
    f, rng = np.linspace(0.001, 0.499, 128), np.random.default_rng(0)
    upper = 0.97 * np.exp(1j * (np.arange(18) + rng.uniform(0.3, 0.7, 18)) * np.pi / 18)
    terms = 1 / (1 - np.array([upper, upper.conj()])[..., None] * np.exp(-2j * np.pi * f))
    H = terms.sum(axis=(0, 1)) + complex_noise(0, 128, 1e-3)
    target = jp.FrequencyResponse(H, f, fs=1)
    jp.select_order(target)
    is_whole.clear()  # The first call also rehearses.
    chosen = jp.select_order(target)
    assert chosen.order == 36
    assert len(is_whole) < 20
    assert sum(is_whole) <= 4
    assert chosen.error_db == pytest.approx(jp.fit(target, 36, 36).error_db, abs=1e-6)
