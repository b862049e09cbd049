"""What must hold for any filter of degrees 4 and 4. Each other shape would compile anew."""

import chex
import jax
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal

import jaxprony as jp
from tests.truth import impulse, random_filter

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)

F = np.linspace(0.01, 0.49, 16)
RADIUS = 0.95
REAL_POLES = st.floats(-0.9, 0.9)
SECTIONS = st.one_of(
    st.tuples(REAL_POLES, REAL_POLES).map(np.poly),
    st.builds(lambda r, w: [1, -2 * r * np.cos(w), r**2], st.floats(0, 0.9), st.floats(0, np.pi)),
)
DENOMINATORS = st.builds(np.convolve, SECTIONS, SECTIONS)


def numbers(shape):
    """Thousandths up to 10, so that no product underflows."""
    return arrays(int, shape, elements=st.integers(-10_000, 10_000)).map(lambda x: x / 1000)


def assert_close(found, wanted, share=1e-9):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=share * abs(wanted).max())


@seeded
@given(numbers(5), DENOMINATORS, st.floats(1e-3, 1e9))
def test_the_frequency_response_is_scipys(b, a, fs):
    found = jp.Model.from_ba(b, a, fs).frequency_response(F * fs)
    assert_close(found, signal.freqz(b, a, F, fs=1)[1])


@seeded
@given(numbers(5), DENOMINATORS, numbers((2, 50)), st.sampled_from([1, -1, 0.125, 300]))
def test_filtering_is_scipys(b, a, u, a0):
    found = jp.Model.from_ba(a0 * b, a0 * a).filter(u)
    # An output may be 0 all through the record, so the error is judged by what it could reach.
    reach = abs(impulse(b, a)).sum() * abs(u).max()
    np.testing.assert_allclose(found, signal.lfilter(b, a, u), rtol=0, atol=1e-9 * reach)


@seeded
@given(numbers(5), DENOMINATORS)
def test_parameters_round_trip(b, a):
    parameters = jp.Model.from_ba(b, a).parameters(max_radius=RADIUS)
    other = jp.Model.from_ba(*signal.butter(4, 0.2))
    found = other.with_parameters(parameters, max_radius=RADIUS).frequency_response(F)
    assert_close(found, signal.freqz(b, a, F, fs=1)[1])


@seeded
@given(
    arrays(
        float,
        4,
        elements=st.floats(allow_nan=False, allow_infinity=False)
        | st.integers(-4, 4).map(lambda turns: turns * np.pi),  # These put poles on the bound.
    ),
    numbers(5),
)
def test_any_parameters_give_a_stable_model(poles, numerator):
    model = jp.Model.from_ba(*signal.butter(4, 0.2))
    model = model.with_parameters(jp.Parameters(poles, numerator), max_radius=RADIUS)
    assert abs(model.poles()).max() <= RADIUS
    # The basis is orthonormal, so by Parseval no stretch of the response has more energy.
    assert np.sum(model.impulse_response(64) ** 2) <= np.sum(numerator**2) * (1 + 1e-9)


class TestWithAndWithoutJit(chex.TestCase):
    """A model passes through `jit` as an argument, and gives what it gives on the host."""

    def setUp(self):
        super().setUp()
        self.enterContext(jax.enable_x64(True))
        self.b, self.a = random_filter(np.random.default_rng(0), 4, 4)
        self.model = jp.Model.from_ba(self.b, self.a)

    @chex.variants(with_jit=True, without_jit=True)
    def test_frequency_response(self):
        found = self.variant(jp.Model.frequency_response)(self.model, F)
        assert_close(found, signal.freqz(self.b, self.a, F, fs=1)[1])

    @chex.variants(with_jit=True, without_jit=True)
    def test_filter(self):
        u = np.random.default_rng(1).normal(size=(2, 50))
        found = self.variant(jp.Model.filter)(self.model, u)
        assert_close(found, signal.lfilter(self.b, self.a, u))

    @chex.variants(with_jit=True, without_jit=True)
    def test_poles(self):
        assert_close(np.poly(self.variant(jp.Model.poles)(self.model)), self.a)
