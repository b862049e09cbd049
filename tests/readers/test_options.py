"""An option changes the result, agrees with the file, or is named as one that does not apply."""

import dataclasses
import warnings

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile

import jaxprony as jp
from jaxprony._readers import ReadOptions, open_source
from jaxprony._readers.options import ReadKeywords
from tests.readers.tables import FS, A, B, F, T, Y, db, deg, write

TWO = np.array([Y, Y[::-1]])
# Each is at odds with every file below.
OPTIONS = {
    "fs": 50000,
    "variable": "absent",
    "sheet": "absent",
    "columns": 7,
    "axis": 5,
    "time_from": 1,
    "frequency_from": 1,
    "input_from": 1,
    "time_range": (0.001, 0.002),
    "frequency_range": (100, 200),
    "time_unit": "ns",
    "frequency_unit": "mHz",
    "magnitude_unit": "db",
    "phase_unit": "rad",
    "encoding": "utf-32",
    "delimiter": "|",
    "decimal": ",",
    "lines": (5, 20),
    "smoothing": 1.0,
    "resample": True,
}


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_workbook(path):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [("t", "a", "b"), *zip(T, *(map("{:.5f}".format, h) for h in TWO), strict=True)]:
        book.active.append(row)
    book.save(path)


def text(header, *columns, delimiter=","):
    return lambda path: write(path.parent, header, *columns, name=path.name, delimiter=delimiter)


SAVERS = {
    "time.csv": text("t,a,b", T, *TWO),
    "step.csv": text("dt = 0.001\na,b", *TWO),
    "plain.csv": text("a,b", *TWO),
    "counted.csv": text("", np.arange(200), *TWO),
    "clock.csv": text("t,a,b", [f"10:00:{t:09.6f}" for t in T], *TWO),
    "polar.frequency.csv": text("f,|H|,phase (deg)", F, abs(A), deg(A)),
    "parts.frequency.csv": text("f,re,im", F, A.real, A.imag),
    "level.frequency.csv": text("f,|a|,|b|", F, abs(A), abs(B)),
    "a.frequency.s1p": text("# Hz S RI", F, A.real, A.imag, delimiter=" "),
    "a.xlsx": save_workbook,
    "a.wav": lambda path: scipy.io.wavfile.write(path, 8000, TWO.T),
    "a.npy": lambda path: np.save(path, TWO),
    "cube.npy": lambda path: np.save(path, TWO[None]),
    "a.npz": lambda path: np.savez(path, t=T, h=TWO),
    "a.frequency.npz": lambda path: np.savez(path, f=F, H=[A, B]),
    "a.mat": lambda path: scipy.io.savemat(path, {"dt": 1e-4, "h": TWO.T}),
    "a.h5": lambda path: save_hdf5(path, {"fs": 8000, "h": TWO}),
    "a.sofa": lambda path: save_hdf5(path, {"Data.IR": TWO[None], "Data.SamplingRate": [8000]}),
    "a.frequency.sofa": lambda path: save_hdf5(
        path, {"Data.Real": [[A.real]], "Data.Imag": [[A.imag]], "N": F}
    ),
}


def summary(target):
    fields = ("h", "u", "y", "H", "magnitude", "f", "fs")
    return [np.asarray(getattr(target, name, 0)).tobytes() for name in fields]


@pytest.mark.parametrize("name", SAVERS)
def test_no_option_is_ignored(tmp_path, name):
    for ending, library in {".wav": "soundfile", ".s1p": "skrf"}.items():
        if name.endswith(ending):
            pytest.importorskip(library)
    SAVERS[name](tmp_path / name)
    needed = {"fs": FS} if ".frequency." in name and not name.endswith(".s1p") else {}
    plain = summary(jp.read(tmp_path / name, **needed))
    ignored = []
    for option, value in OPTIONS.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                target = jp.read(tmp_path / name, **needed | {option: value})
            except ValueError:
                continue
        if summary(target) == plain and not any(option in str(w.message) for w in caught):
            ignored.append(option)
    assert ignored == []


def test_every_option_is_typed_and_tried():
    names = {field.name for field in dataclasses.fields(ReadOptions)} - {"kind"}
    assert names == set(ReadKeywords.__annotations__) == set(OPTIONS)


def test_an_option_for_another_format(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, TWO)
    with pytest.raises(ValueError, match=r"--sheet\) does not apply"):
        jp.read(path, sheet=0)
    with pytest.warns(UserWarning, match=r"--encoding\) does not apply"):
        np.testing.assert_array_equal(jp.read(path, encoding="cp1251").h, TWO)
    # One command may read files of several formats.
    with open_source(path, ReadOptions(sheet="Data")) as source:
        assert "--sheet) does not apply" in source.description
    np.testing.assert_array_equal(jp.read(path, time_from="none", axis=-1).h, TWO)


@pytest.mark.parametrize("channels", [1, 8, 70, 300])
@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize("axis", [0, 1])
def test_times_by_number_in_a_matrix_of_any_width(tmp_path, channels, place, axis):
    h = np.outer(np.random.default_rng(0).normal(size=channels), Y)
    rows = np.insert(h, place, T, axis=0)
    np.save(tmp_path / "a.npy", rows if axis else rows.T)
    for options in ({"axis": axis}, {}):
        target = jp.read(tmp_path / "a.npy", time_from=place, **options)
        assert target.fs == 20000
        np.testing.assert_array_equal(target.h, h.squeeze())


def test_a_matrix_that_starts_with_times(tmp_path):
    path, h = tmp_path / "a.npy", np.outer(np.cos(np.arange(70)), Y)
    for matrix in (np.vstack([T, h[:8]]), np.vstack([T, h[:8]]).T):
        np.save(path, matrix)
        assert jp.read(path).fs == 20000 and np.array_equal(jp.read(path).h, h[:8])
    np.save(path, np.vstack([T, h]).T)
    with pytest.raises(ValueError, match="--axis"):
        jp.read(path)
    assert jp.read(path, axis=0).fs == 20000
    assert jp.read(path, axis=0, time_from="none").h.shape == (71, 200)


def test_numbers_beside_named_arrays(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, t=2 * T, data=np.transpose([T, Y]), force=2 * Y)
    target = jp.read(path, time_from=0, input_from="force")
    assert target.fs == 20000
    np.testing.assert_array_equal([target.u, target.y], [2 * Y, Y])
    np.savez(path, data=np.transpose([db(A), F, deg(A)]))
    np.testing.assert_allclose(jp.read(path, frequency_from=1, fs=FS).H, A)


def test_time_unit_reaches_steps_and_whole_numbers(tmp_path):
    np.savez(tmp_path / "a.npz", dt=0.05, h=Y)
    assert jp.read(tmp_path / "a.npz", time_unit="ms").fs == 20000
    assert jp.read(write(tmp_path, "dt = 0.05", Y), time_unit="ms").fs == 20000
    target = jp.read(write(tmp_path, "", np.arange(200), Y), time_unit="ms")
    assert target.fs == 1000 and np.array_equal(target.h, Y)


def test_a_chosen_column_is_never_dropped(tmp_path):
    path = write(tmp_path, "f,a (dB),a (deg),b (dB)", F, db(A), deg(A), db(B))
    with pytest.raises(ValueError, match=r"'b \(dB\)' would not be part"):
        jp.read(path, fs=FS, columns=[1, 2, 3])
