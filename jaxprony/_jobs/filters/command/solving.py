"""Fitting one piece: from windows to the arrays that are stored."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import optax

import jaxprony as jp
from jaxprony._cli.option_groups import FitOptions
from jaxprony._cli.settings import Settings
from jaxprony._jax import keys
from jaxprony._jobs.equalizers.command import correcting
from jaxprony._jobs.filters.command import plants, windows
from jaxprony._jobs.filters.command.piece_plan import Bucket
from jaxprony._jobs.filters.given_peak import peak_db
from jaxprony._jobs.filters.order_search import is_at_limit, order_limit
from jaxprony._jobs.filters.outputs import models
from jaxprony._jobs.filters.plant_fit import PlantFit
from jaxprony._jobs.networks.command import network_runs
from jaxprony._store import store

_SPECTRUM_FLOOR = 1e-10
_CHEAP_WORK = 1 << 24


class Part(NamedTuple):
    """Consecutive members of one input, ready to fit."""

    bucket: Bucket
    window: windows.Window
    file: str
    channels: Sequence[str]
    places: np.ndarray | None
    """NaN for a file that has none, and None if no file of the run has."""


def solve(parts: Sequence[Part], settings: Settings) -> store.Piece:
    """Parts of one bucket are fitted in one call; the results come back in the parts' order."""
    buckets = list(dict.fromkeys(part.bucket for part in parts))
    bucket_of = np.repeat(
        [buckets.index(p.bucket) for p in parts], [len(p.channels) for p in parts]
    )
    fits, positions, cramped, percents = [], [], [], []
    for number, bucket in enumerate(buckets):
        own = [part.window for part in parts if part.bucket == bucket]
        window = windows.join(own, bucket.length, bucket.padded)._replace(scale=bucket.form.scale)
        for rows, fit, is_cramped in _fit_window(window, bucket.form.sharing, settings):
            delay = fit.model.delay + (window.start + window.extra_delay)[rows]
            fits.append(fit._replace(model=fit.model._replace(delay=delay)))
            cramped.append(is_cramped)
            percents.append(plants.fit_percent(fit, window.rows(rows)))
            positions.append(np.flatnonzero(bucket_of == number)[rows])
    order = np.argsort(np.concatenate(positions))
    arrays = _as_arrays(fits) | {"order_at_limit": np.concatenate(cramped)}
    arrays["fit_percent"] = np.concatenate(percents)
    places = [part.places for part in parts if part.places is not None]
    return {key: rows[order] for key, rows in arrays.items()} | {
        **({"place": np.concatenate(places)} if places else {}),
        "file_name": np.array([part.file for part in parts for _ in part.channels]),
        "channel": np.array([channel for part in parts for channel in part.channels]),
    }


def _fit_window(window: windows.Window, sharing: int, settings: Settings) -> Iterator[Any]:
    """For each order in use: its rows, their fits, and whether a limit kept that order down."""
    options, everyone = settings.fit, np.arange(len(window.values))
    if settings.equalizer:
        yield everyone, correcting.fit(window.target(options), settings.equalizer), everyone < 0
        return
    if options.passive:
        yield from network_runs.fit(window, sharing, options)
        return
    # A batch of one would compile a program of its own. Fitting a member twice is usually quicker.
    least = 2 if window.values.shape[-1] * options.width**2 < _CHEAP_WORK else 1

    def on_rows(function: Any, rows: np.ndarray, *degrees: int) -> tuple[Any, Any]:
        index = rows.reshape(-1, sharing) if sharing > 1 else np.resize(rows, max(len(rows), least))
        found = function(window.rows(index).target(options), *degrees, sharing > 1, options)
        return found, np.unravel_index(np.arange(len(rows)), index.shape)

    if options.order == "auto":
        selection, places = on_rows(_select, everyone)
        orders, is_cramped = (x[places] for x in selection)
    else:
        orders, is_cramped = np.full(len(everyone), options.order), np.zeros(len(everyone), bool)
    for order in np.unique(orders).tolist():
        rows = everyone[orders == order]
        nb = order if options.zeros is None else options.zeros
        _compile_sections_ahead(window, len(rows), nb, order, options)
        fit, places = on_rows(_call, rows, nb, order)
        yield rows, fit[places], is_cramped[rows]


def _compile_sections_ahead(
    window: windows.Window, count: int, nb: int, na: int, options: FitOptions
) -> None:
    """The fit's own compilation leaves a core idle."""
    real = np.dtype(np.float32 if options.precision == "single" else np.float64)
    number, each = np.result_type(real, 1j) if window.is_complex else real, np.ones(min(count, 2))
    sections = np.zeros((len(each), *((na,) if window.is_complex else ((na + 1) // 2, 3))), number)
    numerator, is_analog = np.zeros((len(each), nb + 1), number), window.kind == "analog"
    jp.Model._of(sections, numerator, na, each, each, is_analog)._cascades(only_compile=True)


def _bound(options: FitOptions) -> dict[str, Any]:
    radius = options.max_radius
    return {} if radius is None else {"max_radius": None if radius == "none" else radius}


def _select(target: Any, shared: bool, options: FitOptions) -> Any:
    goal: dict[str, Any] = {"max_order": options.max_order, "error_db": options.error_db}
    guard = not options.no_guard
    chosen = jp.select_order(target, **goal, shared_poles=shared, guard=guard, **_bound(options))
    limit = options.max_order or order_limit(target, shared)
    return chosen.order, is_at_limit(chosen, limit, options.error_db)


def _call(target: Any, nb: int, na: int, shared: bool, options: FitOptions) -> Any:
    named = _bound(options)
    named |= {"steps": options.steps, "tolerance": options.tolerance, "shared_poles": shared}
    if options.method == "steiglitz-mcbride":
        return jp.steiglitz_mcbride(target, nb, na, **named)
    if options.method != "fit":
        return _judged(getattr(jp, options.method)(target, nb, na), target)
    optimizer = _optimizer(options.optimizer, options.learning_rate)
    named |= {"norm": options.norm, "loss": _loss(options.loss, target), "starts": options.starts}
    return jp.fit(target, nb, na, optimizer=optimizer, guard=not options.no_guard, **named)


def _judged(found: Any, target: Any) -> Any:
    """A linear method's coefficients as a `Fit`, with their solution error."""
    model = jp.Model.from_ba(found.b, found.a, fs=target.fs)._replace(delay=found.delay)
    if isinstance(target, jp.ImpulseResponse):
        wanted, fitted = target.h, model.impulse_response(target.h.shape[-1])
    else:
        wanted, fitted = target.H, model.frequency_response(target.f)
    weights = 1.0 if target.weights is None else target.weights
    with np.errstate(all="ignore"):  # An unstable filter's error may overflow.
        error, energy = (
            np.linalg.norm(np.where(weights > 0, x, 0).astype(complex) * weights**0.5, axis=-1)
            for x in (fitted - wanted, wanted)
        )
        error_db = np.where(error == 0, -np.inf, 20 * np.log10(error / energy))
    error_db = np.where(found.ok, np.where(np.isnan(error_db), np.inf, error_db), 0)
    steps = np.zeros_like(found.status)
    return jp.Fit(model, error_db, found.status, steps, peak_db=peak_db(model, target))


@functools.cache  # The same object each time, so that its compiled program is found again.
def _optimizer(name: str | None, learning_rate: float) -> Any:
    if name is None:
        return None
    if name == "levenberg-marquardt":
        optimizer = jp.levenberg_marquardt()
    else:
        optimizer = optax.adam(learning_rate) if name == "adam" else optax.lbfgs()
    keys.known_as(optimizer, f"{name} {learning_rate!r}")
    return optimizer


def _loss(name: str | None, target: Any) -> Any:
    if name is None:
        return None
    timed = isinstance(target, jp.ImpulseResponse | jp.InputOutput)
    return _log_spectral_in_time if timed else _log_spectral


def _log_spectral(fitted: Any, wanted: Any) -> Any:
    """The mean squared difference of levels in dB, above a floor 100 dB under the peak."""
    fitted, wanted = (jnp.real(x * jnp.conj(x)) for x in (fitted, wanted))
    floor = _SPECTRUM_FLOOR * wanted.max() + jnp.finfo(wanted.dtype).tiny
    return jnp.mean((10 * jnp.log10((fitted + floor) / (wanted + floor))) ** 2)


def _log_spectral_in_time(fitted: Any, wanted: Any) -> Any:
    return _log_spectral(*(jnp.fft.fft(x, 2 * x.shape[-1]) for x in (fitted, wanted)))


def _as_arrays(fits: Sequence[Any]) -> store.Piece:
    def column(value_of: Any) -> np.ndarray:
        return np.concatenate([np.broadcast_to(value_of(fit), fit.model.shape) for fit in fits])

    is_analog = fits[0].model.is_analog
    # `Model.sos` would warn of places in this call; the command names the members at its end.
    if isinstance(fits[0], jp.Equalizer):
        converted, own = (
            [correcting.sections(x) for x in fits],
            list(map(correcting.band_arrays, fits)),
        )
    else:
        converted, own = [fit.model._cascades() for fit in fits], [{}]
    if isinstance(fits[0], jp.NetworkFit):
        own = [network_runs.as_arrays(fits)]
    if isinstance(fits[0], PlantFit):
        own = [plants.as_arrays(fits)]
    cascades, misses = zip(*converted, strict=True)
    return {
        **{key: np.concatenate([part[key] for part in own]) for key in own[0]},
        "status": column(lambda fit: fit.status),
        "error_db": column(lambda fit: fit.error_db),
        "rms_db": column(lambda fit: np.nan if fit.rms_db is None else fit.rms_db),
        "peak_db": column(lambda fit: np.nan if fit.peak_db is None else fit.peak_db),
        "steps": column(lambda fit: fit.steps),
        "nb": column(lambda fit: fit.model.nb),
        "na": column(lambda fit: fit.model.na),
        "fs": column(lambda fit: np.nan if is_analog else fit.model.fs),
        "delay": column(lambda fit: fit.model.delay),
        "num_sections": np.concatenate([np.full(len(sos), sos.shape[1]) for sos in cascades]),
        "sos": store.stack_sections(cascades, is_analog),
        "sos_misses": np.concatenate(misses),
        **models.pack([fit.model for fit in fits]),
    }
