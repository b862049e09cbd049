import jax
import numpy as np
import pytest
from scipy import signal

import jaxprony as jp

F = np.linspace(0, 0.5, 257)


@pytest.mark.parametrize(("nb", "na"), [(4, 4), (2, 5), (3, 0)])
def test_levels_are_those_of_the_model_which_has_minimum_phase(nb, na):
    rng = np.random.default_rng(nb)
    filters = jp.MinimumPhase(*(0.4 * rng.normal(size=(3, n)) for n in (nb, na)), [0, 6, -20])
    for levels, model, gain in zip(
        filters.level_db(F), filters.to_model(), [0, 6, -20], strict=True
    ):
        b, a = model.ba()
        np.testing.assert_allclose(levels, 20 * np.log10(abs(signal.freqz(b, a, F, fs=1)[1])))
        assert abs(np.r_[np.roots(b), np.roots(a)]).max() < 1
        assert 2 * np.trapezoid(levels, F) == pytest.approx(gain, abs=1e-6)


def test_every_number_has_a_gradient_at_zero_and_a_finite_one_anywhere():
    wanted = np.random.default_rng(0).normal(size=257)

    def cost(x):
        return ((jp.MinimumPhase(x[:4], x[4:8], x[8]).level_db(F) - wanted) ** 2).mean()

    slope = jax.jit(jax.grad(cost))
    steps = 1e-6 * np.eye(9)
    differences = [(cost(step) - cost(-step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(slope(np.zeros(9)), differences, rtol=1e-3, atol=1e-5)
    assert np.all(slope(np.zeros(9)) != 0)
    for wild in np.random.default_rng(1).choice([-200.0, 200.0], (20, 9)):
        assert np.isfinite(slope(wild)).all()


def test_a_gain_with_an_axis_of_its_own_is_refused():
    with pytest.raises(ValueError, match="one gain for each filter"):
        jp.MinimumPhase(np.zeros((3, 4)), np.zeros((3, 4)), np.zeros((3, 1)))


def test_a_model_in_single_precision_keeps_a_wide_range_of_levels():
    filters = jp.MinimumPhase(*np.random.default_rng(0).normal(size=(2, 20, 16)).astype("f"), 0)
    model = jax.jit(jp.MinimumPhase.to_model)(filters)
    exact = jax.tree.map(lambda x: np.asarray(x, float), model)
    levels, found = filters.level_db(F), 20 * np.log10(abs(exact.frequency_response(F)))
    assert abs(found - levels)[levels > levels.max(axis=1, keepdims=True) - 80].max() < 0.1
