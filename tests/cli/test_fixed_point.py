"""`--export q31` from the command line."""

import re
from pathlib import Path

import numpy as np
import pytest

import jaxprony as jp
from tests.results import cmsis

pytestmark = cmsis.needs_compiler


def reported_db(outcome):
    assert outcome.code == 0
    return float(re.search(r"q31 +noise (\S+) dB at worst", outcome.out)[1])


def measured_db():
    """The highest noise in the folder."""
    sections = jp.load_results("out").model.sos()
    cascades = cmsis.compiled(Path("out").resolve())
    each = zip(cascades, sections.reshape(len(cascades), -1, 6), strict=True)
    return max(one.measured_noise_db(sos) for one, sos in each)


def test_the_channels_of_a_file_keep_their_balance(fit, cli, responses):
    np.save("pair.npy", responses(2) * [[1], [0.01]])
    np.save("other.npy", responses(2) * 100)
    said = reported_db(fit("pair.npy other.npy --fs 48000 --export q31"))
    assert abs(said - measured_db()) < 1
    gains = [one.gain_db for one in cmsis.compiled(Path("out").resolve())]
    assert gains[0] == gains[1] > gains[2] + 39 and gains[2] == gains[3]
    assert reported_db(cli("export out --format q31")) == said


def test_what_only_the_fits_can_refuse_costs_no_other_file(fit, cli, responses):
    np.save("h.npy", responses(2) * [[1], [1e60]])
    for outcome in fit("h.npy --export q31 c json"), cli("export out --format q31 c json"):
        assert outcome.code == 1 and "Q31 cannot hold 1 of 2" in outcome.err
        assert "c is not exported" in outcome.err and "sections.json" in outcome.out
    assert Path("out/report.html").exists() and not Path("out/sections.h").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "command, files",
    [("fit --order 16", "audio/cab_*"), ("eq --filters 10 --fs 48000", "curves/headphone_*")],
)
def test_cabinets_and_headphones_have_their_noise_60_db_down(cli, data, command, files):
    for path in data.glob(files):
        Path(path.name).symlink_to(path)
    said = reported_db(cli(f"{command} . --export q31 --no-figures --out out"))
    measured = measured_db()
    assert measured < -60 and abs(measured - said) < 1
