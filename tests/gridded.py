"""A small grid with land and holes, the options that it is fitted with, and how results are compared."""

import numpy as np
import pandas as pd
import xarray as xr

import fbm_jax as fbm

STATIONARY = {"kind": "increments"}
TREND = {"trend": True, "method": "reml", **STATIONARY}


def sea(times=120, rows=3, columns=4, seed=0):
    """Monthly values with time first. The first cell is land, and the last has a hole."""
    rng = np.random.default_rng(seed)
    values = 10 + fbm.simulate(times, rng.uniform(0.55, 0.8, (rows, columns)), seed=rng, **STATIONARY)
    values[0, 0], values[-1, -1, 30:33] = np.nan, np.nan
    coords = {
        "time": pd.date_range("1990-01-01", periods=times, freq="MS"),
        "lat": ("lat", np.linspace(60, 40, rows), {"units": "degrees_north"}),
        "lon": 5.0 * np.arange(columns),
    }
    return xr.DataArray(np.moveaxis(values, -1, 0), coords, list(coords), name="sst", attrs={"units": "K"})


def like(grid, low, high, *dims, seed=1):
    """A field of random numbers on some of a grid's dimensions."""
    values = np.random.default_rng(seed).uniform(low, high, [grid.sizes[dim] for dim in dims])
    return xr.DataArray(values, {dim: grid[dim] for dim in dims}, dims)


def assert_same(found, expected, tolerance=1e-7):
    """Equal in names, types, labels and attributes, and in values up to the search's rounding."""
    found = found.compute().transpose(*expected["status"].dims)
    assert set(found) == set(expected)
    # The options are those of the function that made each.
    assert found.attrs | {"options": ""} == expected.attrs | {"options": ""}
    for name, one in expected.items():
        assert (found[name].attrs, found[name].dtype) == (one.attrs, one.dtype), name
    xr.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
