"""A result, and a saved Dataset, have all that it takes to repeat the fit."""

import ast
import inspect

import numpy as np
import pandas as pd
import particles
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fbm_jax as fbm

pytestmark = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
DAYS = pd.date_range("2020-01-01", periods=80, name="time")
GRID = xr.DataArray(np.random.default_rng(0).normal(size=(2, 80)), {"site": ["a", "b"], "time": DAYS})
CHOICES = {
    "hurst": [np.float32(0.75)],
    "method": ["reml"],
    "times": ["time"],
    "drift": [False],
    "seasonal": [7, [7, 30.5], {np.float64(7): 2}],
    "shifts": [[DAYS[40]], "2020-02-01", DAYS[[20, 50]], np.datetime64("2020-02-01")],
    "missing": [-999, np.array([-999, -9.5]), [np.nan, -np.inf]],
    "pool": ["site", (0,)],
    "process": ["arfima"],
}


def stored(dataset):
    return ast.literal_eval(dataset.attrs["options"])


@settings(max_examples=20)
@given(st.fixed_dictionaries({}, optional={name: st.sampled_from(own) for name, own in CHOICES.items()}))
def test_a_file_repeats_its_fit(tmp_path_factory, options):
    file = tmp_path_factory.mktemp("options") / "result.nc"
    result = fbm.fit(GRID, kind="stationary", **options)
    result.to_xarray(None, checks=False).to_netcdf(file, engine="h5netcdf")
    for again in result.options, stored(xr.load_dataset(file, engine="h5netcdf")):
        pd.testing.assert_frame_equal(fbm.fit(GRID, **again).to_frame(None), result.to_frame(None))


@pytest.mark.parametrize(
    ("function", "data", "options"),
    [
        (fbm.fit, GRID, {"kind": "stationary", "arma": (1, 0), "hurst": 0.5}),
        (fbm.rolling, GRID, {"window": 60, "step": 10, "expanding": True, "kind": "stationary"}),
        (fbm.posterior, GRID, {"kind": "stationary", "trend": True}),
        (
            fbm.fit_tracks,
            particles.tracks(3, 40),
            {"pixel_size": 2, "dt": 0.1, "pooled": True, "missing": 99},
        ),
    ],
)
def test_every_argument_is_recorded(function, data, options):
    result = function(data, **options)
    assert set(result.options) == set(list(inspect.signature(function).parameters)[1:]) - {"devices"}
    for again in result.options, stored(result.to_xarray(None)):
        pd.testing.assert_frame_equal(function(data, **again).to_frame(None), result.to_frame(None))


@pytest.mark.parametrize("data", [GRID, GRID.chunk(site=1)])
def test_a_grid_shows_its_choices_and_repeats(data):
    result = fbm.fit_dataset(data, kind="stationary", seasonal=7, dt=0.5, level=0.8, trend=True, fdr=0.5)
    assert (result.attrs["seasonal"], result.attrs["dt"], "exposure" in result.attrs) == (7, 0.5, False)
    xr.testing.assert_identical(fbm.fit_dataset(data, **stored(result)), result)


@pytest.mark.parametrize("name", ["hurst", "origin", "times", "exog", "errors"])
def test_an_array_that_was_not_stored_is_asked_for(name):
    y = GRID.to_numpy()
    value = np.array([0.4, 0.6]) if name in ("hurst", "origin") else np.arange(1, 81) ** 1.1
    dataset = fbm.fit(y, **{name: value}).to_xarray(None, checks=False)
    with pytest.raises(fbm.InputError, match=f"{name} was not stored"):
        fbm.fit(y, **stored(dataset))


def test_the_options_outlast_a_list_that_changes_and_a_generator():
    y, shifts = GRID.to_numpy(), [40]
    results = fbm.fit(y, shifts=shifts), fbm.fit(y, shifts=(row for row in shifts))
    shifts.append(60)
    assert [result.options["shifts"] for result in results] == [[40], [40]]
