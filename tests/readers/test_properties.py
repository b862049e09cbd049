"""What must hold for any file: numbers read back as written, and a refusal is one line."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import jaxprony as jp
from tests.readers.spoiling import read_with_warnings

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)

RATES = st.sampled_from([1, 250, 8000, 11025, 44100, 48000, 96000, 2_500_000])
# Instruments write 9.9e37 for an overload, so samples stay well below that.
SAMPLES = st.floats(-1e12, 1e12, allow_subnormal=False)
TIME_HEADINGS = {"Time (s)": 1, "t/ms": 1e3, "Zeit [µs]": 1e6, "time_s": 1}
MARKS = [(between, mark) for between in ",;\t| " for mark in ".," if between != mark]
WORDS = [
    *(
        "Time (s)",
        "t",
        "Frequency (Hz)",
        "f",
        "Magnitude (dB)",
        "Phase (deg)",
        "re",
        "im",
        "u",
        "y",
    ),
    *("fs=", "dt:", "Sample rate", "#", '"', "nan", "inf", "1e999", "1e-320", "1+2j", "50 us"),
    *("0", "1", "2", "-1", "0.5", "0,5", "1,000", "12:00:00", "2024-02-29", ""),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@st.composite
def channels(draw):
    """Rows of samples. A constant one may pass for a setting, and a count for an index."""
    shape = draw(st.integers(1, 3)), draw(st.integers(4, 24))
    rows = arrays.arrays(float, shape, elements=SAMPLES, unique=True)
    return draw(rows.filter(lambda h: not np.any(np.diff(h) == 1)))


@st.composite
def jumbles(draw):
    """Text that is nearly a table, and so gets further into the reader than random letters do."""
    width, cell = draw(st.integers(1, 4)), st.sampled_from(WORDS)
    rows = draw(st.lists(st.lists(cell, min_size=1, max_size=width), max_size=3))
    for number in range(draw(st.integers(0, 6))):
        row = st.lists(cell | st.just(str(number)), min_size=width, max_size=width)
        rows.append(draw(row))
    return "\n".join(map(draw(st.sampled_from(",;\t ")).join, rows))


@seeded
@given(
    h=channels(),
    fs=RATES,
    marks=st.sampled_from(MARKS),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    heading=st.sampled_from([None, *TIME_HEADINGS]),
    title=st.sampled_from([[], ["# Bench 3"], ["Measured on the left side", ""]]),
    number=st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}"]),
)
def test_a_table_reads_back(folder, h, fs, marks, ending, encoding, heading, title, number):
    (between, mark), times = marks, np.arange(h.shape[1]) / fs * TIME_HEADINGS.get(heading, 1)
    names = [f'"{heading}"', *(f'"Ch{k} (V)"' for k in range(len(h)))]
    rows = np.c_[times, h.T].tolist()
    lines = [between.join(map(number.format, row)).replace(".", mark) for row in rows]
    text = ending.join([*title, *[between.join(names)] * bool(heading), *lines, ""])
    (folder / "table.csv").write_bytes(text.encode(encoding))
    target = jp.read(folder / "table.csv")
    np.testing.assert_array_equal(target.h, h[0] if len(h) == 1 else h, strict=True)
    assert target.fs == fs


@seeded
@given(
    batch=arrays.array_shapes(min_dims=0, max_dims=3, min_side=2, max_side=4),
    length=st.integers(5, 40),
    dtype=st.sampled_from(["<f8", ">f8", "<f4", "<c16", "<c8", "<i2", ">i4"]),
    order=st.sampled_from("CF"),
    seed=st.integers(0, 1000),
    fs=RATES,
)
def test_an_array_reads_back(folder, batch, length, dtype, order, seed, fs):
    real, imag = 1000 * np.random.default_rng(seed).normal(size=(2, *batch, length))
    h = (real + 1j * imag if "c" in dtype else real).astype(dtype, order)
    np.save(folder / "batch.npy", h)
    np.savez_compressed(folder / "batch.npz", h=h, fs=fs)
    for target in (jp.read(folder / "batch.npy", fs=fs), jp.read(folder / "batch.npz")):
        np.testing.assert_array_equal(target.h, h)
        assert (target.h.shape, target.fs) == (h.shape, fs)


@settings(seeded, max_examples=600)
@given(st.binary(max_size=60) | (st.text(max_size=60) | jumbles()).map(str.encode))
def test_any_text_is_read_or_refused_in_one_line(folder, content):
    (folder / "any.txt").write_bytes(content)
    try:
        target, warned = read_with_warnings(folder / "any.txt")
    except ValueError as error:
        assert len(str(error).splitlines()) == 1
        assert "any.txt" in str(error)
    else:
        assert isinstance(target, jp.Target)
        assert all("any.txt" in one and len(one.splitlines()) == 1 for one in warned)
