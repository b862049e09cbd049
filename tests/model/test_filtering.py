"""`Model.filter` in blocks and with changing filters; `blend`, `with_delay` and `flat`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy import signal

import jaxprony as jp
from jaxprony._jax.platforms import traced_for
from tests.truth import error_db, random_filter

U = np.random.default_rng(0).normal(size=120)
B, A = random_filter(np.random.default_rng(0), 4, 4)
NUMERATORS = np.random.default_rng(1).normal(size=(5, 5))
F = np.linspace(0.01, 0.49, 16)


def late(u, delay):
    return np.r_[np.zeros(delay), u][: len(u)]


def in_blocks(model, u, edges, **options):
    state, pieces = model.zero_state(), []
    for block in np.split(u, edges, axis=-1):
        y, state = model.filter(block, state=state, **options)
        pieces.append(y)
    return np.concatenate(pieces, axis=-1)


@pytest.mark.parametrize(
    ("nb", "na", "is_complex"), [(4, 4, False), (2, 5, False), (3, 0, False), (2, 3, True)]
)
def test_blocks_of_any_length_join_up(nb, na, is_complex):
    b, a = random_filter(np.random.default_rng(nb), nb, na, is_complex=is_complex)
    found = in_blocks(jp.Model.from_ba(b, a).with_delay([0, 50]), U, [33, 80])
    wanted = signal.lfilter(b, a, U)
    np.testing.assert_allclose(found, [wanted, late(wanted, 50)], atol=1e-11)


@pytest.mark.parametrize("a", [[1, -1], [1, 1]])
def test_a_lone_pole_on_the_circle_runs_as_in_scipy(a):
    np.testing.assert_allclose(jp.Model.from_ba([1], a).filter(U), signal.lfilter([1], a, U))


def test_a_fraction_of_delay_is_carried_too():
    model, tone = jp.Model.from_ba(B, A).with_delay([20.4, 2.5]), np.cos(np.arange(120))
    found, whole = in_blocks(model, tone, [33, 80]), model.filter(tone)
    np.testing.assert_allclose(found[0], whole[0], atol=1e-12)
    np.testing.assert_allclose(found, in_blocks(model, tone, [60]), atol=1e-12)
    steady = (model.frequency_response(0.5 / np.pi)[:, None] * np.exp(1j * np.arange(120))).real
    assert np.all(error_db(found[:, 100:], steady[:, 100:]) < -40)


@pytest.mark.newest
def test_shared_poles_switch_without_a_transient():
    model = jp.Model.from_ba(NUMERATORS, A).with_delay(3)
    each = np.array([late(signal.lfilter(b, A, U), 3) for b in NUMERATORS])
    wanted = each[np.arange(120) // 25, np.arange(120)]
    np.testing.assert_allclose(model.filter(U, hop=25), wanted, atol=1e-11)
    np.testing.assert_allclose(
        model.filter(U, hop=25, state=model.zero_state())[0], wanted, atol=1e-11
    )


def moving():
    rng = np.random.default_rng(2)
    filters = [random_filter(rng, 4, 4) for _ in range(5)]
    return jp.Model.from_ba(*map(np.array, zip(*filters, strict=True))).with_delay([3, 0, 9, 30, 8])


def sample_by_sample(model, u, hop):
    state, y, (a, b, c, d) = np.zeros(4), [], model.state_space()
    for n in range(len(u)):
        k = n // hop
        sample = late(u, model.delay[k])[n]
        y.append(c[k, 0] @ state + d[k, 0, 0] * sample)
        state = a[k] @ state + b[k, :, 0] * sample
    return np.array(y)


def test_changing_filters_hand_over_their_state():
    model, wanted = moving(), sample_by_sample(moving(), U, 25)
    np.testing.assert_allclose(model.filter(U, hop=25), wanted, atol=1e-11)
    first, state = model.filter(U[:110], hop=25, state=model.zero_state())
    np.testing.assert_allclose(
        np.r_[first, model[4].filter(U[110:], state=state)[0]], wanted, atol=1e-11
    )


def test_a_short_fraction_of_delay_is_the_same_with_hop():
    model = jp.Model.from_ba(B, A)
    found = model.with_delay(np.full(5, 2.5)).filter(U, hop=25)
    np.testing.assert_allclose(found, model.with_delay(2.5).filter(U), atol=1e-12)


@pytest.mark.newest
def test_an_accelerators_kernels_give_the_same_in_single_precision():
    with traced_for("accelerator"):
        found = jax.jit(lambda m, u: (m.filter(u, hop=25), m[0].filter(u)))(moving(), U)
    assert found[0].dtype == np.float32
    assert error_db(found[0], sample_by_sample(moving(), U, 25)) < -120
    assert error_db(found[1], sample_by_sample(moving(), U, 120)) < -120


@pytest.mark.newest
def test_a_filter_exports_for_several_platforms_at_once():
    model = jp.Model.from_ba(B, A)
    exported = jax.export.export(jax.jit(jp.Model.filter), platforms=["cuda", "tpu", "cpu"])(
        model, U
    )
    assert error_db(exported.call(model, U), signal.lfilter(B, A, U)) < -120


def test_the_state_is_a_carry_of_scan():
    @jax.jit
    def streamed(model, blocks):
        state = model.zero_state(is_complex=True)
        return jax.lax.scan(lambda s, u: model.filter(u, state=s)[::-1], state, blocks)

    found = streamed(jp.Model.from_ba(B, A).with_delay(np.array(7)), 1j * U.reshape(-1, 8))[1]
    assert error_db(found.ravel(), 1j * late(signal.lfilter(B, A, U), 7)) < -120


@pytest.mark.slow
def test_gradients_reach_signal_filters_delays_and_state(x64):
    model = moving()[:3].with_delay([3.3, 20.2, 0.7])
    state = model[0].filter(U[:40], state=model.zero_state((), max_delay=24))[1]
    run = jax.jit(lambda model, u, state: model.filter(u, hop=9, state=state))
    check_grads(run, (model, U[:22], state), order=1, eps=1e-6)


def test_members_share_a_trace_whatever_their_delays():
    model = moving().with_delay(np.arange(5) / 3)
    assert len({jax.tree.structure(member) for member in model}) == 1


def test_nan_stays_in_its_member_and_after_its_sample():
    u = np.array([U, np.where(np.arange(120) == 70, np.nan, U)])
    found, wanted = jp.Model.from_ba(B, A).filter(u), signal.lfilter(B, A, u)
    np.testing.assert_allclose(found, wanted, atol=1e-11)


def test_a_failed_member_spoils_only_its_own_hop():
    fails = np.arange(5)[:, None] == 1
    model = jp.Model.from_ba(NUMERATORS, np.where(fails, np.nan, A)).with_delay(3)
    for found in model.filter(U, hop=25), model.filter(U, hop=25, state=model.zero_state())[0]:
        np.testing.assert_array_equal(np.isnan(found), np.arange(120) // 25 == 1)
        assert error_db(found[100:], late(signal.lfilter(NUMERATORS[4], A, U), 3)[100:]) < -30


def test_a_delay_that_a_traced_state_cannot_serve_gives_nan():
    model = jp.Model.from_ba(B, A).with_delay([4 + 1e-6, 5, -1])
    found = jax.jit(lambda m: m.filter(U[:8], state=m.zero_state(max_delay=4))[0])(model)
    assert np.isnan(found).all(axis=1).tolist() == [False, True, True]


@pytest.mark.parametrize("blend", [jp.Model.blend, jax.jit(jp.Model.blend)])
def test_blends_are_sums_of_responses_with_the_mean_delay(blend):
    numerators = np.vstack([np.full(5, np.nan), NUMERATORS[:2]])
    model = jp.Model.from_ba(numerators, A).with_delay([np.nan, 2, 6])
    weights = np.array([[0, 0.25, 0.75], [0, 3, 1], [0, 1, -0.99], [0, 1.5, -0.5], [1, 1, 0]])
    found = jax.tree.map(np.asarray, blend(model, weights))
    wanted = [signal.freqz(row[1:] @ NUMERATORS[:2], A, F, fs=1)[1] for row in weights[:4]]
    np.testing.assert_allclose(found[:4].with_delay(0).frequency_response(F), wanted, rtol=1e-4)
    np.testing.assert_allclose(found.delay[:4], [5, 3, 7.94 / 1.99, 0], atol=1e-6)
    assert np.isnan(found.frequency_response(F)[4]).all()


def test_a_traced_blend_of_other_poles_gives_nan():
    assert np.isnan(jax.jit(jp.Model.blend)(moving(), jnp.ones(5)).parameters().numerator).all()


@pytest.mark.parametrize(("nb", "na"), [(4, 4), (2, 5), (3, 0), (0, 0), (5, 3)])
def test_a_flat_model_is_one_and_keeps_so_through_its_parameters(nb, na):
    model = jp.Model.flat(nb, na)
    again = model.with_parameters(model.parameters())
    np.testing.assert_allclose(again.frequency_response(F), 1, atol=1e-9)
    np.testing.assert_allclose(model.filter(U), U, atol=1e-12)


def test_a_flat_models_poles_are_spread_over_the_band():
    angles = np.sort(np.angle(jp.Model.flat(4, 4).poles()))
    np.testing.assert_allclose(angles, np.pi * np.array([-0.75, -0.25, 0.25, 0.75]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.filter(U, state=jp.Model.flat(2, 4).zero_state()), "another kind of model"),
        (lambda m: m[0].filter(U, state=m.zero_state()), "this model's zero_state"),
        (lambda m: m.filter(U, state=np.zeros(4)), "must come from zero_state"),
        (lambda m: m.filter(U, state=m.zero_state(max_delay=9)), r"zero_state\(max_delay=30\)"),
        (lambda m: m.with_delay(-2.5).filter(U, hop=25), r"model.delay \+ 3"),
        (lambda m: m.filter(U, hop=20), "cover only 100: give 6"),
        (lambda m: m[0].filter(U, hop=20), "last batch axis is time"),
        (lambda m: m.filter(U, hop=0), "hop must be at least 1"),
        (lambda m: m.blend(np.ones(5)), "shared_poles=True"),
        (lambda m: m.blend(np.ones(4)), "a weight for each of the 5"),
        (lambda m: m.with_delay([1, 2]), "delay has shape"),
        (lambda m: m.with_parameters((np.ones((3, 4)), np.ones((3, 5)))), "parameters for each"),
        (lambda m: m.with_parameters((np.ones((5, 4)), np.ones((3, 5)))), "the poles' batch"),
    ],
)
def test_mistakes_say_what_to_change(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(moving())
