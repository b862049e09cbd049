"""Data set 58, as pyuff writes it."""

import numpy as np
import pytest
import pyuff

import jaxprony as jp

X = np.arange(50) / 400
Y = np.cos(90 * X) * np.exp(-9 * X)


def write(path, values, function, binary):
    for node, own in enumerate(values, 1):
        fields = pyuff.prepare_58(
            binary=binary,
            func_type=function,
            rsp_node=node,
            rsp_dir=3,
            ref_node=1,
            ref_dir=-1,
            data=own,
            x=X,
            abscissa_spacing=1,
            abscissa_spec_data_type=17 + (function == 4),
            ordinate_spec_data_type=12,
            orddenom_spec_data_type=13,
        )
        pyuff.UFF(str(path)).write_sets(fields, "add")
    return path


@pytest.mark.parametrize("binary", [0, 1])
def test_records_and_responses(tmp_path, binary):
    records = write(tmp_path / "time.uff", [Y, 2 * Y], 1, binary)
    found = jp.read(records)
    assert found.fs == 400 and found.h == pytest.approx(np.array([Y, 2 * Y]))
    assert jp.read(records, columns=["2+Z/1-X"]).h.ravel() == pytest.approx(2 * Y)
    found = jp.read(write(tmp_path / "response.unv", [Y * (1 + 2j)], 4, binary))
    assert found.f == pytest.approx(X) and found.H.ravel() == pytest.approx(Y * (1 + 2j))


@pytest.mark.parametrize("binary", [0, 1])
def test_a_file_that_is_cut_short_is_refused(tmp_path, binary):
    path = write(tmp_path / "time.uff", [Y, Y], 1, binary)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="cut short"):
        jp.read(path)


def test_lines_may_end_in_spaces(tmp_path):
    path = write(tmp_path / "time.uff", [Y, Y], 1, 0)
    path.write_bytes(path.read_bytes().replace(b"\n", b"  \r\n"))
    assert jp.read(path).h == pytest.approx(np.array([Y, Y]))
