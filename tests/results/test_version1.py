"""Results stored in format version 1 must open in every later release. Never rewrite version1/."""

from pathlib import Path

import numpy as np

import jaxprony as jp
from tests.truth import impulse


def test_version_1_results_open_whole():
    found = jp.load_results(Path(__file__).parent / "version1")
    a = np.poly([0.8j, -0.8j, 0.5 + 0.5j, 0.5 - 0.5j, -0.6]).real
    wanted = [impulse([1, 0.5, 0.25], a), impulse([0] * 6 + [2], a)]
    np.testing.assert_allclose(found.model.impulse_response(64), wanted, atol=1e-9)
    assert (found.model.nb, found.model.na, found.model.fs) == (2, 5, 8000)
    assert list(found.model.delay) == [0, 4]
    assert found.ok.all()
    assert found.error_db.max() < -200
    assert all(name.startswith("two.npy") for name in found.names)
