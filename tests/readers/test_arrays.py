"""NumPy, MATLAB, HDF5 and SOFA files."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import signal

import jaxprony as jp
from jaxprony._readers import ReadOptions, numpy_files, open_source

X = np.random.default_rng(0).normal(size=(3, 4, 50))
F = np.linspace(0, 400, 50)


def save_mat73(path, variables):
    """As MATLAB does: a text block, reversed axes, and complex numbers as pairs."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file[name] = value
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["title"] = np.array([[104], [105]], "u2")
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


SAVERS = {
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "a.mat": scipy.io.savemat,
    "packed.MAT": lambda path, variables: scipy.io.savemat(
        str(path), variables, appendmat=False, do_compression=True
    ),
    "new.mat": save_mat73,
    "a.h5": save_hdf5,
}


@pytest.fixture(params=SAVERS)
def saved(request, tmp_path):
    def save(**variables):
        SAVERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return save


def save_sofa(path, ir=X, delay=((0, 0, 0, 0),), rate=(48000,)):
    save_hdf5(path, {"Data.IR": ir, "Data.Delay": delay, "Data.SamplingRate": rate})
    return path


def test_shape_and_rate(saved):
    target = jp.read(saved(h=X, Fs=44100))
    assert target.fs == 44100
    np.testing.assert_array_equal(target.h, X)
    target = jp.read(saved(decay=X[0, 0, :, None], dt=1e-3))
    assert target.fs == 1000
    np.testing.assert_array_equal(target.h, X[0, 0])


def test_a_vector_of_times_gives_the_rate_and_the_axis(saved):
    target = jp.read(saved(t=np.arange(50) / 300, y=X[0].T), time_range=(0.01, 1))
    assert target.fs == 300
    np.testing.assert_array_equal(target.h, X[0, :, 3:])


def test_times_in_the_first_column(saved):
    target = jp.read(saved(data=np.column_stack([np.arange(50) / 300, X[0, 0]])))
    assert target.fs == 300
    np.testing.assert_array_equal(target.h, X[0, 0])


def test_frequency_data(saved):
    H = X[0] + 1j * X[1]
    np.testing.assert_array_equal(jp.read(saved(H=H, f=F, fs=800)).H, H)
    path = saved(freq_khz=F / 1e3, mag_db=20 * np.log10(abs(H)), phase_rad=np.angle(H))
    target = jp.read(path, kind="analog")
    np.testing.assert_allclose(target.H, H)
    np.testing.assert_allclose(target.f, F)


def test_input_and_output(saved):
    target = jp.read(saved(u=X[0, 0], y=X[1]))
    np.testing.assert_array_equal(target.y, X[1])
    np.testing.assert_array_equal(target.u, np.tile(X[0, 0], (4, 1)))
    target = jp.read(saved(force=X[0], motion=X[1]), input_from="force", columns=2)
    np.testing.assert_array_equal([target.u, target.y], X[:2, 2])


def test_two_candidates(saved):
    path = saved(left=X[0], right=X[1])
    with pytest.raises(ValueError, match=r"'left', 'right'.*variable= \(--variable\)"):
        jp.read(path)
    with pytest.raises(ValueError, match=r"'centre'.*'left', 'right'"):
        jp.read(path, variable="centre")
    np.testing.assert_array_equal(jp.read(path, variable="right").h, X[1])


def test_every_span_of_members(saved):
    with open_source(saved(h=X.transpose(0, 2, 1)), ReadOptions(axis=1)) as source:
        assert (source.shape, source.count, source.length) == ((3, 4), 12, 50)
        assert source.names(3, 5) == ["h[0,3]", "h[1,0]"] and not source.extra_delay(0, 3).any()
        for start, stop in [(0, 12), (1, 3), (3, 10), (4, 8), (11, 12), (9, 99)]:
            np.testing.assert_array_equal(
                source.target(start, stop).h, X.reshape(12, 50)[start:stop]
            )


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("mapped", [64, 1000, 2**24])
def test_npy_in_pieces(tmp_path, monkeypatch, order, mapped):
    monkeypatch.setattr(numpy_files, "_MAPPED_BYTES", mapped)
    np.save(tmp_path / "a.npy", np.asarray(X, order=order))
    with open_source(tmp_path / "a.npy", ReadOptions(time_range=(5, 40))) as source:
        assert not source.has_rate and "cycles per sample" in source.description
        np.testing.assert_array_equal(source.target(3, 10).h, X.reshape(12, 50)[3:10, 5:41])


@pytest.mark.parametrize(
    ("stored", "read"), [(">f8", "f8"), (">f4", "f4"), ("i2", "f8"), ("c8", "c8"), ("f2", "f4")]
)
def test_precision(tmp_path, stored, read):
    np.save(tmp_path / "a.npy", X.astype(stored))
    h = jp.read(tmp_path / "a.npy").h
    assert type(h) is np.ndarray and h.dtype == read and np.all(h == X.astype(stored))


def test_matlab_structs_old_files_and_unclear_axes(tmp_path):
    path = tmp_path / "a.mat"
    channels = {f"Channel_{i}": {"Data": X[0, i], "XInc": 10.0**-i, "Unit": "V"} for i in (1, 2)}
    scipy.io.savemat(path, channels | {"notes": np.array(["a", 1], object)})
    target = jp.read(path, variable="Channel_2.Data")
    assert target.fs == 100 and np.all(target.h == X[0, 2])
    scipy.io.savemat(path, {"A": X[0, 0], "Tinterval": 0.5}, format="4")
    assert jp.read(path).fs == 2
    scipy.io.savemat(path, {"h": X.reshape(30, 20)})
    with pytest.raises(ValueError, match="--axis"):
        jp.read(path)
    assert jp.read(path, axis=0).h.shape == (20, 30)


def test_a_rate_among_hdf5_attributes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/h"] = X
        file["run/h"].attrs["sample_rate"] = 250
    assert jp.read(tmp_path / "a.h5").fs == 250


def test_sofa_delays(tmp_path):
    path = save_sofa(tmp_path / "a.sofa", delay=[[0, 1, 2, 5.25]])
    with open_source(path) as source:
        np.testing.assert_array_equal(source.extra_delay(2, 6), [2, 5.25, 0, 1])
        np.testing.assert_array_equal(source.target(0, 4).h, X[0])
    with pytest.warns(UserWarning, match="fraction"):
        target = jp.read(path)
    assert target.h.shape == (3, 4, 55) and target.fs == 48000
    np.testing.assert_array_equal(target.delay, [[0, 1, 2, 5]] * 3)
    np.testing.assert_array_equal(target.h[1, 2], np.r_[0, 0, X[1, 2], 0, 0, 0])
    np.testing.assert_array_equal(target.weights[1, 2], np.arange(55) < 52)


def test_negative_sofa_delays_keep_their_differences(tmp_path):
    path = save_sofa(tmp_path / "a.sofa", delay=[[-3, 0, 2, -1]])
    with pytest.warns(UserWarning, match="3 samples later"):
        target = jp.read(path)
    np.testing.assert_array_equal(target.delay, [[0, 3, 5, 2]] * 3)
    np.testing.assert_array_equal(target.h[2, 1], np.r_[0, 0, 0, X[2, 1], 0, 0])


def test_sofa_sections(tmp_path):
    filters = [signal.butter(4, hz, fs=48000, output="sos") for hz in (100, 900, 2000, 9000)]
    stored = np.reshape(filters, (2, 2, 12)) * 2
    variables = {"Data.SOS": stored, "Data.SamplingRate": [48000], "Data.Delay": [[0, 2]]}
    save_hdf5(tmp_path / "a.sofa", variables)
    target = jp.read(tmp_path / "a.sofa")
    assert target.fs == 48000 and target.delay.tolist() == [[0, 2]] * 2
    for number, (h, sos) in enumerate(zip(target.h.reshape(4, -1), filters, strict=True)):
        w, H = signal.sosfreqz(sos, 64)
        wanted = H * np.exp(-2j * w * (number % 2))
        np.testing.assert_allclose(signal.freqz(h, 1, w)[1], wanted, atol=1e-10)
    stored[0, 1, 3] = 0
    save_hdf5(tmp_path / "a.sofa", variables)
    with open_source(tmp_path / "a.sofa") as source:
        assert np.isfinite(source.target(0, 4).h).all(axis=1).tolist() == [True, False, True, True]
    save_hdf5(tmp_path / "a.sofa", variables | {"Data.SOS": stored[..., :10]})
    with pytest.raises(ValueError, match="six numbers"):
        jp.read(tmp_path / "a.sofa")


def test_sofa_transfer_functions_and_mixed_rates(tmp_path):
    save_hdf5(tmp_path / "a.sofa", {"Data.Real": X, "Data.Imag": -X, "N": F})
    np.testing.assert_array_equal(jp.read(tmp_path / "a.sofa", fs=800).H, X - 1j * X)
    with pytest.raises(ValueError, match="--fs"):
        jp.read(save_sofa(tmp_path / "a.sofa", rate=[1, 2, 2]))


def test_sample_files(data):
    target = jp.read(data / "hrtf/MIT_KEMAR_normal_pinna.sofa")
    assert target.h.shape == (710, 2, 512) and target.fs == 44100
    path = data / "hrtf/CIPIC_subject_003_hrir_final.mat"
    np.testing.assert_array_equal(
        jp.read(path, variable="hrir_l").h, scipy.io.loadmat(path)["hrir_l"]
    )
    path = data / "ringdown/vibrationtesting_case1.mat"
    stored = scipy.io.loadmat(path)
    target = jp.read(path, variable="Hf_chan_2")
    np.testing.assert_array_equal(target.H, stored["Hf_chan_2"][:, 0])
    assert (
        jp.read(path, variable="Time_chan_2").fs == target.fs == stored["Time_Sample_Rate"].item()
    )
    assert jp.read(data / "sysid/robot_arm_dat.mat", kind="input-output").y.shape == (1024,)


def test_wrong_options():
    with pytest.raises(TypeError, match="did you mean 'variable'"):
        jp.read("a.npy", varaible="h")
    for options in ({"fs": -1}, {"kind": "step"}, {"time_range": (2, 1)}, {"encoding": "none"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            jp.read("a.npy", **options)
    with pytest.raises(TypeError, match="axis"):
        jp.read("a.npy", axis=1.5)
    with pytest.raises(FileNotFoundError, match=r"absent\.npy"):
        jp.read("absent.npy")


def test_options_import_nothing_heavy():
    code = "import sys, jaxprony._readers; print({'numpy', 'jax', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
