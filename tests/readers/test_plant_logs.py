"""Logs of a plant, as control systems and people write them."""

import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from tests.readers.spoiling import read_with_warnings
from tests.readers.tables import write

SECONDS = 60 * np.arange(40)
U = np.repeat([0.0, 100, 0, 100], 10)
Y = 20 + signal.lfilter([0, 0.02], [1, -0.8], U)
NAMES = "Time (s),Valve (%),Temperature (C)"


def check(path, warning=None, u=U, **options):
    target, warned = read_with_warnings(path, kind="input-output", **options)
    # Once mended, these times are even, and a second warning says so.
    warned = [one for one in warned if "--resample" not in one]
    assert [warning in one for one in warned] == [True] * bool(warning)
    np.testing.assert_allclose([target.u, target.y], [u, Y], atol=1e-9)
    assert target.fs == pytest.approx(1 / 60) and target.weights is None


@pytest.mark.parametrize(
    "names",
    [
        "Vin,Vout",
        "OP,PV",
        "TIC101.OP,TIC101.PV",
        "excitation,response",
        "Force (N),Acceleration (g)",
        "Heater output,Oven temperature",
        "Stellgröße,Istwert",
        "SP,PV",
        "u,Level",
        "Current,Output (V)",
    ],
)
def test_the_input_goes_by_its_name(tmp_path, names):
    source, output = names.split(",")
    check(write(tmp_path, f"Time (s),{source},{output}", SECONDS, U, Y))
    check(write(tmp_path, f"Time (s),{output},{source}", SECONDS, Y, U))


def test_arrays_go_by_their_names_too(tmp_path):
    np.savez(tmp_path / "a.npz", t=SECONDS, PV=Y, OP=U)
    check(tmp_path / "a.npz")


def test_a_set_point_is_no_output(tmp_path):
    check(write(tmp_path, "Time (s),SP,PV,OP", SECONDS, 20 + U / 10, Y, U))


def test_steps_in_the_second_of_two_nameless_channels_are_told_of(tmp_path):
    path = write(tmp_path, "Time (s),A,B", SECONDS, Y, U)
    with pytest.warns(UserWarning, match="only 'B' moves in steps.*--input-from"):
        np.testing.assert_array_equal(jp.read(path, kind="input-output").y, U)
    check(path, input_from="B")


@pytest.mark.parametrize("words", ["ON OFF", "True False", "open closed", "Ein Aus"])
def test_a_switch_is_an_input_of_0_and_1(tmp_path, words):
    states = np.where(U > 0, *words.split())
    check(write(tmp_path, "Time (s),Pump,Level", SECONDS, states, Y), u=U / 100)
    path = write(tmp_path, "Time (s),Level,Door,Pump", SECONDS, Y, states[::-1], states)
    check(path, u=U / 100, input_from="Pump")


@pytest.mark.parametrize("names", ["Q,Level,Alarm", "Power,Level,Heater", "OP,PV,Heater"])
def test_a_switch_does_not_displace_an_input_of_numbers(tmp_path, names):
    check(write(tmp_path, f"Time (s),{names}", SECONDS, U, Y, np.where(Y > 25, "ON", "OFF")))


def test_a_switch_may_drive_two_outputs(tmp_path):
    columns = SECONDS, Y, Y / 2, np.where(U > 0, "ON", "OFF")
    target = jp.read(write(tmp_path, "Time (s),A,B,Heater", *columns), kind="input-output")
    np.testing.assert_array_equal(target.y, [Y, Y / 2])
    with pytest.warns(UserWarning, match="only 'State' moves in steps.*--input-from"):
        jp.read(write(tmp_path, "Time (s),A,B,State", *columns), kind="input-output")


@pytest.mark.parametrize("row", [0, 5, 15, 39])
def test_a_missing_step_value_is_held(tmp_path, row):
    u = np.where(np.arange(40) == row, "", U.astype(str))
    check(write(tmp_path, NAMES, SECONDS, u, Y), "1 missing value of the input held")


def test_an_input_that_is_logged_when_it_changes_is_held(tmp_path):
    u = np.where(np.arange(40) % 10, "", U.astype(str))
    check(write(tmp_path, NAMES, SECONDS, u, Y), "36 missing values of the input held")


def test_a_missing_value_of_a_ramp_is_interpolated(tmp_path):
    ramp = 2.5 * np.arange(40)
    path = write(tmp_path, NAMES, SECONDS, np.where(ramp == 50, np.nan, ramp), Y)
    check(path, "interpolated", u=ramp)


@pytest.mark.parametrize("options", [{}, {"resample": True}, {"fs": 1 / 60}])
@pytest.mark.parametrize("steps", [[10], [10, 20, 30]])
def test_of_two_rows_at_a_step_the_later_counts(tmp_path, steps, options):
    before = np.subtract(steps, 1)
    columns = (
        np.insert(x, steps, x[rows]) for x, rows in ((SECONDS, steps), (U, before), (Y, steps))
    )
    check(write(tmp_path, NAMES, *columns), "left out for a later one", **options)


@pytest.mark.parametrize("options", [{}, {"resample": True}, {"fs": 1 / 60}])
@pytest.mark.parametrize("clock", ["seconds", "dates", "across midnight"])
def test_the_newest_row_may_come_first(tmp_path, clock, options):
    dates = (np.datetime64("2026-03-04T23:45:00") + SECONDS).astype(str)
    times = {"seconds": SECONDS, "dates": dates, "across midnight": [x[11:] for x in dates]}[clock]
    check(write(tmp_path, NAMES, times[::-1], U[::-1], Y[::-1]), "turned round", **options)


def test_sample_numbers_may_fall(tmp_path):
    path = write(tmp_path, "Sample,OP,PV", np.arange(40)[::-1], U[::-1], Y[::-1])
    check(path, "turned round", fs=1 / 60)


def test_an_array_may_have_its_newest_sample_first(tmp_path):
    np.savez(tmp_path / "a.npz", t=SECONDS[::-1], u=U[::-1], y=Y[::-1])
    check(tmp_path / "a.npz", "turned round")


@pytest.mark.parametrize("row", [0, 1, 20, 39])
@pytest.mark.parametrize("note", ['"opened\nby hand"', '"set to\n50"', '"a ""b""\n\nc, d\n"', '2"'])
def test_a_note_may_hold_line_breaks_and_quotes(tmp_path, row, note):
    notes = np.where(np.arange(40) == row, note, "")
    check(write(tmp_path, NAMES + ",Note", SECONDS, U, Y, notes))
    check(write(tmp_path, NAMES.replace(",", ",Note,", 1), SECONDS, notes, U, Y))


@pytest.mark.parametrize(
    ("name", "high", "warning"),
    [
        ("newest_first", 100, "turned round"),
        ("note_with_line_break", 100, None),
        ("output_before_input", 100, None),
        ("on_off_input", 1, None),
        ("empty_input_cell", 100, "held"),
        ("time_twice_at_step", 100, "later one"),
    ],
)
def test_sample_logs(data, name, high, warning):
    target, warned = read_with_warnings(data / f"made/untidy/{name}.csv", kind="input-output")
    assert [warning in one for one in warned] == [True] * bool(warning)
    np.testing.assert_array_equal(target.u, U / 100 * high)
    assert (target.y[0], target.y[-1], target.fs) == (20, 28.7865, pytest.approx(1 / 60))
