"""`modes` on inputs with two or more batch axes."""

from pathlib import Path

import numpy as np
import pytest

import jaxprony as jp

T = np.arange(160) * 12.5e-9 / 160
PULSE = np.exp(-0.5 * ((T - 1e-9) / 0.127e-9) ** 2)
LIFETIMES = np.linspace(1e-9, 3e-9, 120).reshape(10, 12)
MODES = "modes image.npz --order 1 --offset --noise poisson --out out"


def save_image(response):
    curves = 200 * np.exp(-T / LIFETIMES[..., None])
    means = np.apply_along_axis(np.convolve, -1, curves, response / response.sum())[..., :160] + 1
    counts = np.random.default_rng(0).poisson(means)
    counts[0, 0], counts[:, -1, 100] = 0, -1
    np.savez("image.npz", counts=counts, t=T)


def check_maps(tolerance):
    maps = np.load("out/maps.npz")
    assert maps["rates"].shape == maps["amplitudes"].shape == (10, 12, 1)
    is_blank = np.isnan(maps["rates"][..., 0])
    assert is_blank.sum() == 11 and is_blank[0, 0]
    assert np.all(maps["status"][:, -1] == jp.Status.NEGATIVE_COUNTS)
    assert 1 / maps["rates"][~is_blank, 0] == pytest.approx(LIFETIMES[~is_blank], rel=tolerance)
    return maps


def test_an_image_gives_maps_and_a_summary(cli):
    save_image(PULSE)
    np.save("pulse.npy", PULSE)
    outcome = cli(f"{MODES} --instrument-response pulse.npy")
    assert "10 x 12 pixels" in outcome.out and "11 blank" in outcome.out
    assert len(outcome.out.splitlines()) < 15
    maps = check_maps(0.1)
    assert np.nanmedian(maps["amplitudes"]) == pytest.approx(200, rel=0.02)
    assert Path("out/report.html").read_text().count("<img") == 2
    assert -jp.load_results("out").exponents[13, 0].real == maps["rates"][1, 1, 0]


@pytest.mark.slow
def test_without_a_response_all_pixels_begin_after_the_pulse(cli):
    save_image(PULSE)
    cli(f"{MODES} --no-figures")
    check_maps(0.12)


def test_a_response_that_does_not_belong_is_refused(cli):
    save_image(PULSE)
    responses = {"has 100": PULSE[:100], "all zero": 0 * PULSE, "one for each": [PULSE] * 3}
    for words, response in responses.items():
        np.save("pulse.npy", response)
        assert cli(f"{MODES} --instrument-response pulse.npy").refused(words)
