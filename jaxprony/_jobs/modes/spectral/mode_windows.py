"""A few neighbouring modes as a member for the solver, and the solver's answer.

Far from its modes a window needs few points, so each point is the mean of a stretch of the
spectrum. Only the residual is averaged, and the modes are added at the middle, which leaves the
best fit where it is.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._arrays import Rows
from jaxprony._batch import Chunk, Operand, map_chunks
from jaxprony._jobs.modes.objectives import lines
from jaxprony._jobs.modes.objectives.lines import Estimate, SpectralWindow
from jaxprony._jobs.modes.spectral.noise import Noise
from jaxprony._jobs.modes.spectral.spectrum import BACKGROUND_TERMS, Spectrum
from jaxprony._solver.layouts import Work
from jaxprony._solver.levenberg_marquardt import levenberg_marquardt
from jaxprony._solver.loop import Loop
from jaxprony._solver.runner import Runner

SLOTS = 8
"""The modes of a window. More settle a crowd in fewer sweeps, and every window pays for all of
them. By trial."""
_POINTS = 272
"""Those of a window. More follow the lines more closely, at a cost in proportion. By trial."""
_REACH = 4
"""In widths: how far a mode may move in one window. More leaves the stretches that suit it, and
less takes more sweeps. By trial."""
_STEPS = 25
"""For one window. More polish what the next sweep moves again, and fewer take more sweeps. By
trial, as is the next."""
_TOLERANCE = 1e-5
"""The share of the error that a step must promise, with the same trade."""
_MOST_GROWTH = 100.0
"""In nepers over the record. More brings products of squared lines near overflow, and less holds
back true growth. By trial."""
_FASTEST_DECAY = 4.0
"""In nepers a sample. A quicker mode is all but one sample, which cannot tell its pole. By
trial."""
_AXES = (2, 1, 1, 2, 1, 2, 2, 0, 0)
"""How many each field of a `SpectralWindow` has."""


def window(
    spectrum: Spectrum,
    residual: np.ndarray,
    noise: Noise,
    modes: Estimate[np.ndarray],
    is_offset: np.ndarray,
) -> SpectralWindow[np.ndarray]:
    """`residual` is without `modes`, too."""
    edges, weights = _edges(spectrum, modes.exponents), noise.weights(spectrum)
    total = np.add.reduceat(weights, edges)

    def mean(rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(rows * weights, edges, axis=-1) / total

    angle = np.where(
        np.diff(np.r_[edges, len(weights)]) == 1, spectrum.angle[edges], mean(spectrum.angle)
    )
    wanted = mean(residual) + spectrum.response(modes.exponents, modes.coefficients, angle)
    is_pair = (modes.exponents.imag != 0) | (not spectrum.is_real)
    bounds = _bounds(spectrum, modes.exponents) * np.array([~is_offset, ~is_offset & is_pair])
    channels = 4 ** int(np.ceil(np.log2(len(wanted)) / 2))
    return SpectralWindow(
        wanted=_filled(wanted / noise.levels[:, None], (channels, _POINTS)),
        angle=_filled(angle, (_POINTS,)),
        gains=_filled(np.sqrt(total), (_POINTS,)),
        background=_filled(mean(spectrum.background), (BACKGROUND_TERMS, _POINTS)),
        exponents=_filled(modes.exponents, (SLOTS,)),
        parts=_filled(np.array([np.ones(len(is_pair)), is_pair]), (2, SLOTS)),
        bounds=_filled(bounds, (2, 2, SLOTS)).reshape(2, -1),
        length=float(spectrum.length),
        is_real=float(spectrum.is_real),
    )


def _bounds(spectrum: Spectrum, exponents: np.ndarray) -> np.ndarray:
    """The least and the greatest change of each part. Stretches suit only modes that stay near."""
    real, widths = exponents.real, spectrum.widths(exponents)
    reach = _REACH * widths if len(spectrum.angle) > _POINTS else np.full(len(real), np.pi)
    least, most = (-_FASTEST_DECAY, _MOST_GROWTH / spectrum.length) if spectrum.length else (-10, 1)
    narrowest = np.where(-real > 4 * spectrum.spacing(exponents.imag), -0.9 * real, reach)
    narrowest = narrowest if len(spectrum.angle) > _POINTS else reach
    return np.array(
        [
            [np.maximum(least - real, -2 * reach), -reach],
            [np.minimum(most - real, narrowest), reach],
        ]
    )


def _filled(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    found = np.zeros(shape, values.dtype)
    found[tuple(map(slice, values.shape))] = values
    return found


def _edges(spectrum: Spectrum, exponents: np.ndarray) -> np.ndarray:
    """Where each stretch begins: they are short near a mode, and grow with the distance."""
    angle, widths = spectrum.angle, spectrum.widths(exponents)[:, None]
    if len(angle) <= _POINTS:
        return np.arange(len(angle))
    centres = exponents.imag[:, None]
    low, high = (np.arcsinh((x - centres) / widths) for x in angle[[0, -1]])
    steps = np.linspace(0, 1, _POINTS // len(exponents) + 1)[1:-1]
    marks = np.searchsorted(angle, (centres + widths * np.sinh(low + (high - low) * steps)).ravel())
    return np.unique(np.r_[0, marks.clip(0, len(angle) - 1)])


def solve(windows: Sequence[SpectralWindow[np.ndarray]]) -> list[Estimate[np.ndarray]]:
    fields = zip(*windows, strict=True)
    stacked = SpectralWindow(*map(Operand, map(np.array, fields), _AXES))
    size = 2 * _POINTS * (6 * SLOTS + 2 * len(windows[0].wanted))
    found = map_chunks(_of_chunk, stacked, size, cpu_chunk=16, size=size)
    return [Estimate(*(x[index] for x in found)) for index in range(len(windows))]


def _of_chunk(chunk: Chunk, windows: SpectralWindow[Rows], *, size: int) -> Estimate[Rows]:
    return Runner.of(chunk, Work("products", 8 * size)).each(_refined, windows)


def _refined(window: SpectralWindow[jax.Array]) -> Estimate[jax.Array]:
    start = jnp.zeros(2 * SLOTS, window.angle.dtype)
    optimizer = levenberg_marquardt(tolerance=_TOLERANCE)
    loop = Loop(lambda x, _: lines.evaluate(x, window), optimizer, start, None, _STEPS)
    return jax.tree.map(jnp.nan_to_num, lines.estimate(loop.run().best.params, window))
