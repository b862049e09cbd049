"""The textbook methods on polynomial coefficients, one response at a time, in SciPy."""

import numpy as np
from scipy import linalg, optimize, signal

Filter = tuple[np.ndarray, np.ndarray]


def prony(h: np.ndarray, nb: int, na: int) -> Filter:
    upper, lower = np.split(_lagged(h, na), [nb + 1])
    a = np.append(1, _least_squares(lower[:, 1:], -lower[:, 0]))
    return upper @ a, a


def levy(H: np.ndarray, w: np.ndarray, nb: int, na: int) -> Filter:
    powers = np.vander(np.exp(-1j * w), max(nb, na) + 1, increasing=True)
    system = np.column_stack([powers[:, : nb + 1], -H[:, None] * powers[:, 1 : na + 1], H])
    system = np.vstack([system.real, system.imag])
    return _unpack(_least_squares(system[:, :-1], system[:, -1]), nb)


def stmcb(h: np.ndarray, nb: int, na: int, steps: int = 5) -> Filter:
    b, a = prony(h, nb, na)
    both = np.stack([signal.unit_impulse(len(h)), h])
    for _ in range(steps):
        u, y = signal.lfilter([1], a, both)
        b, a = _unpack(_least_squares(_regressors(u, y, nb, na), y), nb)
    return b, a


def fit(h: np.ndarray, nb: int, na: int) -> Filter:
    """`stmcb`, then MINPACK's Levenberg-Marquardt with the analytic Jacobian."""
    impulse = signal.unit_impulse(len(h))

    def jacobian(x: np.ndarray) -> np.ndarray:
        b, a = _unpack(x, nb)
        u = signal.lfilter([1], a, impulse)
        return _regressors(u, signal.lfilter(b, a, u), nb, na)

    b, a = stmcb(h, nb, na)
    found = optimize.least_squares(
        lambda x: signal.lfilter(*_unpack(x, nb), impulse) - h,
        np.append(b, a[1:]),
        jacobian,
        method="lm",
        max_nfev=200,
    )
    return _unpack(found.x, nb)


def balanced_truncation(h: np.ndarray, order: int) -> tuple[np.ndarray, ...]:
    """(A, B, C, D) of the shift register of `h`, on the leading directions of its Hankel matrix."""
    directions = linalg.svd(linalg.hankel(h[1:]))[0][:, :order]
    shift = np.eye(len(directions), k=-1)
    return directions.T @ shift @ directions, directions[0], directions.T @ h[1:], h[0]


def _lagged(x: np.ndarray, most: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(np.append(np.zeros(most), x), most + 1)[:, ::-1]


def _regressors(u: np.ndarray, y: np.ndarray, nb: int, na: int) -> np.ndarray:
    return np.hstack([_lagged(u, nb), -_lagged(y, na)[:, 1:]])


def _least_squares(matrix: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    return linalg.lstsq(matrix, rhs, check_finite=False, lapack_driver="gelsy")[0]


def _unpack(x: np.ndarray, nb: int) -> Filter:
    return x[: nb + 1], np.append(1, x[nb + 1 :])
