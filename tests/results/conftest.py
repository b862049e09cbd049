import numpy as np
import pytest
from scipy import signal

from jaxprony._jobs import table

HOSTILE = ['=cmd|"x"!A1;=2%s.wav', "</td><script>alert(1)</script> */ ??/ $\\x$\n é 測.wav"]


@pytest.fixture
def cascades():
    """Two filters, a failed member between them, and their awkward names."""
    first, second = signal.ellip(6, 1, 50, 0.3, output="sos"), signal.butter(3, 0.1, output="sos")
    return [first, first * 0 + [0, 0, 0, 1, 0, 0], second], [HOSTILE[0], "bad.wav", HOSTILE[1]]


@pytest.fixture
def write_run(tmp_path, cascades):
    """Writes a folder without fitting anything: one piece for each cascade."""

    def write(sections=cascades[0], **changes):
        folder, problem = table.folder_at(tmp_path), {"name": "<b>.csv", "problem": "<i>why"}
        read = [{"name": name, "description": name, "problem": None} for name in cascades[1]]
        manifest = {"shape": [3], "analog": False, "complex": False, "piece_starts": [0, 1, 2]}
        manifest |= {"settings": {"variable": "<u>"}, "versions": {}, "inputs": [*read, problem]}
        folder.write_manifest(manifest | changes)
        for index, (sos, name) in enumerate(zip(sections, cascades[1], strict=True)):
            member = {"file_name": name, "channel": "-left", "status": 3 * (index == 1), "steps": 7}
            member |= {"error_db": -20.0 - index, "rms_db": np.nan, "nb": 6, "na": 6, "fs": 48e3}
            member |= {"delay": 2.5, "num_sections": len(sos), "sos": sos}
            folder.write_piece(index, {key: np.array([value]) for key, value in member.items()})
        return folder

    return write
