import importlib
import os
from pathlib import Path

# The workers already fill the cores. These must be set before NumPy and Matplotlib load.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
os.environ["MPLBACKEND"] = "agg"

import jax
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """ArviZ 0.23 writes a file on its first import of each day, and fails if two workers do so at once."""
    importlib.import_module("arviz")


def pytest_runtest_setup(item):
    """TPUs and Metal run only the device tests that are marked `device(float32=True)`."""
    mark = item.get_closest_marker("device")
    if mark and not mark.kwargs.get("float32") and jax.default_backend() not in ("cpu", "gpu"):
        pytest.skip("this device has no float64")


@pytest.fixture(scope="session")
def published():
    """The folder of public data sets that may not be redistributed."""
    if "FBM_JAX_REFERENCE_DATA" not in os.environ:
        pytest.skip(
            "FBM_JAX_REFERENCE_DATA does not name a folder of reference data (see docs/contributing.md)"
        )
    return Path(os.environ["FBM_JAX_REFERENCE_DATA"])
