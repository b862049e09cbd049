"""The Steiglitz-McBride equations of any target, in the orthonormal basis of the current poles.

A step minimises |(A_new y - B_new u) / A|. With A_new / A = 1 + ratio . states, that is linear
in `ratio` and well conditioned. In frequency it is vector fitting (Gustavsen and Semlyen,
1999; Sanathanan and Koerner, 1963). From poles at the origin it is the plain equation-error solve:
Prony's method, or Levy's.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._jobs.filters.problem.channels import Channel, Problem, total
from jaxprony._jobs.filters.problem.pole_space import PoleSpace
from jaxprony._kernels.cholesky import factorise, rounding_ridge
from jaxprony._kernels.products import inner, matmul, squared_modulus
from jaxprony._kernels.stein import free_coordinates
from jaxprony._model.basis import is_masked, numerator_basis, over_reals, project
from jaxprony._model.coordinates import if_needed, in_orthonormal_basis
from jaxprony._model.domains import Bank, Time
from jaxprony._model.sections import Sections
from jaxprony._solver.objective import Linearized


class Memory(NamedTuple):
    """What one step hands to the next. Only a magnitude fit needs the last response."""

    is_start: jax.Array
    response: jax.Array | None = None
    numerators: jax.Array | None = None


def evaluate(
    params: jax.Array, memory: Memory, problem: Problem, relaxed: bool = False
) -> Linearized:
    """The textbook holds A_new / A at 1 for z = infinity, which lets noise shrink it on the grid.

    `relaxed` holds its mean over the grid at 1 instead (Gustavsen, 2006).
    """
    sections, criterion = problem.sections(params), problem.form.criterion
    silence = problem.regularization.silence if problem.form.na else None
    ringing = sections if silence is None else if_needed(sections, silence > 0)

    def linearise(channel: Channel, phase_from: jax.Array | None) -> tuple[Any, ...]:
        output, weights, length = channel.wanted, channel.weights, len(channel.wanted)
        if phase_from is not None:
            output, weights = _with_phase(channel, phase_from), criterion.linear_weights(channel)
        has_gaps = channel.own_weights is not None and isinstance(channel.domain, Time)
        is_known, bank = channel.counts(), channel.domain.bank(sections.cells())
        if has_gaps:
            clear = _clear_of_gaps(channel, problem)
            weights = jnp.where(memory.is_start, clear, channel.weigh(1))
        if silence is None:
            rows = problem.basis(channel, sections, params, bank)
        else:
            # What rings on after the last sample adds as many more as there are poles.
            rows, extra = _basis_for_ever(problem, channel, sections, ringing), (0, problem.form.na)
            is_later = ~jnp.pad(jnp.asarray(channel.recorded), extra)
            weights = jnp.pad(is_known * (1 if weights is None else weights), extra)
            weights = jnp.where(is_later, silence * channel.mean_weight(), weights)
            output = jnp.pad(output, extra)
            is_known = jnp.pad(is_known, extra) | (is_later & (silence > 0))
        found = project(rows, output, weights)
        if phase_from is not None:
            output = _with_phase(channel, found.fitted)
        elif has_gaps:
            # Filtering carries each sample into later ones, so ignored samples need a stand-in.
            output = jnp.where(memory.is_start | is_known, output, found.fitted)
        moving = problem.without_level(output, found.coefficients, rows)
        states = bank.series(moving[: length + 1])[0][: problem.form.na]
        if silence is not None:
            states = jnp.hstack([states[:, :-1], free_coordinates(ringing.cells(), states[:, -1])])
        states = problem.pole_rows(channel.lag, states, output)
        residual = found.fitted - output
        pull = residual if weights is None else residual * weights
        cross, own = inner(rows, states, weights), inner(states, states, weights)
        solved = found.gram.solve(cross)
        # The subtraction leaves rounding error of the size of `own`, which the ridge must cover.
        ridge = rounding_ridge(own) * own * jnp.eye(len(own), dtype=own.dtype)
        matrix = own - matmul(cross.T, solved) + ridge
        rhs = inner(states, pull) - matmul(inner(rows, pull), solved)
        mean = _mean_states(problem, bank, len(rhs)) if relaxed else None
        return (matrix, rhs, inner(residual, pull)), found.fitted[:length], found.coefficients, mean

    equations, fitted, numerators, means = problem.each_channel(linearise, memory.response)
    matrix, rhs, misfit = total(equations)
    if relaxed:
        mean = means[0]
        crossed = jnp.outer(mean, rhs + misfit * mean / 2)
        matrix, rhs = matrix + crossed + crossed.T, rhs + misfit * mean
    ratio = factorise(matrix).solve(rhs)
    # The fraction of the error, beyond rounding, that the step expects to remove.
    floor = (30 * jnp.finfo(misfit.dtype).eps) ** 2
    promise = (jnp.sum(ratio * rhs) - floor) / (misfit + floor)
    if relaxed:
        ratio /= 1 - jnp.sum(ratio * mean)
    error = criterion.relative_error(problem, fitted)
    value, following = error, Memory(is_start=jnp.array(False))
    if silence is not None:
        # The start's misfit leaves out the equations next to gaps, so no later step would beat it.
        value = jnp.where(memory.is_start, jnp.maximum(misfit, error), misfit)
    if not criterion.has_phase:
        value = criterion.mean_square(problem, fitted) * problem.size()
        following = following._replace(response=fitted, numerators=numerators)
    return Linearized(
        value=value, solution=ratio, promised_gain=promise, error=error, memory=following
    )


def fixed_point(params: jax.Array, problem: Problem) -> jax.Array:
    """Zero where a step leaves the poles unchanged. That is not where the gradient is zero."""
    return evaluate(params, Memory(jnp.array(False)), problem).solution


def inverse_jacobian(params: jax.Array, problem: Problem, rhs: jax.Array) -> jax.Array:
    jacobian = jax.jacfwd(fixed_point)(params, problem)
    return project(jacobian.T, rhs, None, corrections=2).coefficients


def _mean_states(problem: Problem, bank: Bank, size: int) -> jax.Array:
    """Over the frequencies that count in any channel, and 0 for a delay."""
    counts = problem.channels.counts().any(axis=0).astype(problem.channels.peak.dtype)
    states = bank.series(jnp.ones_like(counts))[0]
    mean = matmul(states[: problem.form.na].real, counts) / jnp.maximum(jnp.sum(counts), 1)
    return jnp.pad(mean, (0, size - len(mean)))


def _basis_for_ever(
    problem: Problem, channel: Channel, sections: Sections, ringing: Sections
) -> jax.Array:
    """`problem.basis`, followed by the coordinates of what comes after the last sample."""
    nb, na, source = problem.form.nb, problem.form.na, jnp.pad(channel.source, (0, 1))
    rows = numerator_basis(channel.domain, sections, nb, source)
    orthonormal = rows if nb >= na else numerator_basis(channel.domain, sections, na, source)
    # The states follow the delays that are in use.
    idle = nb - na - (problem.zeros - problem.order) if nb > na and is_masked(sections, nb) else 0
    later = free_coordinates(ringing.cells(), jnp.roll(orthonormal[:, -1], idle)[-na:])
    later = jnp.roll(jnp.pad(later, ((len(orthonormal) - na, 0), (0, 0))), -idle, axis=0)
    if nb < na:
        later = matmul(in_orthonormal_basis(ringing, nb), later)
    return over_reals(jnp.hstack([rows[:, :-1], later]), sections)


def _clear_of_gaps(channel: Channel, space: PoleSpace) -> jax.Array:
    """Weights for the start, without the equations that an ignored sample enters."""
    weights = channel.weigh(jnp.ones(len(channel.wanted), channel.wanted.real.dtype))
    gaps, index = jnp.cumsum(weights == 0), jnp.arange(len(weights))
    clear = gaps == jnp.where(index > space.order, jnp.roll(gaps, space.order + 1), 0)
    return jnp.where(clear | (jnp.sum(clear & (index > space.zeros)) < 2 * space.order), weights, 0)


def _with_phase(channel: Channel, response: jax.Array) -> jax.Array:
    power = squared_modulus(response)
    audible = power > jnp.finfo(power.dtype).tiny ** 0.5
    phase = jnp.where(audible, response * jax.lax.rsqrt(jnp.where(audible, power, 1)), 1)
    return channel.wanted * phase
