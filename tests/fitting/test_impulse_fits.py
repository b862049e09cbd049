import numpy as np
import pytest
from scipy import optimize, signal

import jaxprony as jp
from tests.truth import (
    error_db,
    impulse,
    noisy_responses,
    random_filter,
    root_distance,
    through_sections,
)

N = np.arange(64)


@pytest.mark.parametrize(
    ("nb", "na", "is_complex"),
    [
        (4, 4, False),
        (2, 5, False),
        pytest.param(0, 3, False, marks=pytest.mark.slow),
        (6, 2, False),
        (3, 0, False),
        (2, 3, True),
    ],
)
def test_recovers_known_filters(nb, na, is_complex):
    rng = np.random.default_rng(nb + 10 * na)
    filters = [random_filter(rng, nb, na, is_complex=is_complex) for _ in range(20)]
    h = np.array([impulse(b, a) for b, a in filters])
    found = jp.fit(h, nb, na)
    assert (found.status == jp.Status.CONVERGED).all()
    assert found.error_db.max() < -220
    b, a = found.model.ba()
    np.testing.assert_allclose(b, [pair[0] for pair in filters], atol=1e-8)
    np.testing.assert_allclose(a, [pair[1] for pair in filters], atol=1e-8)
    assert np.iscomplexobj(a) == is_complex


@pytest.mark.newest
def test_scipy_cannot_improve_the_result():
    h = noisy_responses(0, count=6)
    found = jp.fit(h, 4, 4)
    np.testing.assert_allclose(error_db(through_sections(found.model, 64), h), found.error_db)
    for row, b, a, reported in zip(h, *found.model.ba(), found.error_db, strict=True):
        polished = optimize.least_squares(
            lambda x, row=row: impulse(x[:5], np.r_[1, x[5:]]) - row, np.r_[b, a[1:]], method="lm"
        )
        assert error_db(polished.fun + row, row) > reported - 1e-6


def test_any_data_gives_stable_filters_and_no_stage_makes_them_worse():
    rng = np.random.default_rng(1)
    h = np.r_[rng.normal(size=(30, 64)), rng.normal(size=(5, 64)) * 1.1**N, [N, N**2, 1 + 0 * N]]
    relocated = jp.steiglitz_mcbride(h, 4, 4, steps=5, history=True)
    refined = jp.refine(h, relocated.model)
    assert (relocated.error_db <= relocated.history[:, 0] + 1e-6).all()
    is_tamed = (relocated.peak_db > 6) & (refined.peak_db < relocated.peak_db - 6)  # By the guard.
    assert (is_tamed | (refined.error_db <= relocated.error_db + 1e-6)).all()
    for found in (relocated, refined, jp.fit(h, 4, 4)):
        assert found.ok.all()
        assert abs(found.model.poles()).max() < 1
        assert all(abs(np.roots(row[3:])).max() < 1 for row in found.model.sos().reshape(-1, 6))


@pytest.mark.newest
def test_steiglitz_mcbride_takes_the_textbook_steps():
    h = noisy_responses(2, count=1)[0]

    def shifts(x):
        return np.stack([np.r_[np.zeros(k), x[: 64 - k]] for k in range(5)], axis=1)

    a, visited = np.ones(1), []
    for _ in range(6):
        output, source = shifts(signal.lfilter([1], a, h)), shifts(impulse([1], a))
        a = np.r_[1, np.linalg.lstsq(np.c_[-output[:, 1:], source], output[:, 0])[0][:4]]
        basis = shifts(impulse([1], a))
        visited.append(error_db(basis @ np.linalg.lstsq(basis, h)[0], h))
    found = jp.steiglitz_mcbride(h, 4, 4, steps=5, history=True)
    np.testing.assert_allclose(found.history, visited, atol=1e-7)
    assert found.error_db == pytest.approx(min(visited))
    assert found.steps == 5


def test_step_limit_is_told_apart_from_convergence():
    h = noisy_responses(3)
    poor = jp.Model.from_ba([1, 0, 0, 0, 0], np.poly([0.5, -0.4, 0.3j, -0.3j]))
    cut_short = jp.refine(h, poor, steps=2)
    assert (cut_short.status == jp.Status.STEP_LIMIT).all()
    assert cut_short.ok.all()
    assert (cut_short.steps == 2).all()
    assert (jp.refine(h, cut_short.model).status == jp.Status.CONVERGED).all()


def test_unstable_start_is_brought_inside():
    h = noisy_responses(4)
    unstable = jp.Model.from_ba([1, 0, 0, 0, 0], np.poly([1.5, -2, 1.1j, -1.1j]))
    found = jp.refine(h, unstable)
    assert found.ok.all()
    assert abs(found.model.poles()).max() < 1


@pytest.mark.newest
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_bad_member_spoils_no_other(bad):
    h = noisy_responses(5)
    spoiled = h.copy()
    spoiled[1, 7] = bad
    clean, found = jp.fit(h, 4, 4), jp.fit(spoiled, 4, 4)
    assert list(found.ok) == [True, False, True]
    assert found.status[1] == jp.Status.NONFINITE_INPUT
    np.testing.assert_array_equal(found.model.sos()[::2], clean.model.sos()[::2])
    assert not through_sections(found.model[1], 8).any()


@pytest.mark.parametrize("ignored", [[0], [3], [9, 30], slice(10, 20), slice(32, None)])
def test_samples_of_weight_zero_are_ignored(ignored):
    rng = np.random.default_rng(6)
    h = np.array([impulse(*random_filter(rng, 4, 4)) for _ in range(10)])
    spoiled, weights = h.copy(), np.ones(64)
    spoiled[:, ignored], weights[ignored] = np.nan, 0
    found = jp.fit(jp.ImpulseResponse(spoiled, weights=weights), 4, 4)
    assert error_db(through_sections(found.model, 64), h, weights).max() < -180


def test_gaps_in_the_loud_part_do_not_make_the_start_look_best():
    """Its equations then lie only in the quiet part. Trusting their misfit leaves 63% right."""
    clean, h = (noisy_responses(1, 400, noise=noise) for noise in (0, 1e-3))
    weights = 1.0 * ((N % 4 != 3) | (N > 31))
    found = jp.fit(jp.ImpulseResponse(h, weights=weights, tail="silent"), 4, 4)
    assert np.mean(found.error_db < error_db(clean, h, weights) + 3) > 0.8


def test_weights_multiply_the_squared_error_once():
    h, weights = noisy_responses(7, count=1)[0], np.geomspace(1, 100, 64)
    found = jp.fit(jp.ImpulseResponse(h, weights=weights), 4, 4)
    b, a = found.model.ba()
    assert found.error_db == pytest.approx(error_db(impulse(b, a), h, weights))
    polished = optimize.least_squares(
        lambda x: weights**0.5 * (impulse(x[:5], np.r_[1, x[5:]]) - h), np.r_[b, a[1:]]
    )
    np.testing.assert_allclose(polished.x, np.r_[b, a[1:]], atol=1e-6)


def test_member_without_weight_is_invalid():
    found = jp.fit(jp.ImpulseResponse(noisy_responses(8), weights=[[1], [0], [1]]), 4, 4)
    assert list(found.status) == [0, jp.Status.INVALID_INPUT, 0]


@pytest.mark.newest
def test_silence_gives_the_zero_model():
    found = jp.fit(np.zeros(64), 4, 4)
    b, a = found.model.ba()
    assert found.ok
    assert np.isfinite(found.error_db)
    np.testing.assert_array_equal([b, a], [[0] * 5, [1, 0, 0, 0, 0]])
    assert all(np.isfinite(x).all() for x in (*found.model.zpk(), found.model.sos()))


@pytest.mark.newest
@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1e12, 1e200])
def test_scale_changes_only_the_numerator(scale):
    h = noisy_responses(9)
    plain, scaled = jp.fit(h, 4, 4), jp.fit(scale * h, 4, 4)
    np.testing.assert_allclose(scaled.error_db, plain.error_db, atol=1e-8)
    np.testing.assert_allclose(scaled.model.poles(), plain.model.poles(), atol=1e-7)
    np.testing.assert_allclose(scaled.model.ba()[0] / scale, plain.model.ba()[0], atol=1e-6)


@pytest.mark.parametrize(
    ("h", "nb", "na"),
    [
        (noisy_responses(10, count=10, noise=0), 5, 5),
        pytest.param(noisy_responses(10, count=10, noise=0), 12, 12, marks=pytest.mark.slow),
        (0.5**N, 5, 5),
        (1.0 * (N == 4), 6, 2),
        (1.0 * (N == 4), 4, 4),
        ((N + 1) * 0.9**N, 4, 4),
        ((N + 1) * 0.9**N, 6, 2),
        (0.99999**N * np.cos(0.3 * N), 6, 2),
    ],
)
def test_surplus_order_and_awkward_poles_fit_to_rounding(h, nb, na):
    found = jp.fit(h, nb, na)
    assert np.all(found.ok)
    assert np.max(error_db(through_sections(found.model, 64), h)) < -200


@pytest.mark.slow
def test_narrow_lowpass_survives_as_sections_but_not_as_polynomials():
    h = signal.sosfilt(signal.butter(8, 100, fs=48000, output="sos"), signal.unit_impulse(8192))
    model = jp.fit(h, 8, 8).model
    assert error_db(through_sections(model, 8192), h) < -150
    with pytest.warns(RuntimeWarning, match="sos"):
        model.ba()


@pytest.mark.slow
def test_max_radius_holds_and_none_lifts_it():
    growing = 1.02**N * np.cos(0.4 * N) + 0.7**N + (-0.5) ** N
    h = np.r_[noisy_responses(11, count=10), [growing, N + 1.0]]
    bounded = jp.fit(h, 4, 4, max_radius=0.7)
    radii = [abs(np.roots(row[3:])).max() for row in bounded.model.sos().reshape(-1, 6)]
    assert 0.699 < max(radii) <= 0.7
    free = jp.fit(growing, 4, 4, max_radius=None)
    assert root_distance(free.model.poles(), [1.02 * np.exp(0.4j), 0.7, -0.5]) < 1e-8
    assert error_db(through_sections(free.model, 64), growing) < -180


def test_delay_is_found_and_kept_in_the_model():
    delays = np.array([0, 7, 20])
    h = np.array([np.r_[np.zeros(d), (0.8**N * np.cos(N))[: 64 - d]] for d in delays])
    found = jp.fit(jp.ImpulseResponse(h, delay="auto"), 4, 4)
    np.testing.assert_array_equal(found.model.delay, [0, 5, 18])
    np.testing.assert_allclose(found.model.impulse_response(64), h, atol=1e-10)
    late = jp.fit(jp.ImpulseResponse(h, delay=delays + 1), 4, 4)
    np.testing.assert_allclose(late.error_db, error_db(late.model.impulse_response(64), h))
    assert jp.refine(h, found.model).error_db.max() < -200


def test_more_starts_are_never_worse_and_sometimes_better():
    h = np.random.default_rng(12).normal(size=(20, 64)) * 0.97**N
    gain = jp.fit(h, 4, 4).error_db - jp.fit(h, 4, 4, starts=4).error_db
    assert gain.min() > -1e-6
    assert gain.max() > 0.05


def test_shared_poles_with_a_failed_channel():
    rng = np.random.default_rng(13)
    denominators = [random_filter(rng, 4, 4)[1] for _ in range(2)]
    h = np.array([[impulse(rng.normal(size=5), a) for _ in range(3)] for a in denominators])
    h[1, 0, 3] = np.nan
    found = jp.fit(h, 4, 4, shared_poles=True)
    np.testing.assert_array_equal(found.ok, [[True] * 3, [False, True, True]])
    assert found.error_db[found.ok].max() < -200
    np.testing.assert_allclose(found.model.ba()[1], np.stack([denominators] * 3, 1), atol=1e-9)


@pytest.mark.slow
def test_select_order_in_noise_and_for_a_goal():
    rng = np.random.default_rng(14)
    orders = rng.choice([2, 4, 6], 100)
    t = np.arange(128)
    h = np.zeros((100, 128))
    for row, order in zip(h, orders, strict=True):
        for angle in (np.arange(order // 2) + rng.uniform(0.3, 0.7, order // 2)) * 0.9:
            row += rng.uniform(0.95, 0.99) ** t * np.cos(angle * t + rng.uniform(0, 6))
    noisy = h + rng.normal(size=h.shape) * np.sqrt(1e-3 * np.mean(h**2, axis=1, keepdims=True))
    assert np.mean(jp.select_order(noisy, max_order=9).order == orders) >= 0.95
    np.testing.assert_array_equal(jp.select_order(h, max_order=9).order, orders)
    np.testing.assert_array_equal(jp.select_order(h, max_order=9, error_db=-80).order, orders)
    beyond = jp.select_order(noisy[:3], max_order=9, error_db=-80)
    assert (beyond.order == 9).all()
    assert not beyond.reached.any()
