"""Rows and columns that look like something else."""

import numpy as np
import pytest

import jaxprony as jp
from jaxprony._readers import open_source
from tests.readers.tables import FS, A, F, T, Y, db, deg, write


def for_modes(path):
    with open_source(path, for_modes=True) as source:
        assert source.kind == "impulse" and source.caution is None
        return source.uneven_times, source.whole().h


@pytest.mark.parametrize("header", ["Time (s),G", "t,g", ""])
@pytest.mark.parametrize("count", [6, 13, 60])
def test_a_first_row_of_0_and_1_is_a_sample(tmp_path, header, count):
    t = np.r_[0, np.geomspace(1e-3, 100, count)]
    G = 0.5 * np.exp(-50 * t) + 0.5 * np.exp(-t / 20)
    path = write(tmp_path, header, *([f"{x:.9g}" for x in column] for column in (t, G)))
    np.testing.assert_allclose(for_modes(path), [t, G], rtol=1e-8)


def test_a_row_that_numbers_the_columns_is_told_of(tmp_path):
    with pytest.warns(UserWarning, match=r"line 1 \('0,1'\) taken as the columns' numbers"):
        np.testing.assert_array_equal(jp.read(write(tmp_path, "0,1", T, Y)).h, Y)


@pytest.mark.parametrize("ends", [(1e-6, 1e-2), (1e-4, 10), (0.1, 5e3), (1, 1e5)])
def test_times_at_equal_ratios_are_times_to_modes(tmp_path, ends):
    t = np.geomspace(*ends, 40)
    y = -120 * np.exp(-t / t[25])
    np.testing.assert_array_equal(for_modes(write(tmp_path, "", t, y)), [t, y])


@pytest.mark.parametrize("row", [0, 1, 30, 59])
@pytest.mark.parametrize("fault", ["lost", "doubled", "empty", "zero"])
@pytest.mark.parametrize("f", [np.linspace(9000, 4000, 60), F[::-1]], ids=["even", "ratios"])
def test_a_falling_sweep_with_a_bad_row_is_still_asked_about(tmp_path, f, fault, row):
    H, rows = 1 / (1 + 1j * f / 1700), np.arange(60)
    rows = {"lost": np.delete(rows, row), "doubled": np.insert(rows, row, row)}.get(fault, rows)
    f = np.where(np.arange(60) == row, {"empty": np.nan, "zero": 0}.get(fault, f), f)
    with pytest.raises(ValueError, match=r"column 0 falls.*--frequency-from"):
        jp.read(write(tmp_path, "", f[rows], abs(H)[rows], deg(H)[rows]))


@pytest.mark.parametrize("other", ["rt60_ms", "RT60 (s)", "Humidity (%)", "Distance (m)"])
def test_another_quantity_beside_a_level_is_no_curve(tmp_path, other):
    path = write(tmp_path, f"frequency_hz,spl_db,{other}", F, 80 + db(A), 800 - F / 50)
    np.testing.assert_allclose(jp.read(path, fs=FS).magnitude, 1e4 * abs(A))


@pytest.mark.parametrize("other", ["averages", "C50", "quality"])
def test_an_unknown_column_beside_a_level_asks_for_columns(tmp_path, other):
    path = write(tmp_path, f"frequency_hz,spl_db,{other}", F, 80 + db(A), 800 - F / 50)
    with pytest.raises(ValueError, match="--columns") as refusal:
        jp.read(path, fs=FS)
    assert "--magnitude-unit" not in str(refusal.value)
    np.testing.assert_allclose(jp.read(path, fs=FS, columns=["spl_db"]).magnitude, 1e4 * abs(A))


def test_a_title_of_three_words_does_not_hide_a_phase(tmp_path):
    path = write(tmp_path, "Kitchen woofer yesterday", F, db(A), deg(A))
    with pytest.warns(UserWarning, match="'yesterday' is taken as a second magnitude.*--kind"):
        jp.read(path, fs=FS)
    np.testing.assert_allclose(jp.read(path, fs=FS, kind="frequency").H, A)


def test_sample_files(data):
    folder = data / "made/untidy"
    t, G = for_modes(folder / "first_row_zero_one.csv")
    assert (len(G), t[0], G[0]) == (14, 0, 1)
    t, y = for_modes(folder / "log_spaced_times.csv")
    assert np.log((y[0] - y[-1]) / (y[20] - y[-1])) / (t[20] - t[0]) == pytest.approx(20, rel=1e-3)
    with pytest.raises(ValueError, match=r"column 0 falls.*--kind"):
        jp.read(folder / "falling_sweep_with_gap.csv")
    curve = folder / "curve_with_other_column.csv"
    levels = np.loadtxt(curve, delimiter=",", skiprows=1)[:, 1]
    np.testing.assert_allclose(db(jp.read(curve, fs=FS).magnitude), levels)
