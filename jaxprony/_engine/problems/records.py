"""An unweighted real impulse response, whose sums all follow from passes through an allpass.

Let u be the record reversed, less the samples that the numerator's delays fit exactly, and e the
output when u drives the allpass of the poles. Then, with a silent tail, the least squared error for
those poles is the energy of e while u lasts (Regalia, Adaptive IIR Filtering, 1995). No basis is
stored, and each Gram matrix solves a Stein equation, at a cost that does not depend on the length.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._engine.loop.iteration import Point
from jaxprony._engine.problems.channels import Problem
from jaxprony._engine.problems.pole_space import Form, PoleSpace
from jaxprony._engine.steps.relocation import Memory
from jaxprony._kernels.cholesky import eliminate, rounding_ridge, substitute_back
from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.lanes import apply, dot, entry, identity, in_lanes, outer, transposed
from jaxprony._kernels.recursion import Cells
from jaxprony._kernels.stein import solve_cascade
from jaxprony._kernels.sweeps import sweep


class Record(NamedTuple):
    signals: jax.Array
    """(time, signal): u, and its autocorrelation down to lag 1.

    If the tail is unknown, also the record itself, and an impulse where u begins.
    """
    energy: jax.Array
    is_unweighted: jax.Array
    """Whether the weights do no more than end the record early. If not, it is another problem."""
    left_out: jax.Array | None
    """For the record behind a frequency target, the energy in the second half of its period."""


def record_of(problem: Problem, is_silent: bool) -> Record:
    """A frequency target must lie on an even grid from 0 to fs / 2."""
    form, channel = problem.form, jax.tree.map(lambda x: x[0], problem.channels)
    weights = channel.weigh(jnp.ones(len(channel.wanted), channel.peak.dtype))
    whole, counted, left_out = channel.wanted, jnp.sum(weights > 0), None
    if channel.angle is not None:
        whole, later = jnp.split(jnp.fft.irfft(whole) * len(weights) ** 0.5, 2)
        counted, left_out = jnp.array(len(weights)), jnp.sum(later**2)
    skipped = form.nb - form.na + 1
    samples, length = whole[skipped:], len(whole) - skipped
    spectrum = jnp.fft.rfft(samples, 2 << (length - 1).bit_length())
    lags = jnp.fft.irfft(spectrum.real**2 + spectrum.imag**2)
    signals = [samples[::-1], lags[length:0:-1]]
    if not is_silent:
        begins = length - jnp.maximum(counted - skipped, 0)
        signals += [jnp.roll(samples, begins), (jnp.arange(length) == begins).astype(lags.dtype)]
    is_unweighted = jnp.all(weights == (jnp.arange(len(weights)) < counted))
    return Record(jnp.stack(signals, axis=1), jnp.sum(samples**2), is_unweighted, left_out)


def working_bytes(form: Form, record: Record) -> int:
    """Those of one member: a few copies of its signals, and of its matrices."""
    length, kinds = record.signals.shape[-2:]
    return record.signals.dtype.itemsize * kinds * (4 * length + 8 * form.na**2)


def relocation_point(params: jax.Array, space: PoleSpace, record: Record) -> Point:
    """The Steiglitz-McBride equations, solved. Where rounding could mislead, the step is NaN."""
    sections, na = space.sections(params), space.form.na
    a, b, c, d = jax.tree.map(lambda x: x[..., ::-1], sections.cells())
    ratio, error, gain = _relocation(Cells(transposed(a), c, b, d), record.signals, record.energy)
    ratio = ratio.reshape(-1, 2)[::-1].reshape(-1)[:na]
    # Stein's equation loses the digits of a pole's nearness to the unit circle.
    least = jnp.finfo(error.dtype).eps ** 0.7 / jnp.min(sections.values[:, 2])
    ratio, promise = (jnp.where(error > least, x, jnp.nan) for x in (ratio, gain / error))
    extra_args = {"ratio": ratio, "promise": promise}
    return Point(error, jnp.zeros_like(params), extra_args, error, Memory(jnp.array(False)))


@in_lanes
def _relocation(cells: Cells, signals: jax.Array, energy: jax.Array) -> tuple[jax.Array, ...]:
    """The ratio of least sum (e[n] + ratio . x[n + 1])^2, the error before it, and what it gains.

    x is the state that u gives the transposed allpass `cells`. An unknown tail leaves the state
    before u free, so the states of an impulse join the regressors.
    """
    ends, output = sweep(cells, signals)
    driven, lagged = ends[:2]
    error = jnp.sum(output**2, axis=0)
    if len(ends) == 2:
        matrix, rhs = solve_cascade(cells, _fed(cells, lagged, energy), lagged, (driven, driven))
        last, rhs = _as_list(driven), _as_list(rhs)
    else:
        matched, free = ends[2:]
        kick, zeros = _fed(cells, 0 * free, 1 + 0 * energy), jnp.zeros_like(free)
        # Side by side in the lanes: free with free, free with driven, and driven with driven.
        entering, drive, left, right = (
            jnp.concatenate(parts, axis=-1)
            for parts in [
                (kick, matched, _fed(cells, lagged, energy)),
                (zeros, zeros, lagged),
                (free, free, driven),
                (free, driven, driven),
            ]
        )
        thrice = jax.tree.map(lambda x: jnp.concatenate([x] * 3, axis=-1), cells)
        blocks, sums = (
            jnp.split(x, 3, axis=-1) for x in solve_cascade(thrice, entering, drive, (left, right))
        )
        upper, lower = blocks[:2], (transposed(blocks[1]), blocks[2])
        matrix = jnp.concatenate([jnp.concatenate(row, axis=1) for row in (upper, lower)])
        last, rhs = (jnp.concatenate([*map(_as_list, x)]) for x in ((free, driven), sums[1:]))
    matrix = (matrix + outer(last, last)) * (1 + rounding_ridge(matrix) * identity(matrix))
    size = 2 * len(cells.d)
    ratio, explained = _solved(matrix, -rhs, size=size)
    return ratio, error - jnp.sum(explained[:-size], axis=0), jnp.sum(explained[-size:], axis=0)


@one_kernel
def _solved(matrix: jax.Array, rhs: jax.Array, *, size: int) -> tuple[jax.Array, jax.Array]:
    """The last `size` unknowns, and what each unknown in turn takes off the error."""
    rows = eliminate(matrix, rhs[:, None])
    return substitute_back(rows[-size:, -size - 1 :]), rows[:, -1] ** 2


@one_kernel
def _fed(cells: Cells, states: jax.Array, sample: jax.Array) -> jax.Array:
    """The cascade's states after one more sample."""
    passed = dot(cells.c, states)
    inputs = jax.lax.scan(
        lambda u, k: (entry(passed, k) + entry(cells.d, k) * u, u), sample, jnp.arange(len(passed))
    )[1]
    return apply(cells.a, states) + cells.b * inputs


def _as_list(states: jax.Array) -> jax.Array:
    return transposed(states).reshape(-1, states.shape[-1])
