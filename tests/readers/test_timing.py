import numpy as np
import pytest

from jaxprony._readers.timing import rate_of


def printed(times, form):
    return np.array([float(format(t, form)) for t in times])


@pytest.mark.parametrize("form", [".5f", ".6f", ".9f", ".4e", ".6g"])
@pytest.mark.parametrize("fs", [3000, 25600, 44100, 48000, 96000])
def test_rounded_times_give_the_exact_rate(fs, form):
    assert rate_of(printed(np.arange(1000) / fs - 0.002, form)) == fs


def test_any_rate_is_found_to_a_fraction_of_the_rounding():
    random = np.random.default_rng(0)
    for fs in 10 ** random.uniform(2, 4.6, 40):
        times = printed(np.arange(500) / fs + random.uniform(-1, 1), ".5f")
        assert abs(1 / rate_of(times) - 1 / fs) * 500 < 1e-5


def test_single_precision_times():
    times = (np.arange(100_000) / 51200).astype(np.float32)
    assert rate_of(times) == 51200
    assert rate_of(times.astype(float)) == 51200
    assert rate_of(np.arange(4096, dtype=np.float32) * np.float32(1 / 3000)) == 3000


def test_a_clock_slower_than_the_samples():
    assert rate_of(np.floor(np.arange(600) / 10 + 0.35)) == 10


def test_a_stated_rate_is_taken_only_if_the_times_allow_it():
    times = printed(np.arange(50) / 12345.678, ".5f")
    assert rate_of(times, stated=12345.678) == 12345.678
    assert rate_of(times, stated=1e9) == pytest.approx(12345.678, rel=1e-3)


@pytest.mark.parametrize("length", [6, 20, 1000])
@pytest.mark.parametrize(("fs", "form"), [(1000, ".3f"), (500, ".3f"), (48000, ".5f"), (1, ".0f")])
def test_a_lost_or_doubled_row_is_not_rounding(fs, form, length):
    times = printed(np.arange(length) / fs, form)
    for row in (1, length // 2, length - 2):
        for spoilt in (np.delete(times, row), np.insert(times, row, times[row])):
            with pytest.raises(ValueError, match="uneven"):
                rate_of(spoilt)


def test_jitter_and_drift_are_uneven():
    n = np.arange(300)
    for times in (n + np.random.default_rng(1).normal(0, 0.02, 300), n + 1e-5 * n**2, -1.0 * n):
        with pytest.raises(ValueError, match="uneven"):
            rate_of(printed(times / 1000, ".9f"))
