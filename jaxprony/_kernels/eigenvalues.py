"""Eigenvalues by the double-shift QR and QZ iterations, as array operations.

QR is that of Francis (1961), and QZ that of Moler and Stewart (1973).

They lower on every platform and batch without LAPACK. Both are backward stable, so even a
cluster of roots multiplies back to the right polynomial, which root-by-root iterations do not
achieve. Accuracy is relative to the unit circle. A real matrix gives exact conjugate pairs,
next to each other. Nothing here is differentiable: callers differentiate roots implicitly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Inexact

from jaxprony._jax.fusing import SMALLEST_LIBRARY_REDUCTION, one_kernel
from jaxprony._kernels.products import matmul, squared_modulus

_SWEEPS_PER_ROOT = 300
"""Then a block is split off as it stands. Fewer give up on slow clusters, and more spend longer on
NaN. LAPACK's `dlahqr` allows at least as many."""
_SWEEPS_BEFORE_NUDGE = 10
"""An exceptional shift breaks a cycle, but sets back a search that is only slow. EISPACK's `hqr`
waits as long."""
_OFF_CENTRE = 0.0123
"""Traces of 0 are common, and XLA may round one differently, so flipping its sign, in each use. Any
small number that is not round will do."""


def eigenvalues(matrix: Inexact[Array, "n n"]) -> Complex[Array, " n"]:
    """The eigenvalues of a real or complex square matrix."""
    return _pencil_roots([_hessenberg(jax.lax.stop_gradient(matrix))])


def system_zeros(system: Inexact[Array, "n n"]) -> Complex[Array, " n-1"]:
    """The zeros of d + c (zI - A)^-1 b, from `system` = [[d, c], [b, A]] with |[d, c]| near 1.

    d may vanish: zeros at infinity come back huge but finite.
    """
    reduced = _hessenberg(jax.lax.stop_gradient(system))
    direct, output, source, state = reduced[0, 0], reduced[0, 1:], reduced[1, 0], reduced[1:, 1:]
    direct = _floored(direct, 1)
    identity = jnp.eye(len(state), dtype=system.dtype)
    first_row = direct * state[0] - source * output
    # QR takes a quarter of the time of QZ, and loses only the digits of dividing by d.
    return jax.lax.cond(
        abs(direct) > jnp.finfo(system.dtype).eps ** 0.2,
        lambda: _pencil_roots([state.at[0].set(first_row / direct)]),
        lambda: _pencil_roots([state.at[0].set(first_row), identity.at[0, 0].set(direct)]),
    )


def _reflector(x: jax.Array, head: jax.Array, is_head: jax.Array) -> jax.Array:
    """Householder's v: I - v v* is unitary, and moves all of `x` into its entry `head`."""
    norm = jnp.sqrt(jnp.sum(squared_modulus(x)))
    size = abs(head)
    v = jnp.where(is_head, x + norm * jnp.where(size > 0, head / size, 1), x)
    square = norm * (norm + size)
    return v * jnp.where(square > jnp.finfo(x.dtype).tiny, jax.lax.rsqrt(square), 0)


@one_kernel
def _hessenberg(matrix: jax.Array) -> jax.Array:
    index = jnp.arange(len(matrix))

    def clear_column(k: jax.Array, work: jax.Array) -> jax.Array:
        column = jnp.where(index > k, _window(work, 0, k, len(work), 1)[:, 0], 0)
        v = _reflector(column, _window(work, k + 1, k, 1, 1)[0, 0], index == k + 1)
        work = work - v[:, None] * _applied(v.conj(), work)
        return work - _applied(work, v)[:, None] * v.conj()

    return jnp.triu(jax.lax.fori_loop(0, max(len(matrix) - 2, 0), clear_column, matrix), -1)


def _applied(left: jax.Array, right: jax.Array) -> jax.Array:
    """A matrix times a vector, or the reverse. Small sums can stay within one kernel."""
    if max(left.size, right.size) >= SMALLEST_LIBRARY_REDUCTION:
        return matmul(left, right)
    return (
        jnp.sum(left * right, axis=1) if left.ndim == 2 else jnp.sum(left[:, None] * right, axis=0)
    )


class _Deflation(NamedTuple):
    pencil: list[jax.Array]
    """[H] for the eigenvalues of Hessenberg H, or [H, T] for det(H - z T) with triangular T."""
    last: jax.Array
    sweeps: jax.Array
    ends_pair: jax.Array


@one_kernel
def _pencil_roots(pencil: list[jax.Array]) -> jax.Array:
    # A border of zeros lets every 3 x 3 window, and every block's neighbours, stay in range.
    found = _triangularise([jnp.pad(matrix, 1) for matrix in pencil])
    h = found.pencil[0]
    t = found.pencil[1] if len(pencil) == 2 else jnp.eye(len(h), dtype=h.dtype)
    h11, t11 = _diagonal(h, 0), _floored(_diagonal(t, 0))
    h12, h21, t12 = _diagonal(h, 1), _diagonal(h, -1), _diagonal(t, 1)

    # Solve each 2 x 2 block about the nearer of 1 and -1, where poles crowd.
    lead = t11[:-1] * t11[1:]
    trace = (h11[:-1] * t11[1:] + h11[1:] * t11[:-1] - h21 * t12) / lead
    centre = jnp.sign(trace.real - _OFF_CENTRE)
    upper, lower = h11[:-1] - centre * t11[:-1], h11[1:] - centre * t11[1:]
    mean = (upper * t11[1:] + lower * t11[:-1] - h21 * t12) / (2 * lead)
    product = (upper * lower - (h12 - centre * t12) * h21) / lead
    large, small = quadratic_roots(mean, product)
    ends_pair = found.ends_pair
    single = jnp.where(ends_pair[1:-1], (centre + small)[:-1], (h11 / t11)[1:-1])
    return jnp.where(ends_pair[2:], (centre + large)[1:], single)


def quadratic_roots(mean: jax.Array, product: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Both roots of z^2 - 2 mean z + product, larger first, with finite derivatives."""
    discriminant = mean**2 - product
    distinct = discriminant != 0
    # XLA may round the discriminant differently in each use, so its stand-in must be near 0 too.
    stand_in = jnp.finfo(discriminant.dtype).eps ** 2
    discriminant = jnp.where(distinct, discriminant, stand_in)
    is_complex = jnp.iscomplexobj(mean)
    root = jnp.where(distinct, jnp.sqrt(discriminant if is_complex else abs(discriminant)), 0)
    large = mean + jnp.where((mean.conj() * root).real < 0, -root, root)
    small = product / jnp.where(large == 0, 1, large)
    if is_complex:
        return large, small
    is_pair = discriminant < 0
    imag = jnp.where(is_pair, root, 0)
    large, small = (jnp.where(is_pair, mean, x) for x in (large, small))
    return jax.lax.complex(large, imag), jax.lax.complex(small, 0 - imag)


def _triangularise(pencil: list[jax.Array]) -> _Deflation:
    size = len(pencil[0])
    index = jnp.arange(size, dtype=jnp.int32)
    eps = jnp.finfo(pencil[0].dtype).eps

    def iterate(search: _Deflation) -> _Deflation:
        pencil, last, sweeps, ends_pair = search
        diagonal, below = abs(_diagonal(pencil[0], 0)), abs(_diagonal(pencil[0], -1))
        coupled = below > eps * (diagonal[1:] + diagonal[:-1] + 0.1)
        first = jnp.max(jnp.where(~coupled & (index[1:] <= last), index[1:], 1))
        first = jnp.where(sweeps < _SWEEPS_PER_ROOT, first, last - 1)
        splits = first >= last - 1
        opening = _opening_column(pencil, first, last, sweeps)
        pencil = jax.lax.fori_loop(
            first,
            jnp.where(splits, first, last),
            lambda k, pencil: _chase(pencil, k, first, last, opening),
            pencil,
        )
        ends_pair |= (index == last) & (first == last - 1)
        return _Deflation(
            pencil, jnp.where(splits, first - 1, last), jnp.where(splits, 0, sweeps + 1), ends_pair
        )

    start = _Deflation(pencil, jnp.int32(size - 2), jnp.int32(0), jnp.zeros(size, bool))
    return jax.lax.while_loop(lambda search: search.last > 1, iterate, start)


def _opening_column(
    pencil: list[jax.Array], first: jax.Array, last: jax.Array, sweeps: jax.Array
) -> jax.Array:
    """The first column of (M - s1)(M - s2), for M = H / T and the eigenvalues of its corner."""
    top, corner = _quotient(pencil, first, 3), _quotient(pencil, last - 1, 2)
    (p, q), (r, s) = corner
    nudge = abs(r) * (sweeps % _SWEEPS_BEFORE_NUDGE == _SWEEPS_BEFORE_NUDGE - 1)
    p, s = top[0, 0] - p - 0.75 * nudge, top[0, 0] - s - 0.6 * nudge
    column = jnp.stack(
        [
            p * s - q * r + top[0, 1] * top[1, 0],
            top[1, 0] * (p + s + top[1, 1] - top[0, 0]),
            top[1, 0] * top[2, 1],
        ]
    )
    return column / jnp.maximum(jnp.max(abs(column)), jnp.finfo(column.dtype).tiny)


def _quotient(pencil: list[jax.Array], k: jax.Array, rows: int) -> jax.Array:
    h = _window(pencil[0], k, k, rows, 2)
    if len(pencil) == 1:
        return h
    t = _window(pencil[1], k, k, 2, 2)
    left = h[:, 0] / _floored(t[0, 0])
    return jnp.stack([left, (h[:, 1] - left * t[0, 1]) / _floored(t[1, 1])], axis=1)


def _chase(
    pencil: list[jax.Array], k: jax.Array, first: jax.Array, last: jax.Array, opening: jax.Array
) -> list[jax.Array]:
    """Move the bulge at row `k` one row down."""
    three = jnp.arange(3, dtype=jnp.int32)
    inside = k + three <= last
    x = jnp.where(k == first, opening, _window(pencil[0], k, k - 1, 3, 1)[:, 0]) * inside
    v = _reflector(x, x[0], three == 0)
    # What the reflection leaves below the subdiagonal is rounding error.
    edge = jnp.where((three == 0) & (k > first), k - 1, k)
    pencil = [_reflect_rows(matrix, v, k, edge) for matrix in pencil]
    if len(pencil) == 1:
        return [_reflect_columns(pencil[0], v, k)]
    for row in (2, 1):
        x = _window(pencil[1], k + row, k, 1, 3)[0].conj() * (three <= row) * inside[row]
        v = _reflector(x, x[row], three == row)
        pencil = [_reflect_columns(matrix, v, k) for matrix in pencil]
    return pencil


def _reflect_rows(matrix: jax.Array, v: jax.Array, k: jax.Array, edge: jax.Array) -> jax.Array:
    rows = _window(matrix, k, 0, 3, len(matrix))
    rows = rows - v[:, None] * sum(v[i].conj() * rows[i] for i in range(3))
    rows = jnp.where(jnp.arange(len(matrix), dtype=jnp.int32) >= edge[:, None], rows, 0)
    return _store(matrix, rows, k, 0)


def _reflect_columns(matrix: jax.Array, v: jax.Array, k: jax.Array) -> jax.Array:
    columns = _window(matrix, 0, k, len(matrix), 3)
    columns = columns - sum(columns[:, i, None] * v[i] for i in range(3)) * v.conj()
    return _store(matrix, columns, 0, k)


def _window(
    matrix: jax.Array, row: jax.Array | int, column: jax.Array | int, height: int, width: int
) -> jax.Array:
    corner = jnp.int32(row), jnp.int32(column)
    return jax.lax.dynamic_slice(matrix, corner, (height, width), allow_negative_indices=False)


def _store(
    matrix: jax.Array, block: jax.Array, row: jax.Array | int, column: jax.Array | int
) -> jax.Array:
    corner = jnp.int32(row), jnp.int32(column)
    return jax.lax.dynamic_update_slice(matrix, block, corner, allow_negative_indices=False)


def _diagonal(matrix: jax.Array, offset: int) -> jax.Array:
    size = len(matrix)
    start = offset if offset >= 0 else -offset * size
    return jax.lax.slice(matrix.reshape(-1), (start,), (size * size,), (size + 1,))


def _floored(pivot: jax.Array, rounding_errors: float = 1e-2) -> jax.Array:
    least = rounding_errors * float(jnp.finfo(pivot.dtype).eps)
    return jnp.where(abs(pivot) < least, least, pivot)
