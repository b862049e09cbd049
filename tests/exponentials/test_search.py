"""Modes of an unknown number, in a band, and in frequency responses."""

import jax
import numpy as np
import pytest
from scipy import io, signal

import jaxprony as jp
from jaxprony._jobs.modes.onsets import find_onsets
from tests.records import KNOCK, column, knock, noise, plate, ringing

T = np.arange(1000) / 2000


def scores(modes, f, rate):
    """The errors of the mode nearest `f` in each member, in its standard errors."""
    rows = [min(modes[k].table(), key=lambda x: abs(x.frequency - f)) for k in range(*modes.shape)]
    return np.array(
        [
            [(x.frequency - f) / x.frequency_std, (x.decay_rate - rate) / x.decay_rate_std]
            for x in rows
        ]
    )


def are_honest(z):
    return 0.8 < np.sqrt(np.mean(z**2)) < 1.2 and np.mean(abs(z) < 2) > 0.89


@pytest.mark.newest
def test_each_member_gets_its_own_number_of_modes():
    y = np.array([ringing(T, KNOCK[:k]) + noise(k, 1000, 0.01) for k in range(4)] + [T * np.nan])
    found = jp.fit_exponentials(y, "auto", fs=2000)
    assert found.order.tolist() == [0, 2, 4, 6, 0]
    assert found.ok.tolist() == [True] * 4 + [False]
    assert column(found[3], "frequency") == pytest.approx([110, 205, 395], rel=1e-3)
    assert column(found[3], "decay_rate") == pytest.approx([12, 20, 35], rel=0.02)
    assert np.std(found.evaluate(T)[:4] - y[:4]) < 0.0103


@pytest.mark.parametrize("seed", range(4))
def test_data_with_little_or_no_noise_gives_its_modes_alone(seed):
    rng = np.random.default_rng(seed)
    f = 150 * np.arange(1, seed + 3) + rng.uniform(-50, 50, seed + 2)
    y = sum(
        ringing(T, [(rng.uniform(0.1, 1), rng.uniform(2, 40), x)], rng.uniform(0, 6)) for x in f
    )
    forms = [y, y.astype(np.float32), [float(f"{x:.6g}") for x in y], y + noise(0, 1000, 1e-6)]
    found = jp.fit_exponentials(np.array(forms), "auto", fs=2000)
    assert column(found, "frequency") == pytest.approx(np.tile(f, 4), abs=1e-3)


@pytest.mark.parametrize("a", [[1], [1, -0.9]], ids=["white", "coloured"])
@pytest.mark.newest
def test_noise_alone_has_no_modes(a):
    y = signal.lfilter([1], a, noise(5, (30, 1500), 1))[:, 500:]
    assert np.mean(jp.fit_exponentials(y, "auto").order == 0) >= 0.9


def test_a_bent_decay_is_one_mode_and_twins_are_two():
    bend = 1 - np.exp(-32 * T)
    bent = np.exp(-16 * T - 0.3 * bend) * np.cos(2 * np.pi * (400 * T + bend / 8))
    twins = ringing(T, [(1, 16, 400), (0.7, 16, 404)])
    found = jp.fit_exponentials(np.array([bent, twins]) + noise(0, 1000, 1e-3), "auto", fs=2000)
    assert column(found[0], "frequency") == pytest.approx([401], abs=1)
    assert column(found[1], "frequency") == pytest.approx([400, 404], abs=0.05)


def test_a_band_is_not_disturbed_by_a_strong_mode_beside_it():
    y = ringing(T, [(30, 12, 185), (0.7, 20, 205), (30, 35, 395)]) + noise(0, (80, 1000), 0.02)
    for order in 2, "auto":
        found = jp.fit_exponentials(y, order, fs=2000, band=(195, 300))
        assert np.mean(found.order == 2) >= 0.9
        assert are_honest(scores(found, 205, 20))


def test_standard_errors_hold_in_coloured_noise():
    y = ringing(T, KNOCK) + signal.lfilter([1], [1, -0.8], noise(1, (60, 1200), 0.01))[:, 200:]
    found = jp.fit_exponentials(y, "auto", fs=2000)
    assert are_honest(np.r_[scores(found, 110, 12), scores(found, 395, 35)])


@pytest.mark.newest
def test_a_frequency_response_gives_its_modes():
    f, poles = np.linspace(20, 500, 500), np.array([-d + 2j * np.pi * x for _, d, x in KNOCK])
    s = 2j * np.pi * f[:, None]
    H = np.sum(1 / (s - poles) + 1 / (s - poles.conj()), axis=1)
    H = H + noise(0, (40, 500), 1e-4) + 1j * noise(1, (40, 500), 1e-4)
    found = jp.fit_exponentials(jp.AnalogResponse(H, f), "auto")
    assert np.mean(found.order == 6) >= 0.9
    assert column(found[0], "amplitude") == pytest.approx([2, 2, 2], rel=0.02)
    assert are_honest(np.r_[scores(found, 110, 12), scores(found, 395, 35)])


@pytest.mark.slow
def test_a_hundred_modes_and_those_of_a_band():
    y, f = plate()
    assert column(jp.fit_exponentials(y, "auto", fs=16000), "frequency") == pytest.approx(
        f, abs=0.1
    )
    inside = jp.fit_exponentials(y, "auto", fs=16000, band=(1000, 2000))
    assert column(inside, "frequency") == pytest.approx(f[(f > 1000) & (f < 2000)], abs=0.1)


@pytest.mark.slow
def test_a_hammer_test_gives_each_strong_mode_once(data):
    file = data / "ringdown/vibrationtesting_case1.mat"
    record = jp.fit_exponentials(io.loadmat(file)["Time_chan_2"].ravel(), "auto", fs=1280)
    response = jp.fit_exponentials(jp.read(file, variable="Hf_chan_2", kind="analog"), "auto")
    for found, peaks in (record, [34.05, 212.1, 579]), (response, [34.05, 212.1]):
        for f in peaks:
            (near,) = [x for x in column(found, "frequency") if abs(x - f) < 15]
            assert near == pytest.approx(f, abs=0.2)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"band": (100, 1500)}, ValueError, "half"),
        ({"band": (300, 100)}, ValueError, "band"),
        ({"t": np.r_[T[:5], T[4:-1]]}, ValueError, "repeat"),
        ({"t": T[::-1]}, ValueError, "backwards"),
    ],
)
def test_bad_options_name_their_cause(options, error, words):
    with pytest.raises(error, match=words):
        jp.fit_exponentials(
            ringing(T, KNOCK), 2, **({"fs": 2000} if "band" in options else {}), **options
        )


def test_a_search_under_jit_says_why_it_cannot():
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda y: jp.fit_exponentials(y, "auto"))(T)


@pytest.mark.parametrize("silence", [30, 480, 3000])
def test_the_onset_follows_the_silence(silence):
    for seed in range(5):
        y = 3 + knock(silence, seed)
        assert 0 <= find_onsets(y[None], np.arange(len(y)))[0] - silence <= 2


@pytest.mark.parametrize("level", [0, 1e-3, 3e-2])
def test_a_record_that_starts_at_once_has_no_onset(level):
    rng = np.random.default_rng(0)
    curves = [
        np.exp(-8 * T),
        1 - np.exp(-20 * T),
        T * np.exp(-20 * T) * 50,
        0 * T,
        np.exp(6 * T) / 20,
    ]
    for rate, f in zip(rng.uniform(-8, 40, 200), 10 ** rng.uniform(0, 2.9, 200), strict=True):
        curves.append(ringing(T, [(1, rate, f)], rng.choice([0, np.pi / 2, rng.uniform(0, 6)])))
    onsets = find_onsets([y + noise(k, 1000, level) for k, y in enumerate(curves)], T)
    assert np.flatnonzero(onsets).tolist() == []
