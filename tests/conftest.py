from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def data():
    """The folder of public measurements, which lies beside the checkout if it is present."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public measurements in ../shared/data are absent")
    return SHARED / "data"
