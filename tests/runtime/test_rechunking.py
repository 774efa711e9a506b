import gc
import math

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fbm_jax.runtime import rechunking

DIMS = ("a", "b", "time")


@given(st.tuples(*[st.integers(1, 3000)] * 3), st.tuples(*[st.integers(1, 30)] * 3))
def test_chunks_hold_whole_series_and_are_bounded(chunks, counts):
    y = xr.Variable(DIMS, da.empty(np.multiply(chunks, counts), chunks=chunks))
    sizes = rechunking.chunk_sizes(y, ["time"])
    assert sizes["time"] == y.shape[-1]
    assert math.prod(sizes.values()) <= 2**23
    if chunks[0] * chunks[1] * (y.shape[-1] + 400) < 2**23:
        assert (sizes["a"], sizes["b"]) == chunks[:2]


@pytest.mark.parametrize("chunks", [(7, 9, 1), (7, 4, 13), (3, 9, 39)])
def test_maps_become_series_through_files_that_are_then_removed(monkeypatch, tmp_path, chunks):
    monkeypatch.setattr(rechunking, "_HELD_VALUES", 100)
    monkeypatch.setattr(rechunking, "CHUNK_VALUES", 200)
    values = np.random.default_rng(0).normal(size=(7, 9, 40))
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        found = rechunking.rechunked(xr.Variable(DIMS, da.from_array(values, chunks)), {"a": 2, "b": 5})
    assert found.chunksize == (2, 5, 40)
    assert not list(tmp_path.iterdir())
    assert_array_equal(found.compute(), values)
    assert_array_equal(found[3:].compute(), values[3:])
    assert list(tmp_path.glob("*/*.npy"))
    del found
    gc.collect()
    assert not list(tmp_path.iterdir())
