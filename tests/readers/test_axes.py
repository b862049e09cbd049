"""What a file says of its axis counts for more than a column's name or its values."""

import numpy as np
import pytest
import scipy.io
from scipy import signal

import jaxprony as jp
from tests.readers.tables import FS, A, B, F, T, Y, db, deg, write

JITTER = 1 + 2e-3 * np.sin(np.arange(60))
FREQUENCIES = {
    "Frequency (mHz)": F * 1e3,
    "f/mHz": F * 1e3,
    "freq_mHz": F * 1e3,
    "FreqmHz": F * 1e3,
    "Frequency in millihertz": F * 1e3,
    "Freq [K Hz]": F / 1e3,
    "f [µHz]": F * 1e6,
    "Frequency (MHz)": F / 1e6,
    "FREQUENCY (MHZ)": F / 1e6,
    "freq_mhz": F / 1e6,
    "Frequency Log(Hz)": np.log10(F),
    "log10(f)": np.log10(F),
    "LOG10(FREQ) [KHZ]": np.log10(F / 1e3),
    "lg f (kHz)": np.log10(F / 1e3),
    "log_freq": np.log10(F),
    "logf": np.log10(F),
    "ln(f/Hz)": np.log(F),
    "log2 frequency": np.log2(F),
    "log(omega) [rad/s]": np.log10(2 * np.pi * F),
    "Log Frequency (Hz)": F,
    "Frequency (Hz) log scale": F,
}


@pytest.mark.parametrize("name", FREQUENCIES)
def test_frequencies(tmp_path, name):
    path = write(tmp_path, f"{name},Gain (dB),Phase (deg)", FREQUENCIES[name], db(A), deg(A))
    target = jp.read(path, kind="analog")
    np.testing.assert_allclose([target.f, target.H], [F, A], rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "values", "unit"),
    [("log f", np.log(F), "ln-Hz"), ("f (mhz)", F * 1e3, "mHz"), ("f (x1e6 Hz)", F / 1e6, "MHz")],
)
def test_frequencies_that_need_their_unit(tmp_path, name, values, unit):
    path = write(tmp_path, f"{name},Gain (dB)", values, db(A))
    with pytest.raises(ValueError, match="--frequency-unit"):
        jp.read(path, fs=FS)
    np.testing.assert_allclose(jp.read(path, fs=FS, frequency_unit=unit).f, F)


def test_a_logarithm_of_time(tmp_path):
    with pytest.raises(ValueError, match="logarithm"):
        jp.read(write(tmp_path, "log10(t/s),E", T, Y))
    assert jp.read(write(tmp_path, "Log Time (s),E", T, Y)).fs == 20000


@pytest.mark.parametrize(
    "f",
    [np.linspace(12000, 200, 60), F[::-1], F[::-1] / 1e3, np.r_[20000:1000:-500, 1000:120:-40]],
)
@pytest.mark.parametrize("suffix", [".csv", ".npy"])
def test_a_falling_sweep_without_names(tmp_path, f, suffix):
    columns = f * JITTER, abs(A[::-1]), deg(A[::-1])
    write(tmp_path, "", *columns)
    np.save(tmp_path / "a.npy", np.transpose(columns))
    with pytest.raises(ValueError, match=r"column 0 falls.*--kind"):
        jp.read(tmp_path / f"a{suffix}")
    target = jp.read(tmp_path / f"a{suffix}", kind="analog", magnitude_unit="linear")
    np.testing.assert_allclose([target.f, target.H], [columns[0], A[::-1]])


def test_a_decay_in_the_first_column_is_no_sweep(tmp_path):
    decays = [np.exp(-300 * T), Y]
    np.testing.assert_array_equal(jp.read(write(tmp_path, "", *decays)).h, decays)


@pytest.mark.parametrize(
    ("row", "count"),
    [
        ("{},", 1),
        ("{},", 700),
        ("{},,", 12),
        ("{}", 12),
        ("{},NaN", 700),
        ("{}\t", 12),
        ("{} ", 12),
    ],
)
def test_rows_without_values_do_not_hide_the_header(tmp_path, count, row):
    delimiter = "," if row == "{}" else row[2]
    early = "\n".join(row.format(f"{n / 20:.2f}") for n in range(-count, 0))
    header = f"x-axis{delimiter}1\nms{delimiter}Volt\n{early}"
    with pytest.warns(UserWarning, match=f": {count} rows? .* left out at the start"):
        target = jp.read(write(tmp_path, header, np.round(T * 1e3, 2), Y, delimiter=delimiter))
    assert target.fs == 20000
    np.testing.assert_array_equal(target.h, Y)


def labview(folder, names, *columns, x="", **settings):
    rows = {"Y_Unit_Label": "N\tg", "X_Dimension": "Time\tTime", "X0": "0\t0"}
    rows |= {"Delta_X": "0.000050\t0.000050"} | settings
    lines = ["LabVIEW Measurement\t", "***End_of_Header***\t", "\t", "Channels\t2\t\t"]
    lines += [f"{key}\t{values}\t" for key, values in rows.items()]
    lines += ["***End_of_Header***\t\t\t", f"X_Value\t{names}\tComment"]
    return write(folder, "\n".join(lines), x, *columns, name="a.lvm", delimiter="\t")


@pytest.mark.parametrize("x", ["", T])
@pytest.mark.parametrize("name", ["F", "T", "w", "Frequency", "Speed (Hz)", "Untitled"])
@pytest.mark.parametrize("values", [Y, 2 - np.exp(-300 * T)])
def test_labview_time_records(tmp_path, name, values, x):
    target = jp.read(labview(tmp_path, f"{name}\tacc", values, 2 * Y, x=x))
    assert target.fs == 20000
    np.testing.assert_array_equal(target.h, [values, 2 * Y])


@pytest.mark.parametrize("x", ["", 50 + 100.0 * np.arange(60)])
@pytest.mark.parametrize(("unit", "scale"), [("", 1), ("Hz", 1), ("mHz", 1e-3)])
def test_labview_spectra(tmp_path, x, unit, scale):
    header = {"X_Dimension": "Frequency\tFrequency", "X0": "50\t50", "Delta_X": "100\t100"}
    header |= {"Y_Unit_Label": "dB\tV", "X_Unit_Label": f"{unit}\t{unit}"}
    target = jp.read(labview(tmp_path, "left\tright", db(A), abs(B), x=x, **header), fs=FS)
    np.testing.assert_allclose(target.magnitude, abs(np.array([A, B])))
    np.testing.assert_allclose(target.f, scale * (50 + 100 * np.arange(60)))


def test_labview_channels_on_different_axes(tmp_path):
    path = labview(tmp_path, "a\tb", Y, 2 * Y, Delta_X="0.001\t0.002")
    with pytest.raises(ValueError, match=r"different axes.*--columns"):
        jp.read(path)
    assert [jp.read(path, columns=name).fs for name in "ab"] == [1000, 500]


def test_labview_says_time_of_any_plain_array(tmp_path):
    header = {"Delta_X": "1.0\t1.0", "Y_Unit_Label": "\t"}
    path = labview(tmp_path, "Frequency\tGain (dB)", F, db(A), **header)
    np.testing.assert_array_equal(jp.read(path, fs=FS).f, F)


@pytest.mark.parametrize(
    "header",
    [
        "XUnits:,Hz\nXInc:,100\nXOrg:,50\nYUnits:,dB\nData:",
        "Start frequency: 0.05 kHz\nFrequency step: 100 Hz\nLevel (dB)",
        "f0,50\ndf,100\nSample rate,48000\nLevel (dB)",
    ],
)
def test_frequencies_by_start_and_step(tmp_path, header):
    target = jp.read(write(tmp_path, header, db(A)), fs=FS)
    np.testing.assert_allclose([target.f, target.magnitude], [50 + 100 * np.arange(60), abs(A)])


@pytest.mark.parametrize("header", ["X axis: Frequency\nx,Level (dB)", "Domain,frequency\nx,dB"])
def test_a_stated_dimension_settles_even_steps(tmp_path, header):
    f = np.arange(60) / 2
    np.testing.assert_array_equal(jp.read(write(tmp_path, header, f, db(A)), fs=FS).f, f)


def test_a_frequency_resolution_above_a_time_record(tmp_path):
    for names in ("", "\nt,y"):
        assert jp.read(write(tmp_path, "Frequency resolution: 100 Hz" + names, T, Y)).fs == 20000


def test_a_force_called_f(tmp_path):
    for header in ("F (N),a (g)", "F,a\nN,g", "F,a", "Sample rate: 20 kHz\nF,a"):
        np.testing.assert_array_equal(jp.read(write(tmp_path, header, Y, 2 * Y)).h, [Y, 2 * Y])
    with pytest.raises(ValueError, match=r"'F' rises.*--kind"):
        jp.read(write(tmp_path, "F,a\nN,g", 1 - np.exp(-900 * T), Y))
    target = jp.read(write(tmp_path, "F,time", Y + 9, T))
    assert target.fs == 20000 and np.all(target.h == Y + 9)
    with pytest.raises(ValueError, match=r"'F' runs in no order.*--kind"):
        jp.read(write(tmp_path, "F,a", Y + 9, Y))


@pytest.mark.parametrize("name", ["tout", "tspan", "t1", "t_sim"])
@pytest.mark.parametrize("options", [{}, {"variable": "yout"}])
def test_simulink_times(tmp_path, name, options):
    scipy.io.savemat(tmp_path / "a.mat", {name: T[:, None], "yout": np.transpose([Y, 2 * Y])})
    target = jp.read(tmp_path / "a.mat", **options)
    assert target.fs == 20000
    np.testing.assert_array_equal(target.h, [Y, 2 * Y])


def test_times_in_structs_and_under_other_names(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"tout": 2 * T, "simout": {"time": T, "signals": {"values": Y}}})
    assert jp.read(path).fs == 20000
    scipy.io.savemat(path, {"clock": T, "yout": Y})
    with pytest.raises(ValueError, match="--time-from clock"):
        jp.read(path, variable="yout")
    assert jp.read(path, time_from="clock").fs == 20000
    assert jp.read(path, variable="yout", time_from="none").fs == 1


PRESETS = [
    "Preamp: -6.2 dB\n"
    + "".join(f"Filter {n}: ON PK Fc {n * 100} Hz Gain -{n}.5 dB Q 1.41\n" for n in range(1, 11)),
    "Filter Settings file\n\nEqualiser: Generic\nFilter  1: ON  PK  Fc  63,5 Hz  Gain  -5,0 dB",
    "filter: on lsc fc 105 hz gain 5 db\nfilter: off hp fc 20 hz",
    "GraphicEQ: 20 -1.5; 21 -1.4; 22 -1.2; 23 -1.0",
    "biquad1,\nb0=1.0,\nb1=-1.9,\nb2=0.9,\na1=1.9,\na2=-0.9",
    "Type,Frequency (Hz),Gain (dB),Q\nPK,100,-3,1.4\nPK,1000,2,0.7\nHS,8000,-4,0.7",
]


@pytest.mark.parametrize("text", PRESETS)
def test_an_equalizer_preset_is_no_table(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, "utf-16")
    with pytest.raises(ValueError, match=r"equalizer preset.*not a table of data"):
        jp.read(tmp_path / "a.txt", fs=FS)


def test_a_curve_below_its_filters(tmp_path):
    path = write(tmp_path, PRESETS[0] + "Freq (Hz),Level (dB)", F, db(A))
    np.testing.assert_allclose(jp.read(path, fs=FS).magnitude, abs(A))


def test_sample_axes(data):
    folder = data / "made/misread"
    np.testing.assert_allclose(jp.read(folder / "log_frequency.csv", fs=FS).f, F, rtol=1e-6)
    f = jp.read(folder / "millihertz.csv", kind="analog").f
    np.testing.assert_allclose(f, np.geomspace(0.01, 1e4, 60), rtol=1e-6)
    with pytest.raises(ValueError, match=r"column 0 falls.*--kind"):
        jp.read(folder / "falling_sweep.csv")
    with pytest.warns(UserWarning, match="12 rows"):
        late = jp.read(folder / "empty_values_first.csv")
    for target, h in ((late, Y), (jp.read(folder / "force_named_f.lvm"), [Y, 2 * Y])):
        assert target.fs == 20000
        np.testing.assert_allclose(target.h, h, atol=1e-6)
    target, f = jp.read(folder / "spectrum.lvm", fs=FS), 100 * np.arange(200)
    H = [signal.freqz(*signal.butter(2, hz, fs=FS), f, fs=FS)[1] for hz in (1000, 3000)]
    np.testing.assert_array_equal(target.f, f)
    np.testing.assert_allclose(target.magnitude, np.abs(H), rtol=1e-6)
