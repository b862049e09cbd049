"""Damaged and oversized files are refused in one line, before much is allocated."""

import io
import pickle
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile

import jaxprony as jp
from jaxprony._readers import audio, hdf5, limits, mat, numpy_files, open_source, source  # noqa: F401
from tests.readers.spoiling import read_with_warnings

X = np.random.default_rng(0).normal(size=(2, 2, 50))


def refuses(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message) as caught:
            jp.read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
    assert path.name in str(caught.value) and "\n" not in str(caught.value)


def npy_header(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def test_numpy_headers_that_claim_too_much(tmp_path):
    (tmp_path / "a.npy").write_bytes(npy_header((10**6, 10**6)) + bytes(80))
    refuses(tmp_path / "a.npy", "header claims")
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "h.npy")
    refuses(tmp_path / "a.npz", "header claims")


def test_compression_bombs(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", h=np.zeros((100, 100_000)))
    refuses(tmp_path / "a.npz", "fold compression")
    scipy.io.savemat(tmp_path / "a.mat", {"h": X})
    packed = zlib.compress(struct.pack("<II", 14, 2**30) + bytes(1000))
    header = (tmp_path / "a.mat").read_bytes()[:128]
    (tmp_path / "a.mat").write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    refuses(tmp_path / "a.mat", "header claims")


def test_matlab_sizes_that_claim_too_much(tmp_path):
    path = tmp_path / "a.mat"
    for version in "45":
        scipy.io.savemat(path, {"h": X[0]}, format=version)
        sound = path.read_bytes()
        path.write_bytes(sound.replace(struct.pack("<2i", 2, 50), struct.pack("<2i", 2**15, 2**15)))
        refuses(path, "header claims")


def test_hdf5_that_claims_too_much(tmp_path):
    with h5py.File(tmp_path / "a.sofa", "w") as file:
        file.create_dataset("Data.IR", (10**6, 2, 10**4), "f8", chunks=(1, 1, 1000))
        file["Data.SamplingRate"] = [1]
    refuses(tmp_path / "a.sofa", "header claims")
    with h5py.File(tmp_path / "a.sofa", "w") as file:
        file.update({"Data.IR": X, "Data.SamplingRate": [1], "Data.Delay": [[0, 1e15]]})
    refuses(tmp_path / "a.sofa", "limit")


def test_hdf5_never_opens_other_files(tmp_path):
    other, path = str(tmp_path / "other.h5"), tmp_path / "a.h5"
    with h5py.File(other, "w") as file:
        file["h"] = X
    with h5py.File(path, "w") as file:
        file["h"] = h5py.ExternalLink(other, "h")
        file["soft"] = h5py.SoftLink("/h")
    refuses(path, "no array")
    with h5py.File(path, "w") as file:
        file.create_dataset("h", (50,), "u1", external=[(other, 0, 50)])
    refuses(path, "other files")
    with h5py.File(path, "w") as file:
        layout = h5py.VirtualLayout(X.shape, "f8")
        layout[:] = h5py.VirtualSource(other, "h", X.shape)
        file.create_virtual_dataset("h", layout)
    refuses(path, "other files")


def test_sound_that_is_cut_short(tmp_path):
    soundfile = pytest.importorskip("soundfile")
    for name in ("a.wav", "a.flac", "a.aiff"):
        soundfile.write(tmp_path / name, np.tile(X.ravel(), 100) / 9, 8000)
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-5000])
        refuses(tmp_path / name, "damaged")


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    pytest.importorskip("skrf")
    marker = Marker(tmp_path / "unpickled")
    np.save(tmp_path / "a.npy", np.array([marker, marker]))
    np.savez(tmp_path / "a.npz", h=np.array([marker, marker]))
    for name in ("a.s2p", "b.npy", "a.mat"):
        (tmp_path / name).write_bytes(pickle.dumps(marker))
    for path in list(tmp_path.iterdir()):
        with pytest.raises(ValueError, match=path.name):
            jp.read(path)
    assert not marker.path.exists()


def test_stated_limits(tmp_path):
    for name, header, size, message in [
        ("long.npy", npy_header((limits.MAX_LENGTH + 1,)), 8 * limits.MAX_LENGTH + 8, "samples"),
        ("large.npy", npy_header((2**20, 2**10)), 2**33, "streams"),
        ("large.csv", b"1,2\n", limits.MAX_TEXT_BYTES, "for text"),
    ]:
        with open(tmp_path / name, "wb") as file:
            file.write(header)
            file.truncate(len(header) + size)
        refuses(tmp_path / name, message)
    with open_source(tmp_path / "large.npy") as opened:
        assert opened.target(2**20 - 3, 2**20).h.shape == (3, 2**10)


def test_a_million_samples(tmp_path):
    h = np.arange(2**20) % 7
    (tmp_path / "a.csv").write_text("\n".join(map(str, h.tolist())))
    np.testing.assert_array_equal(jp.read(tmp_path / "a.csv").h, h)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.wav", "a.csv", "a.s1p"])
def test_random_damage_gives_a_target_or_one_clear_line(tmp_path, name):
    path, rows = tmp_path / name, np.column_stack([np.arange(50) / 8, *X[0]])
    {
        "a.npy": lambda: np.save(path, X),
        "a.npz": lambda: np.savez(path, h=X, fs=8),
        "a.mat": lambda: scipy.io.savemat(path, {"s": {"fs": 8, "h": X[0, 0, :9]}}),
        "a.wav": lambda: scipy.io.wavfile.write(path, 8000, X[0].T),
        "a.csv": lambda: np.savetxt(path, rows, "%.3f", ",", header="t (s),a,b"),
        "a.s1p": lambda: np.savetxt(path, rows, "%.3f", header="Hz S RI"),
    }[name]()
    sound, random = path.read_bytes(), np.random.default_rng(1)
    for _ in range(60):
        spoilt = bytearray(sound[: random.choice([len(sound), random.integers(1, len(sound))])])
        spoilt[random.integers(min(len(spoilt), 400))] = random.integers(256)
        path.write_bytes(spoilt)
        try:
            assert isinstance(read_with_warnings(path)[0], jp.ImpulseResponse | jp.AnalogResponse)
        except ValueError as error:
            assert str(error).startswith(str(path)) and "\n" not in str(error)
