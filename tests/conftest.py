import os
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxprony as jp

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Nearly all of the suite's time is compilation, so LLVM is asked for little. The second flag is
# the one that the command line sets, which makes its results equal to the last bit here too.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 "
    "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling=1",
)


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
