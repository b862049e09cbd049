"""The bank header of filters that are written down, not fitted, and so can be awkward."""

import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from jaxprony._cli import finishing
from jaxprony._jobs import table
from jaxprony._jobs.filters.outputs import banks, models
from jaxprony._jobs.filters.outputs.results import FilterResults
from tests.cli.bank import HAS_COMPILERS, Renderer
from tests.results.conftest import HOSTILE

X = np.random.default_rng(0).normal(size=20_000).astype(np.float32)
needs_compilers = pytest.mark.skipif(not HAS_COMPILERS, reason="needs C and C++ compilers")


@pytest.fixture
def export(tmp_path):
    """Writes models of one batch axis as a run of one piece, and exports it."""

    def write(*batches, **changes):
        nb = np.array([model.nb for model in batches for _ in model])
        piece = {"file_name": "a", "channel": "", "status": 0, "delay": 0.0} | changes
        piece = {key: np.broadcast_to(value, len(nb)) for key, value in piece.items()}
        folder = table.folder_at(tmp_path)
        manifest = {"shape": [len(nb)], "analog": False, "complex": False, "piece_starts": [0]}
        folder.write_manifest(manifest | {"settings": {}, "versions": {}, "inputs": []})
        folder.write_piece(0, piece | {"nb": nb} | models.pack(batches))
        results = FilterResults(folder)
        finishing.write_exports(results, ["bank"], lambda _: None)
        return results

    return write


def error_db(found, wanted):
    return 20 * np.log10(np.linalg.norm(found - wanted) / np.linalg.norm(wanted) + 1e-20)


def gains(*values):
    return jp.Model.from_ba(np.array(values)[:, None], [1.0])


@needs_compilers
def test_banks_of_unlike_degrees_share_a_header(export, tmp_path):
    rng, degrees = np.random.default_rng(0), [(3, 3), (7, 4), (2, 5), (0, 3), (2, 0), (3, 3)]
    filters = [
        (rng.normal(size=(2, nb + 1)), signal.butter(na, rng.uniform(0.1, 0.9))[1])
        for nb, na in degrees
    ]
    assert not export(*(jp.Model.from_ba(*one) for one in filters)).warnings
    render = Renderer(tmp_path)
    assert render.facts["bank"] == [k // 2 for k in range(12)]
    for k, wanted in enumerate(signal.lfilter(b, a, X) for rows, a in filters for b in rows):
        assert error_db(render(X, k)[0], wanted) < -115


@needs_compilers
def test_poles_near_either_end_of_the_band_survive_float32(export, tmp_path):
    low = signal.butter(4, 10, fs=96000, output="sos")
    cascades = np.array([low, low * [1, -1, 1, 1, -1, 1]])
    assert not export(jp.Model.from_sos(cascades)).warnings
    render = Renderer(tmp_path)
    for k, sos in enumerate(cascades):
        assert error_db(render(X, k)[0], signal.sosfilt(sos, X)) < -100


def test_rounding_keeps_stable_sections_stable():
    rng = np.random.default_rng(0)
    radius, angle = 1 - 10 ** rng.uniform(-12, -5, 1000), rng.uniform(0, np.pi, 1000)
    cosine, sine = radius * np.cos(angle), radius * np.sin(angle)
    a = np.transpose([[cosine, sine], [-sine, cosine]])
    side, rest, _ = banks._in_single(a)
    rounded = side[:, None, None] * np.eye(2) + rest
    assert rest.dtype == np.float32 and abs(np.linalg.eigvals(rounded)).max() < 1
    np.testing.assert_allclose(rounded, a, atol=1e-6)


def test_poles_that_float32_cannot_hold_get_a_warning(export):
    sos = [[1, 0, 0, 1, -1, 1 - 1e-9], [1, 0, 0, 1, 0, 0.5]]
    (warning,) = export(jp.Model.from_sos([sos])).warnings
    assert "1 of 1 banks" in warning and "--max-radius" in warning


@needs_compilers
def test_any_delay_is_rendered_behind_the_latency(export, tmp_path):
    delays = [-3, 0, 0.5, 2.25, 45.9, np.nan]
    export(gains(*[1.0] * 6), delay=delays, status=[0] * 5 + [3])
    render, f = Renderer(tmp_path), np.linspace(0, 0.35, 50)
    assert render.latency == 10 and not render(X, 5).any()
    for k, delay in enumerate(delays[:5]):
        found = signal.freqz(render(signal.unit_impulse(200), k)[1], 1, f, fs=1)[1]
        wanted = np.exp(-2j * np.pi * f * (delay + 10))
        np.testing.assert_allclose(found, wanted, atol=10 ** (-55 / 20) if delay % 1 else 1e-9)


@needs_compilers
def test_names_stay_text_and_a_bank_has_one_rate(export, tmp_path):
    export(gains(1.0), gains(2.0)._replace(fs=8000.0), file_name=HOSTILE, channel="*/")
    render = Renderer(tmp_path)
    assert render.names == [f"{name}:*/" for name in HOSTILE]
    assert (render.facts["bank"], render.facts["fs"]) == ([0, 1], [1, 8000])


@pytest.mark.parametrize(
    "gain, delay, cause", [(1e60, 0, "gain of a"), (1e-60, 0, "gain of a"), (1.0, 1e9, "delay")]
)
def test_numbers_beyond_float32_are_refused(export, tmp_path, gain, delay, cause):
    (refusal,) = export(gains(gain), delay=float(delay)).refusals
    assert cause in refusal and not (tmp_path / "sections_bank.h").exists()
