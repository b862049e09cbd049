"""Fit stable IIR filters and sums of exponentials to thousands of responses at once."""

import importlib
from typing import Any

from jaxprony._version import __version__ as __version__

# Names load on first use, so that `jaxprony --help` does not wait for JAX. Type checkers and
# editors read __init__.pyi instead, so a new name goes into both.
_HOMES = {
    "_status": ["Status"],
    "_targets": [
        "ImpulseResponse",
        "InputOutput",
        "FrequencyResponse",
        "MagnitudeResponse",
        "AnalogResponse",
        "Target",
    ],
    "_linear": [
        "pade",
        "prony",
        "shanks",
        "frequency_sampling",
        "levy",
        "design_zeros",
        "linear_prediction",
    ],
    "_linear.coefficients": ["Coefficients", "Prediction"],
    "_model.model": ["Model", "Parameters"],
    "_model.modes": ["Modes"],
    "_model.mode_table": ["Table", "Row"],
    "_fitting.fit_result": ["Fit"],
    "_fitting.methods": ["steiglitz_mcbride", "refine", "fit"],
    "_fitting.order_search": ["select_order"],
    "_fitting.order_bracket": ["OrderSelection"],
    "_engine.steps.levenberg_marquardt": ["levenberg_marquardt"],
    "_equalizers.equalizer_call": ["fit_equalizer"],
    "_equalizers.equalizer": ["Equalizer"],
    "_networks.network_call": ["fit_network"],
    "_networks.network_fit": ["NetworkFit"],
    "_networks.passivity": ["passivity", "Passivity"],
    "_exponentials": ["fit_exponentials"],
    "_exponentials.fitted_modes": ["FittedModes"],
    "_relaxation.relaxation_call": ["fit_relaxation"],
    "_relaxation.series": ["Relaxation"],
    "_readers": ["read"],
    "_results": ["load_results"],
    "_example": ["kemar"],
}
_SUBMODULES = ["matlab", "plot"]
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"jaxprony.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'jaxprony' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"jaxprony.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*_HOME_OF, *_SUBMODULES])
