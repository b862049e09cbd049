"""The Q31 header, judged by a simulation of its arithmetic to the last bit."""

import numpy as np
import pytest
from scipy import signal

from jaxprony._cli import finishing
from jaxprony._jobs.filters.outputs.results import FilterResults
from tests.audio.cookbook import biquad
from tests.results import cmsis

pytestmark = cmsis.needs_compiler

FS = 48000
GOOD = signal.butter(2, 0.1, output="sos")
BANDS = [("low_shelf", 60, 9, 0.7), ("peak", 120, -12, 4), ("peak", 3000, 15, 8)]
HARD = {
    "sharp": signal.ellip(12, 0.5, 90, 0.05, output="sos"),
    "narrow": signal.cheby1(5, 1, [900, 1100], "bandpass", fs=FS, output="sos"),
    "rumble": signal.butter(6, 100, "highpass", fs=FS, output="sos"),
    "bands": np.array([biquad(*band, FS) for band in BANDS]),
    "loud": signal.butter(8, 0.3, output="sos") * [40, 40, 40, 1, 1, 1],
}


def export(folder):
    results = FilterResults(folder)
    finishing.write_exports(results, ["q31"], lambda _: None)
    return results


def test_the_header_keeps_places_names_and_delays(write_run, cascades):
    folder = write_run()
    results = export(folder)
    assert results.warnings == results.refusals == []
    x = np.random.default_rng(0).uniform(-1, 1, 500)
    for index, (one, sos, name) in enumerate(
        zip(cmsis.compiled(folder.path), *cascades, strict=True)
    ):
        assert (one.name, one.ok, one.fs, one.delay) == (f"{name}:-left", index != 1, FS, 2.5)
        wanted = signal.sosfilt(sos, x) * 10 ** (one.gain_db / 20)
        np.testing.assert_allclose(one.play(x)[0], wanted, atol=1e-6)


@pytest.mark.parametrize("name", HARD)
def test_no_input_overflows_and_the_noise_is_as_reported(write_run, name):
    sos, n = HARD[name], np.arange(FS // 2)
    folder = write_run([sos] * 3)
    results = export(folder)
    one = cmsis.compiled(folder.path)[0]
    measured = one.measured_noise_db(sos)
    # The header's gain is a float, whose own rounding hides all below -120 dB.
    assert measured < -60 and abs(max(measured, -120) - max(one.noise_db, -120)) < 1
    assert f"noise {one.noise_db:.1f} dB" in results.remarks["q31"]

    angles = np.unique([0, np.pi, *(abs(np.angle(np.roots(a)[0])) for a in sos[:, 3:])])
    assert [one.play(np.cos(angle * n))[1] for angle in angles] == [0] * len(angles)
    # The signs of the reversed response drive the output as high as any input can.
    worst, overflows = one.play(np.sign(signal.sosfilt(sos, n == 0))[::-1])
    assert overflows == 0 and 0.9 < worst[-1] < 1


def test_the_simulation_sees_an_overflow(write_run):
    folder = write_run([HARD["sharp"]] * 3)
    export(folder)
    header = folder.path / "sections_q31.h"
    shift = int(cmsis.compiled(folder.path)[0].post_shift)
    header.write_text(header.read_text().replace(f", 1, 6, {shift},", f", 1, 6, {shift + 1},"))
    assert cmsis.compiled(folder.path)[0].play(np.ones(500))[1] > 0


def test_a_quiet_filter_is_not_made_louder_and_its_noise_is_warned_of(write_run):
    quiet = GOOD * [1e-6, 1e-6, 1e-6, 1, 1, 1]
    folder = write_run([quiet, GOOD, GOOD])
    (warning,) = export(folder).warnings
    one = cmsis.compiled(folder.path)[0]
    assert one.gain_db == 0 and abs(one.measured_noise_db(quiet) - one.noise_db) < 1
    assert "1 filters" in warning and f"({one.noise_db:.1f} dB)" in warning


@pytest.mark.parametrize(
    "poles, words",
    [
        ([-2 * np.cos(0.5), 1 - 1e-11], "rounding to Q31 makes a section unstable"),
        (np.poly([1 - 1e-5] * 2)[1:], "rounding to Q31 makes a section unstable"),
        ([-1.1, 0], "it is unstable"),
        ([-2 * np.cos(0.5), 1 - 1e-7], "rings for too long"),
    ],
)
def test_a_filter_that_q31_cannot_hold_is_refused_alone(write_run, poles, words):
    folder = write_run([np.array([[1, 0, 0, 1, *poles]]), GOOD, GOOD])
    (refusal,) = export(folder).refusals
    assert "1 of 3 filters" in refusal and words in refusal
    refused, _, kept = cmsis.compiled(folder.path)
    assert (refused.ok, kept.ok) == (0, 1) and not refused.play(np.ones(50))[0].any()
    assert kept.measured_noise_db(GOOD, seconds=1) < -120


def test_no_header_is_written_if_it_would_hold_no_filter(write_run):
    folder = write_run([np.array([[1, 0, 0, 1, 0, 1 - 1e-11]])] * 3)
    assert "is not written" in export(folder).refusals[0]
    assert not (folder.path / "sections_q31.h").exists()


@pytest.mark.parametrize("kind", ["analog", "complex"])
def test_other_kinds_are_refused_beforehand(write_run, kind):
    with pytest.raises(ValueError, match=kind):
        finishing.checked_exports(FilterResults, ["q31"], write_run(**{kind: True}).manifest)
