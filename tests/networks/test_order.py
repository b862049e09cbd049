"""The search for a network's order, which compiles nothing."""

import numpy as np
import pytest

from jaxprony._jobs.networks import network_order
from jaxprony._jobs.networks.network_order import OrderRule
from jaxprony._jobs.networks.network_poles import MixedSamples
from jaxprony._jobs.networks.vector_fitting import Data, RoughFit
from tests.networks.circuits import F, cable, noise, resonators

WIDE = np.linspace(1e7, 1e10, 400)


def as_data(H, f=F, weights=1):
    weights = np.reshape(weights * np.ones(len(f)), (-1, len(f)))
    return Data.of(MixedSamples(np.reshape(H, (-1, len(f))), f, weights))


def search(H, f=F, weights=1, goal_db=-160, limit=64):
    data = as_data(H, f, weights)
    return network_order.search(data, OrderRule.of(data, goal_db), limit)


def modes(seed, order):
    """Poles in rad/s, one of them real if the order is odd, and four responses that have them."""
    rng, s, pairs = np.random.default_rng(seed), 2j * np.pi * F, order // 2
    w = 2e9 * np.pi * (0.1 + 0.85 * (np.arange(pairs) + rng.uniform(0.2, 0.8, pairs)) / pairs)
    poles = np.r_[1j * w - rng.uniform(5e7, 1e8, pairs), [-2e9] * (order % 2)]
    residues = noise(seed, (4, len(poles), 1), 1) * poles.real[:, None]
    terms = residues / (s - poles[:, None]) + residues.conj() / (s - poles.conj()[:, None])
    return poles, terms.sum(axis=1)


@pytest.mark.parametrize("level", [0, 1e-5, 1e-2])
@pytest.mark.parametrize("order", [1, 2, 7, 12, 29])
def test_the_true_poles_are_found(order, level):
    poles, H = modes(order, order)
    found = search(H + noise(0, H.shape, level))
    assert found.order == order
    assert np.all(abs(found.poles[:, None] / poles - 1).min(axis=0) < 1e-8 + 3 * level)


@pytest.mark.parametrize("H", [np.zeros(100), np.full(100, 0.5), noise(0, (4, 100), 1)])
def test_silence_a_constant_and_noise_need_no_poles(H):
    assert search(H + 0j).order == 0


def test_real_poles_over_ten_decades_from_0_hz_in_any_order():
    f, rates = (
        np.random.default_rng(0).permutation(np.r_[0, np.geomspace(1, 1e10, 99)]),
        10.0 ** np.arange(1, 11, 2),
    )
    found = search(np.sum(rates / (2j * np.pi * f[:, None] + rates), axis=1), f)
    assert found.order == 5 and np.allclose(np.sort(-found.poles.real), rates, rtol=1e-5)


def test_a_repeated_pole():
    assert search(1 / (1 + 3j * F / 1e9) ** 3).order == 3


def test_each_entry_may_have_weights_of_its_own():
    H, weights = modes(0, 10)[1] + noise(0, (4, 100), 1e-3), np.ones((4, 100))
    H[0, 20:60], weights[0, 20:60], weights[3] = 5, 0, 0
    assert search(H, weights=weights).order == 10


def test_a_goal_gets_the_fewest_poles_that_reach_it():
    H = cable(WIDE, 2e-9)
    found = search(H, WIDE, goal_db=-50, limit=128)
    assert found.error <= 1e-5 < search(H, WIDE, goal_db=-50, limit=found.order - 2).error


def test_the_limit_holds():
    assert search(resonators(4, order=24), limit=7).order <= 7


@pytest.mark.parametrize("cycles", [20, 35, 50])
def test_a_long_line_costs_the_work_of_a_few_dozen_relocations(monkeypatch, cycles):
    orders, relocated = [], RoughFit.relocated
    monkeypatch.setattr(RoughFit, "relocated", lambda x: orders.append(x.order) or relocated(x))
    H = cable(WIDE, cycles / WIDE[-1]) * np.array([[1], [0.5]])
    added = noise(cycles, H.shape, 1e-3)
    found = search(H + added, WIDE, limit=200)
    # A cycle of delay takes one pole, and each edge of the band a few more.
    assert cycles < found.order < 2 * cycles + 12
    assert 10 * np.log10(found.error * np.sum(abs(H) ** 2) / np.sum(abs(added) ** 2)) < 1
    assert np.sum(np.square(orders)) < 40 * found.order**2


def test_pruning_leaves_out_the_pair_that_adds_least_error():
    poles, H = modes(3, 12)
    data = as_data(H)
    errors = [RoughFit.on(data, np.delete(poles, k)).error for k in range(6)]
    assert np.isclose(RoughFit.on(data, poles).pruned(10).error, min(errors))
