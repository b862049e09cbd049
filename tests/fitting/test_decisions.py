"""The rules of docs/in_use.md and of "Choosing the order" in docs/fitting.md, on plain numbers."""

from unittest import mock

import jax
import numpy as np
import pytest

from jaxprony._jobs.filters.criteria.least_squares import LeastSquares
from jaxprony._jobs.filters.objectives.variable_projection import Projected
from jaxprony._jobs.filters.problem import visibility
from jaxprony._jobs.filters.problem.channels import Channel, Problem, Regularization
from jaxprony._jobs.filters.problem.pole_space import Form
from jaxprony._jobs.filters.search import guard, order_bracket, refining, skirts, tails
from jaxprony._jobs.filters.search.solution import Solution
from jaxprony._model.domains import Time
from jaxprony._model.peak import Peak
from jaxprony._solver.runner import Runner

pytestmark = pytest.mark.usefixtures("x64")

LENGTH = 64
# Three samples to the octave. So far below Nyquist, the bilinear map hardly warps them.
ANGLES = 1e-8 * 2 ** (np.arange(LENGTH) / 3)
NOISE = 1e-4


def problem_of(wanted, weights=None, angle=None, order=2, is_complex=False):
    """The data's highest gain is taken as 1."""
    wanted = np.atleast_2d(wanted)
    weights, angle = (None if x is None else np.atleast_2d(x) for x in (weights, angle))
    counts = np.ones((1, wanted.shape[1])) if weights is None else weights
    recorded = np.arange(wanted.shape[1]) <= np.flatnonzero(counts)[-1]
    peak = np.ones(len(wanted))
    channels = Channel(Time(), counts, wanted, weights, angle, peak, recorded[None])
    return Problem(None, Form(order, order, 0.999, LeastSquares(), is_complex), channels)


def curve(first_db=0.0, last_db=0.0):
    """Flat, but for these levels at the first two samples and the last two."""
    level = np.r_[[first_db] * 2, np.zeros(LENGTH - 4), [last_db] * 2]
    return problem_of(10 ** ((level - level.max()) / 20) + 0j, angle=ANGLES)


RECORD = problem_of(0.8 ** np.arange(LENGTH))


def solution(misfit=NOISE, tail=0.0, dtype=float):
    misfit, tail = (np.atleast_1d(np.asarray(x, dtype)) for x in (misfit, tail))
    projected = Projected(np.ones((len(misfit), 3)), misfit, tail)
    return Solution(np.zeros(2), None, misfit.sum(), 0, True, projected=projected)


@jax.jit
def judge(problem, rung, found, peak_db, seen, is_shown):
    """The verdict on a fit with this peak, whose poles the samples see that well."""
    peak = Peak(np.zeros(1), 10 ** (peak_db[None] / 10))
    with (
        mock.patch.object(guard, "find_peaks", lambda *_: peak),
        mock.patch.object(skirts, "are_shown", lambda *_: is_shown[None] > 0),
        mock.patch.multiple(visibility, visibility=lambda *_: seen[None], widened=lambda x, _: x),
    ):
        return guard._judge(problem, rung, found.poles, found.projected)


def attempt(cost_db=0.0, peak_db=0.0, seen=100.0, is_shown=True):
    return cost_db, peak_db, seen, is_shown


def verdicts(problem, *attempts, noise=NOISE):
    """Those on a free fit and on the attempts that follow it."""
    free = Regularization(ridge=np.zeros(1), widening=np.zeros(()))
    rung, found = guard._Rung(np.int32(0), np.zeros(1, np.int32), free, free, np.zeros(())), []
    for cost_db, *facts in attempts:
        fit = solution(noise * 10 ** (cost_db / 10))
        found.append(jax.device_get(judge(problem, rung, fit, *map(np.float64, facts))))
        rung = found[-1].rung
    return found


@pytest.mark.parametrize("problem", [RECORD, curve()], ids=["record", "curve"])
@pytest.mark.parametrize(
    ("peak_db", "seen", "is_left"),
    [(-20, 100, True), (5.8, 1.1, True), (6.01, 100, False), (60, 100, False), (0, 0.9, False)],
)
def test_a_fit_is_left_if_its_peak_is_within_6_db_and_its_poles_are_resolved(
    problem, peak_db, seen, is_left
):
    (first,) = verdicts(problem, attempt(0, peak_db, seen))
    assert first.is_best and first.goes_on != is_left


def test_the_restraints_start_at_the_size_of_the_noise():
    def first_restraint(noise):
        regularization = verdicts(RECORD, attempt(peak_db=20), noise=noise)[0].rung.regularization
        return np.array([regularization.ridge.item(), regularization.widening.item()])

    usual = first_restraint(NOISE)
    assert np.all((usual > NOISE / LENGTH / 2) & (usual < NOISE))
    assert first_restraint(64 * NOISE) == pytest.approx(64 * usual, rel=1e-12)
    assert first_restraint(0.0).max() < 1e-24  # Exact data stays exact.


def test_the_ridge_is_raised_fourfold_for_at_most_12_attempts():
    found = verdicts(RECORD, *[attempt(peak_db=40 - k) for k in range(13)])
    assert [bool(one.goes_on) for one in found] == [True] * 12 + [False]
    ridges = np.array([one.rung.regularization.ridge.item() for one in found[:12]])
    assert ridges[1:] / ridges[:-1] == pytest.approx(4, rel=1e-12)
    assert len({one.rung.regularization.widening.item() for one in found}) == 1


def test_the_attempts_end_once_the_peak_is_within_6_db():
    found = verdicts(curve(), attempt(0, 20), attempt(0.5, 12), attempt(1, 5.5))
    assert [bool(one.goes_on) for one in found] == [True, True, False]
    assert found[-1].is_best


@pytest.mark.parametrize(
    ("problem", "about_db"),
    [
        pytest.param(curve(), 3, id="flat"),
        pytest.param(curve(-10, -10), 3, id="falls at both edges"),
        pytest.param(curve(2.5, 2.5), 3, id="rises by less than 3 dB"),
        pytest.param(curve(first_db=3.5), 1, id="rises in the first octave"),
        pytest.param(curve(last_db=3.5), 1, id="rises in the last octave"),
        pytest.param(RECORD, 1, id="in time"),
    ],
)
@pytest.mark.parametrize("peak_db", [7, 16, 40])
def test_what_it_may_cost_to_be_rid_of_a_peak(problem, about_db, peak_db):
    for cost_db, is_worth_it in [(about_db - 0.5, True), (about_db + 0.5, False)]:
        last = verdicts(problem, attempt(0, peak_db), attempt(cost_db, 3))[-1]
        assert last.is_best == is_worth_it and not last.goes_on


def test_a_peak_that_the_data_does_not_show_goes_at_any_cost():
    wild = [attempt(cost_db, peak_db, is_shown=False) for cost_db, peak_db in [(0, 200), (10, 15)]]
    found = verdicts(curve(), *wild, attempt(30, 3))
    assert all(one.is_best for one in found)
    assert [bool(one.goes_on) for one in found] == [True, True, False]


def test_a_peak_that_the_data_demands_stays_without_more_attempts():
    last = verdicts(curve(), attempt(0, 20), attempt(4, 15))[-1]
    assert not last.is_best and not last.goes_on


@pytest.mark.parametrize(("cost_db", "is_widened"), [(0.13, True), (3, False)])
def test_a_narrow_pole_stays_only_if_it_explains_more_than_noise(cost_db, is_widened):
    # Following the noise, the two unknowns of a section gain 2 / 64 of the error: 0.13 dB.
    last = verdicts(RECORD, attempt(seen=0.01), attempt(cost_db, seen=5))[-1]
    assert last.is_best == is_widened and not last.goes_on


def under_another_norm(monkeypatch, peak_db, seen):
    monkeypatch.setattr(visibility, "visibility", lambda *_: np.array([100.0, seen]))
    peak = Peak(np.zeros(1), np.array([10 ** (peak_db / 10)]))
    return guard.for_other_norms(RECORD, solution()._replace(peak=peak))


@pytest.mark.parametrize(
    ("peak_db", "lowest", "highest"),
    [(-3, 4.5, 4.5), (5, 4.5, 4.5), (7.2, 7.3, 11.2), (30, 30.1, 34)],
)
def test_another_norm_has_a_ceiling_at_4_5_db_or_just_over_a_demanded_peak(
    monkeypatch, peak_db, lowest, highest
):
    assert lowest <= under_another_norm(monkeypatch, peak_db, 100).ceiling_db.item() <= highest


@pytest.mark.parametrize("seen", [100, 1, 0.3, 1e-3])
def test_another_norm_may_not_make_a_pole_much_narrower(monkeypatch, seen):
    bound = under_another_norm(monkeypatch, 0, seen).least_seen
    assert min(seen, 1) / 4 < bound < min(seen, 1)


@pytest.mark.parametrize(
    ("errors", "kept"),
    [
        pytest.param([1, 0.70, 0.26], 0, id="within the bounds"),
        pytest.param([1, 0.65, 0.26], 1, id="along the slope, for a third"),
        pytest.param([1, 0.70, 0.24], 2, id="outside, for three quarters"),
        pytest.param([1, 0.65, 0.10], 2, id="outside, and not along the slope"),
        pytest.param([1], 0, id="no wall is felt"),
    ],
)
def test_a_magnitude_leaves_its_level_bounds_only_if_that_gains_much(monkeypatch, errors, kept):
    regularizations = []

    def refined(run, problem, plan, begun):
        stage = len(regularizations)
        regularizations.append(begun.regularization)
        error, penalty = np.array([errors[stage]], float), 1 if len(errors) == 1 else 1.1
        return begun._replace(value=penalty * error, steps=np.array([stage])), error

    monkeypatch.setattr(refining, "over_levels", refined)
    one = np.ones(1)
    start = Solution(one[None], one[None], one, one, one)
    problem = jax.tree.map(lambda x: x[None], curve())
    best = guard.ease_level_bounds(Runner(one > 0, print, None), problem, None, start)
    assert best.steps == kept and len(regularizations) == len(errors)
    assert [x.opening.item() for x in regularizations] == [0, 1, 1][: len(errors)]
    assert [x.firmness.item() < 0.1 for x in regularizations] == [False, False, True][: len(errors)]
    assert best.regularization.ceiling_db == 4.5


first_guess = jax.jit(tails.first_guess, static_argnums=1)


def ending_at(rms, length=LENGTH):
    """A record whose largest sample is 2, and whose last quarter has this share of that as rms."""
    h = np.full(length, 1.5)
    h[3], h[-length // 4 :] = -2, 2 * rms * np.resize([2**0.5, 0], length // 4)
    return h


@pytest.mark.parametrize(("rms", "silence"), [(0, 1), (0.149, 1), (0.151, 0), (0.7, 0)])
def test_a_tail_is_unknown_if_the_last_quarter_is_above_15_percent(rms, silence):
    assert first_guess(problem_of(ending_at(rms)), "auto") == silence
    assert first_guess(problem_of(1e-9 * ending_at(rms)), "auto") == silence
    # Zero weights at the end shorten the record.
    h, weights = (np.r_[x, np.zeros(24)] for x in (ending_at(rms, 40), np.ones(40)))
    assert first_guess(problem_of(h, weights), "auto") == silence


@pytest.mark.parametrize("rms", [0, 0.7])
def test_a_tail_that_is_given_is_taken_whatever_the_record(rms):
    assert first_guess(problem_of(ending_at(rms)), "silent") == 1
    assert first_guess(problem_of(ending_at(rms)), "unknown") is None


@pytest.mark.parametrize(
    ("misfit", "tail", "is_heavy"),
    [(0.905, 0.095, False), (0.895, 0.105, True), ([0.9, 0.01], [0, 0.09], False), (0, 0, False)],
)
def test_a_tail_is_in_doubt_if_it_holds_over_a_tenth_of_the_error(misfit, tail, is_heavy):
    assert tails.is_tail_heavy(solution(misfit, tail)) == is_heavy


@pytest.mark.parametrize(
    ("error", "dtype", "samples", "tries_both"),
    [
        (1e-15, np.float64, 64, True),
        (1e-6, np.float64, 64, False),
        (1e-6, np.float32, 64, True),
        (1e-2, np.float32, 64, False),
        (1e-2, np.float64, 11, True),
        (1e-2, np.float64, 18, False),
    ],
)
def test_both_tails_are_tried_at_rounding_or_with_few_more_samples_than_unknowns(
    error, dtype, samples, tries_both
):
    residual_dof_fraction = (samples - 9) / samples
    assert tails.is_inconclusive(solution(error, dtype=dtype), residual_dof_fraction) == tries_both


@pytest.mark.parametrize(
    ("problem", "equations", "unknowns"),
    [
        pytest.param(problem_of(np.ones(64), order=4), 64, 4 + 5, id="real"),
        pytest.param(problem_of(np.ones(64), np.arange(64.0) % 2, order=4), 32, 9, id="weights"),
        pytest.param(problem_of(np.ones((3, 64)), order=4), 192, 4 + 3 * 5, id="shared poles"),
        pytest.param(problem_of(np.ones(64) * 1j, order=4, is_complex=True), 128, 18, id="complex"),
    ],
)
def test_freedom_is_the_share_of_equations_that_the_unknowns_leave(problem, equations, unknowns):
    assert jax.jit(tails.residual_dof_fraction)(problem) == pytest.approx(1 - unknowns / equations)


@pytest.mark.parametrize("residual_dof_fraction", [0.5, 0.9, 0.999])
def test_a_free_tail_must_gain_more_than_following_the_noise_could(residual_dof_fraction):
    # Following white noise leaves that fraction of the error. A true gain is far greater.
    bar = tails.telling_error(solution(0.6, 0.4), residual_dof_fraction)
    assert 0.1 < bar < residual_dof_fraction


next_gap, towards_goal = jax.jit(order_bracket._next_gap), jax.jit(order_bracket._towards_goal)
MOST = 32


def table(tried):
    values = np.full(MOST + 1, np.nan)
    values[list(tried)] = list(tried.values())
    return values


def following(scores, price=0.0, is_enough=False):
    """The order to try next, or None."""
    best = np.int32(min(scores, key=scores.get))
    has_gap, order = next_gap(table(scores), best, np.float64(price), np.bool_(is_enough))
    return int(order) if has_gap else None


@pytest.mark.parametrize(("highest", "wanted"), [(0, 1), (1, 2), (4, 8), (16, 32), (24, 32)])
def test_the_order_doubles_up_to_the_limit(highest, wanted):
    assert following({highest: 0.0}) == wanted


@pytest.mark.parametrize(
    ("scores", "wanted"),
    [
        pytest.param({8: 2, 16: 1, 32: 3}, 24, id="the wider gap"),
        pytest.param({8: 2, 16: 1, 17: 2, 32: 3}, 12, id="the only gap"),
        pytest.param({8: 2, 14: 2, 16: 1, 17: 2, 32: 3}, 15, id="the last order"),
        pytest.param({8: 2, 15: 2, 16: 1, 17: 2, 32: 3}, None, id="both neighbours are worse"),
        pytest.param({0: 1, 1: 2, 32: 3}, None, id="at order 0"),
        pytest.param({31: 2, 32: 1}, None, id="at the limit"),
    ],
)
def test_then_a_gap_beside_the_best_is_halved(scores, wanted):
    assert following(scores) == wanted


def test_the_gap_below_a_lower_order_that_comes_close_is_searched_too():
    scores = {4: 9, 8: 1.1, 15: 2, 16: 1, 17: 2, 32: 3}
    assert following(scores, price=0.1) == 6
    assert following(scores, price=0.01) is None


def test_nothing_is_tried_above_an_order_that_is_enough():
    assert following({4: 2, 8: 1}, is_enough=True) == 6
    assert following({7: 2, 8: 1}, is_enough=True) is None


@pytest.mark.parametrize("true", range(MOST + 1))
def test_the_search_finds_any_order_in_few_tries(true):
    order, scores = 4, {}
    while order is not None:
        assert order not in scores
        scores[order] = max(true - order, 0) + 0.1 * order
        order = following(scores, price=0.1)
    # Three doublings, and at most five halvings on either side.
    assert min(scores, key=scores.get) == true and len(scores) <= 14


@pytest.mark.parametrize(
    ("levels", "goal_db", "wanted"),
    [
        pytest.param({4: -10, 8: -20}, -30, 12, id="onwards along the line"),
        pytest.param({4: -10, 8: -20}, -31, 13, id="to the first order that reaches it"),
        pytest.param({8: -18}, -28, 13, id="from 0 dB, one step before the gain of order 0"),
        pytest.param({2: -1, 4: -10, 8: -20}, -30, 12, id="through the nearest order below"),
        pytest.param({4: -10, 8: -20}, -90, 16, id="at most doubled"),
        pytest.param({4: -20, 8: -20}, -30, 16, id="doubled if the error stays"),
        pytest.param({4: -21, 8: -20}, -30, 16, id="doubled if the error rises"),
        pytest.param({8: -10, 16: -29.9}, -30, 20, id="at least a quarter more"),
        pytest.param({12: -10, 24: -20}, -90, 32, id="never past the limit"),
        pytest.param({8: -20, 16: -36}, -30, 13, id="back along the line"),
        pytest.param({8: -20, 16: -30}, -30, 14, id="a quarter off the top of the range"),
        pytest.param({8: -29, 16: -300}, -30, 10, id="a quarter off the bottom"),
    ],
)
def test_with_a_goal_the_order_is_interpolated(levels, goal_db, wanted):
    best = max(levels)
    is_enough = np.bool_(levels[best] <= goal_db)
    assert towards_goal(table(levels), np.int32(best), np.float64(goal_db), is_enough) == wanted
