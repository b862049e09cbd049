from pathlib import Path

import jax
import numpy as np
import pytest

import jaxprony as jp

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def data():
    """The folder of public measurements, which lies beside the checkout if it is present."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public measurements in ../shared/data are absent")
    return SHARED / "data"


@pytest.fixture(scope="session")
def kemar():
    """The 1,420 shipped KEMAR responses, cut to 256 samples from each onset."""
    h = jp.kemar().h.reshape(-1, 512).astype(float)
    loud = abs(h) > 0.1 * abs(h).max(axis=1, keepdims=True)
    starts = np.maximum(loud.argmax(axis=1) - 2, 0)
    return np.stack([row[start : start + 256] for row, start in zip(h, starts, strict=True)])


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
