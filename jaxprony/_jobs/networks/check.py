"""The check of a finished network: whether its data fixes its response at 0 Hz."""

import numpy as np

from jaxprony._jobs import residuals
from jaxprony._model.ports.analog_basis import Basis, real_rows
from jaxprony._model.ports.matrix import Ports

MOST_DOUBT = 0.05
"""In S at 0 Hz. At 50 ohms it is 5 ohms in a through path, or 2,000 across a DC block. More passes
large capacitors that leak so, and less warns of results whose only fault is noise. By trial."""
_SIGMAS = 2
"""Standard errors in the doubt, for 95%."""
_RIDGE = 1e-13
"""Of a matrix's size, just above rounding: spare poles must not leave exact data in doubt."""


def doubt_at_dc(ports: Ports, wanted: np.ndarray, w: np.ndarray, weights: np.ndarray) -> float:
    """How far an entry may be from the truth at 0 Hz, beyond what the fit misses in its band.

    The data vouches for the model there if its lowest octave has come that near to it, and no pole
    lies lower. So it does if a looser model must still end there: one with room for such poles to
    move, and with one more at the band's edge. Data with gain is scaled to a peak of 1.
    """
    if not (low := w.min()):
        return 0.0
    order = np.argsort(w)
    wanted, w, weights = wanted[..., order], w[order], weights[..., order]
    at_dc = ports.response(np.zeros(1))[0].real
    octave = (w <= max(2 * low, w[:2].max())) & (weights > 0)
    poles = ports.poles()
    poles = poles[poles.imag >= 0]
    below = poles[abs(poles) < low]
    may_have_settled = w[-1] >= 2 * low and not len(below)
    distance = np.max(abs(wanted - at_dc[..., None]) * octave) if may_have_settled else np.inf
    looser = Basis.with_poles(np.r_[poles, below, -low], ports.bases[0].unit)
    rows, row = looser.rows(w), looser.rows(np.zeros(1))[:, 0].real
    gains = np.sqrt(weights).reshape(-1, len(w))
    groups = zip(
        gains, wanted.reshape(len(gains), -1, len(w)), at_dc.reshape(len(gains), -1), strict=True
    )
    spread = max(_reach(rows * own, row, samples * own, values) for own, samples, values in groups)
    missed = abs(np.moveaxis(ports.response(w), 0, -1) - wanted) ** 2
    usual = np.sqrt(np.average(missed, weights=np.broadcast_to(weights, missed.shape)))
    return float((min(distance, spread) - _SIGMAS * usual) / max(abs(wanted).max(), 1))


def _reach(rows: np.ndarray, row: np.ndarray, samples: np.ndarray, values: np.ndarray) -> float:
    """How far from `values` the interval of least squares on `rows` reaches, at another `row`."""
    columns = real_rows(rows).T
    ridge = _RIDGE * (np.linalg.norm(columns) or 1) * np.eye(len(rows))
    span, root = np.linalg.qr(np.r_[columns, ridge])
    span, way = span[: len(columns)], np.linalg.solve(root.T, row)
    along = real_rows(samples) @ span
    left = samples - (along @ span.T).view(complex)
    freedom = max(2 * np.count_nonzero(rows[0]) - len(rows), 1)
    variances = np.sum(abs(left) ** 2, axis=-1) / freedom * residuals.correlation_factor(np, left)
    return float(np.max(abs(along @ way - values) + _SIGMAS * np.sqrt(variances * (way @ way))))
