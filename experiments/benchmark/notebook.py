"""Ten ordinary calls on one response, to be timed as a whole process.

Its arguments are a .npy file with the response and, for SciPy's turn, the file of baselines.
Each side imports only what it uses.
"""

import runpy
import sys
from types import SimpleNamespace
from typing import Any

import numpy as np

_RATE = 44100
_FITS = [(256, 8, 8), (200, 16, 16), (200, 14, 14), (200, 10, 12)]
"""The length and the degrees of those between the first and the last."""


def _by_jaxprony() -> Any:
    import jaxprony as jp

    return SimpleNamespace(
        fit=lambda h, nb, na: jp.fit(jp.ImpulseResponse(h, fs=_RATE), nb, na).model,
        response=jp.Model.frequency_response,
        sections=jp.Model.sos,
        run=jp.Model.filter,
    )


def _by_scipy(baselines_file: str) -> Any:
    from scipy import signal

    return SimpleNamespace(
        fit=runpy.run_path(baselines_file)["fit"],
        response=lambda ba, f: signal.freqz(*ba, f, fs=_RATE),
        sections=lambda ba: signal.tf2sos(*ba),
        run=lambda ba, x: signal.lfilter(*ba, x),
    )


def main(response_file: str, baselines_file: str | None = None) -> None:
    h, noise = np.load(response_file), np.random.default_rng(0).normal(size=48000)
    tool = _by_scipy(baselines_file) if baselines_file else _by_jaxprony()
    tool.response(tool.fit(h, 16, 16), np.geomspace(100, 18000, 200))
    for length, nb, na in _FITS:
        tool.fit(h[:length], nb, na)
    model = tool.fit(h, 24, 24)
    tool.sections(model)
    for length in 48000, _RATE:
        tool.run(model, noise[:length])


if __name__ == "__main__":
    main(*sys.argv[1:])
