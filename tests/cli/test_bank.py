"""From a fit with shared poles to a renderer in C, which SciPy judges on the stored sections."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import signal

from tests.cli.bank import HAS_COMPILERS, Renderer

TESTS = Path(__file__).parents[1]
SOURCES = np.array([[0, 0, 1.25], [90, 0, 1.25], [337.5, -40, 1.25]])
X = np.random.default_rng(0).normal(size=600).astype(np.float32)
needs_compilers = pytest.mark.skipif(not HAS_COMPILERS, reason="needs C and C++ compilers")


def through_sections(folder="out"):
    pieces = sorted(Path(folder, "pieces").glob("*.npz"))
    return np.array([signal.sosfilt(sos, X) for path in pieces for sos in np.load(path)["sos"]])


@pytest.fixture
def head():
    """Three directions with the same poles. One ear has a NaN, and member i is i samples late."""
    a, zeros = signal.butter(4, 0.4)[1], np.random.default_rng(1).uniform(-1, 1, (6, 4))
    h = [signal.lfilter([2, *b], a, signal.unit_impulse(80, i + 2)) for i, b in enumerate(zeros)]
    h = np.reshape(h, (3, 2, 80))
    h[1, 1, 9] = np.nan
    with h5py.File("head.sofa", "w") as file:
        file.update({"Data.IR": h, "Data.SamplingRate": [48000], "SourcePosition": SOURCES})
        file["Data.Delay"] = [[10, 20.5]]
    return h


@needs_compilers
def test_one_bank_serves_every_direction_and_switches_without_a_transient(fit, head):
    outcome = fit("head.sofa --shared-poles --share-across file --export bank")
    assert (
        outcome.code == 0 and "6 filters in 1 bank" in outcome.out and "lie in" not in outcome.err
    )
    render, wanted = Renderer("out"), through_sections()
    facts = render.facts
    assert render.names[5] == "head.sofa:[2,1] az 337.5 el -40 right" and render.latency == 0
    assert (facts["ok"], facts["receiver"]) == ([1, 1, 1, 0, 1, 1], [0, 1] * 3)
    assert (facts["delay"], facts["fs"]) == ([10, 21.5, 12, 23.5, 14, 25.5], [48000] * 6)
    places = np.transpose([facts[key] for key in ("azimuth", "elevation", "distance")])
    np.testing.assert_array_equal(places, SOURCES.repeat(2, axis=0))
    assert not render(X, 3).any()

    n = np.arange(len(X))
    one, other = n // 7 % 6, n // 50 % 6
    np.testing.assert_allclose(render(X, one)[0], wanted[one, n], atol=1e-5)
    mean = (wanted[one, n] + wanted[other, n]) / 2
    np.testing.assert_allclose(render(X, one, other)[0], mean, atol=1e-5)
    np.testing.assert_allclose(render(X, 4)[1], np.r_[[0] * 14, wanted[4, :-14]], atol=1e-5)


@needs_compilers
def test_each_group_has_its_own_bank(fit, cli, head):
    np.save("plain.npy", head[0] * 0.9 ** np.arange(80))
    assert fit("head.sofa plain.npy --shared-poles --export none").code == 0
    outcome = cli("export out --format bank")
    assert outcome.code == 0 and "directions of head.sofa lie in 3 banks" in outcome.err
    render = Renderer("out")
    assert render.facts["bank"] == [0, 0, 1, 1, 2, 2, 3, 3] and render.facts["size"] == [2] * 8
    assert render.facts["first"] == [0, 0, 2, 2, 4, 4, 6, 6]
    assert render.facts["receiver"][4:] == [0, 1, -1, -1]
    np.testing.assert_allclose([render(X, k)[0] for k in range(8)], through_sections(), atol=1e-5)


@needs_compilers
def test_a_folder_of_release_0_2_gives_its_banks(cli):
    """That release wrote the folder, so never rewrite it."""
    shutil.copytree(TESTS / "results" / "shared_poles_0_2", "out")
    assert cli("export out --format bank").code == 0
    render = Renderer("out")
    assert render.facts["bank"] == [0, 0, 1, 1]
    np.testing.assert_allclose([render(X, k)[0] for k in range(4)], through_sections(), atol=2e-5)


@pytest.mark.parametrize(
    "line, cause",
    [
        ("fit h.npy --order 4", "--shared-poles"),
        ("fit complex.npy --order 4 --shared-poles", "complex"),
        ("fit spectrum.npz --kind analog --order 4 --shared-poles", "analog"),
        ("eq spectrum.npz --filters 2 --fs 48000", "equalizers share none"),
    ],
)
def test_a_run_that_has_no_bank_is_refused_before_any_fit(cli, responses, line, cause):
    h = responses(2)
    np.save("h.npy", h)
    np.save("complex.npy", h * 1j)
    np.savez("spectrum.npz", H=np.fft.fft(h[0]), f=np.geomspace(20, 2e4, 80))
    assert cli(f"{line} --export bank --out out").refused("a bank holds", cause)
    assert not list(Path().glob("out/pieces/*"))


@pytest.mark.parametrize("folder", ["release_0_1/real", "release_0_2/filters"])
def test_a_stored_run_without_shared_poles_is_refused(cli, folder):
    shutil.copytree(TESTS / folder, "out")
    assert cli("export out --format bank").refused("--shared-poles")
