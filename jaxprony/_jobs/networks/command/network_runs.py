"""What the command does for networks: look at their files, fit them, and tell of them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxprony._cli.option_groups import FitOptions
from jaxprony._jobs.filters.command.windows import Window
from jaxprony._jobs.filters.outputs import models
from jaxprony._jobs.networks import scattering
from jaxprony._jobs.networks.call import Request, fit_networks
from jaxprony._jobs.networks.network_fit import NetworkFit
from jaxprony._limits import check_network_order
from jaxprony._store import store


def converted(source: Any, options: FitOptions) -> Any:
    """A whole file as S-parameters, if it holds others and a passive model is asked for."""
    found = options.passive and source.kind == "analog" and source.network()
    return (
        scattering.as_scattering(source.whole()) if found and found[0] not in (None, "s") else None
    )


def describe(source: Any, as_converted: Any) -> dict[str, Any] | None:
    """For the manifest. `z0` is None unless the model is of S-parameters against resistances."""
    if source.kind != "analog" or not (found := source.network()):
        return None
    parameter, z0, f = found
    if as_converted is not None:
        parameter, z0 = "s", as_converted.z0
    elif parameter is None:
        parameter, z0 = "s", np.full(source.shape[-1], scattering.USUAL_OHMS)
    return {
        "parameter": parameter,
        "z0": None if z0 is None else z0.tolist(),
        "f": np.unique(f.astype(float)).tolist(),
    }


def check(source: Any, as_converted: Any, options: FitOptions) -> str | None:
    """Refuse what --passive cannot fit. Returns a warning, if there is cause for one."""
    if source.kind != "analog":
        raise ValueError(
            f"--passive is for analog networks, but this is read as digital {source.kind} data"
        )
    scattering.check_square("--passive", source.shape)
    check_network_order("the order", options.degrees[1], source.shape[-1])
    if len(source.shape) > 2:  # Each gets a status of its own.
        return None
    found = scattering.activity(as_converted or scattering.as_scattering(source.whole()))
    if found.is_active:
        raise ValueError(
            f"{found.message()}. --shared-poles in place of --passive fits it as it is"
        )
    return found.message() if found.beyond_noise else None


def fit(window: Window, sharing: int, options: FitOptions) -> Iterator[tuple[Any, ...]]:
    """Rows of the window, their fits, and whether a limit kept their order down."""
    ports = round(sharing**0.5)
    index = np.arange(len(window.values)).reshape(-1, ports, ports)
    assert options.order is not None
    request = Request(options.order, True, options.error_db, options.max_order, not options.free_dc)
    for rows in index[:, None] if options.order == "auto" else [index]:
        found = fit_networks(scattering.as_scattering(window.rows(rows).target(options)), request)
        is_short = np.zeros(rows.shape, bool)
        is_short[:, 0, 0] = found.is_short
        yield (
            rows.ravel(),
            found.fit[np.unravel_index(np.arange(rows.size), rows.shape)],
            is_short.ravel(),
        )


def as_arrays(fits: Sequence[NetworkFit]) -> store.Piece:
    free = models.pack([fit.free_model for fit in fits])
    return {
        "free_sections": free["model_sections"],
        "free_numerator": free["model_numerator"],
        "network_error_db": np.concatenate([fit._network_error_db for fit in fits]),
        "free_error_db": np.concatenate([fit._free_error_db for fit in fits]),
    }
