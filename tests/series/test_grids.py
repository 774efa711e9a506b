"""Labelled arrays give what the same values give as a plain array with time last."""

import itertools
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from gridded import STATIONARY, TREND, assert_same, like, sea
from numpy.testing import assert_allclose, assert_array_equal
from reference import maximise, profile

import fbm_jax as fbm
from fbm_jax.runtime import chunk

SEA = sea()
FULL = SEA.isel(lat=1)  # (time, lon), with no holes
ROWS = FULL.to_numpy().T


def test_time_by_station_is_fitted_along_time():
    _, (expected,) = maximise(lambda h: profile(ROWS[2], h), [0.6])
    assert_allclose(fbm.fit(FULL, **STATIONARY).to_xarray().hurst.sel(lon=10), expected, atol=1e-6)


@pytest.mark.parametrize("order", list(itertools.permutations(SEA.dims)))
def test_any_order_of_dimensions(order):
    assert_same(
        fbm.fit(SEA.transpose(*order), **STATIONARY).to_xarray(), fbm.fit(SEA, **STATIONARY).to_xarray()
    )


@pytest.mark.parametrize(
    ("array", "dim"),
    [
        (FULL.drop_vars("time"), None),
        (FULL.drop_vars("time").rename(time="TIME"), None),
        (FULL.rename(time="month"), None),
        (FULL.rename(time="t").assign_coords(t=("t", np.arange(120), {"axis": "T"})), None),
        (FULL.drop_vars("time").rename(time="step").assign_coords(valid_time=("step", FULL.time.data)), None),
        (FULL.drop_vars("time").rename(time="frame"), "frame"),
        (FULL.rename(time="lead", lon="time"), "lead"),
        (FULL.to_dataset(), None),
    ],
)
def test_how_time_is_found(array, dim):
    assert_allclose(fbm.fit(array, dim=dim, **STATIONARY).hurst, fbm.fit(ROWS, **STATIONARY).hurst, atol=1e-9)


def test_without_a_time_the_last_dimension_is_taken_and_named():
    with pytest.warns(fbm.FitWarning, match="the last, dim_1, was taken"):
        assert fbm.fit(xr.DataArray(ROWS), **STATIONARY).shape == (4,)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "all_leap", "julian"])
@pytest.mark.parametrize("backwards", [False, True])
def test_calendars_and_descending_time(calendar, backwards):
    dates = xr.date_range("2290-01-01", periods=120, freq="MS", calendar=calendar, use_cftime=True)
    kept = np.r_[:50, 60:120]
    y = FULL.rename(time="t").assign_coords(t=dates).isel(t=kept[::-1] if backwards else kept)
    with pytest.warns(fbm.FitWarning, match="newest") if backwards else nullcontext():
        result = fbm.fit(y, times="t", time_unit="years", **TREND)
    holed = np.where(np.isin(np.arange(120), kept), ROWS, np.nan)
    expected = fbm.fit(holed, dt=1 / 12, **TREND)
    assert_allclose([result.hurst, result.trend], [expected.hurst, expected.trend], atol=1e-7)


def test_descending_numbers_turn_the_drift_and_the_covariates_round():
    path, x = FULL.cumsum("time").assign_coords(time=np.arange(120) / 2), np.sin(np.arange(120))
    with pytest.warns(fbm.FitWarning, match="newest"):
        result = fbm.fit(path[::-1], exog=xr.DataArray(x, {"time": path.time}))
    expected = fbm.fit(path.to_numpy().T, exog=x)
    assert_allclose([result.mu, result.beta[:, 0]], [expected.mu, expected.beta[:, 0]], atol=1e-8)


def test_a_hole_in_the_dates_is_pointed_out():
    with pytest.warns(
        fbm.FitWarning,
        match='1 hole .10 missing steps., the longest from 1994-02-01 to 1995-01.*times="time"',
    ):
        fbm.fit(FULL.isel(time=np.r_[:50, 60:120]), **STATIONARY)


def test_every_entry_point_finds_the_time():
    assert_allclose(
        fbm.posterior(FULL, **STATIONARY).mean("hurst"), fbm.posterior(ROWS, **STATIONARY).mean("hurst")
    )
    assert_allclose(
        fbm.compare(FULL, **STATIONARY)["probability"], fbm.compare(ROWS, **STATIONARY)["probability"]
    )
    assert_allclose(fbm.mle(FULL, 0.7, **STATIONARY).mu, fbm.mle(ROWS, 0.7, **STATIONARY).mu)
    options = {"window": 100, "step": 10, "method": "reml", **STATIONARY}
    windows = fbm.rolling(FULL, **options).to_xarray()
    assert_array_equal(windows.time, FULL.time[[99, 109, 119]])
    assert_allclose(windows.hurst.transpose("lon", "time"), fbm.rolling(ROWS, **options).hurst)


@pytest.mark.parametrize("axis", [0, 1, 2, -3])
def test_axis_of_a_plain_array(axis):
    values, errors = (np.moveaxis(one.to_numpy(), 0, axis) for one in (SEA, like(SEA, 0.1, 0.3, *SEA.dims)))
    result = fbm.fit(values, axis=axis, errors=errors, **STATIONARY)
    cell = (np.moveaxis(one, axis, -1)[1, 2] for one in (values, errors))
    assert_allclose(result.hurst[1, 2], fbm.fit(next(cell), errors=next(cell), **STATIONARY).hurst, atol=1e-6)


@pytest.mark.parametrize("gap", ["nan", "masked", "code", "fill"])
def test_empty_cells_get_a_status_and_no_warning_and_are_not_read(gap, monkeypatch):
    y, options = {
        "nan": (SEA, {}),
        "masked": (np.ma.masked_equal(SEA.fillna(7).to_numpy(), 7), {"axis": 0}),
        "code": (SEA.fillna(-999), {"missing": -999}),
        "fill": (SEA.fillna(1e20).assign_attrs(_FillValue=1e20), {}),
    }[gap]
    read, original = [], chunk.read_increments
    monkeypatch.setattr(chunk, "read_increments", lambda *given: read.extend(given[2]) or original(*given))
    result = fbm.fit(y, **options, **STATIONARY)
    assert sorted(read) == list(range(1, 12))
    assert (result.status[0, 0], result.n[0, 0], result.gaps[2, 3]) == ("too_short", 0, 3)
    assert_allclose(result.hurst[1], fbm.fit(ROWS, **STATIONARY).hurst, atol=1e-7)
    assert np.isnan([result.hurst[0, 0], *np.array(result.conf_int("mu"))[:, 0, 0]]).all()
    assert list(result.refusals) == [0]


def test_cells_that_fail_otherwise_are_named_by_their_labels():
    y = SEA.copy()
    y[:, 1, 2] = 271.0
    with pytest.warns(fbm.FitWarning, match=r"1 of 12 series .*\(1 constant\).* lat=50(\.0)?, lon=10"):
        fbm.fit(y, **STATIONARY)
    with pytest.warns(fbm.FitWarning, match="12 of 12 series"):
        assert (fbm.fit(SEA * np.nan, **STATIONARY).to_xarray().status == "too_short").all()


@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("hurst", like(SEA, 0.3, 0.9, "lon", "lat")),
        ("hurst", like(SEA, 0.3, 0.9, "lat")),
        ("hurst", like(SEA, 0.3, 0.9, "lat", "lon").where(SEA[0].notnull())),
        ("origin", like(SEA, -1, 1, "lon")),
        ("errors", like(SEA, 0.1, 0.3, "lon", "time")),
        ("errors", like(SEA, 0.1, 0.3, "lat")),
        ("exog", like(SEA, 0, 1, "time")),
        ("exog", like(SEA, 0, 1, "lon", "time", "lat")),
        ("times", like(SEA, 0.5, 1.5, "time", "lon").cumsum("time")),
    ],
)
def test_fields_are_matched_by_their_labels(name, field):
    path, place = SEA.cumsum("time").where(SEA.notnull()), {"lat": 1, "lon": 3}
    turned = field.isel({dim: slice(None, None, -1) for dim in field.dims})
    result = fbm.fit(path, **{name: turned})
    alone = fbm.fit(path[place].to_numpy(), **{name: field.isel(place, missing_dims="ignore").to_numpy()})
    assert_allclose([result.loglik[1, 3], result.mu[1, 3]], [alone.loglik, alone.mu], rtol=1e-7)


def test_covariates_keep_their_names():
    table = xr.Dataset({"enso": like(SEA, 0, 1, "time"), "wind": like(SEA, 0, 1, "time", "lon", seed=2)})
    alone = fbm.fit(ROWS[3], exog=np.column_stack([table.enso, table.wind[:, 3]]), **STATIONARY)
    for exog in (table, table.to_dataarray("index")):
        found = fbm.fit(SEA, exog=exog, **STATIONARY).to_xarray().isel(lat=1, lon=3)
        assert_allclose([found.beta_enso, found.beta_wind], alone.beta, rtol=1e-6)


def test_pools_are_named_and_lose_their_dimension():
    found = fbm.fit(SEA, pool="lon", **TREND).to_xarray()
    assert (found.hurst.dims, found.hurst_lower.dims, found.mu.dims) == (("lat",), ("lat",), ("lat", "lon"))
    assert_allclose(found.hurst[1], fbm.fit(ROWS, pool=0, **TREND).hurst, atol=1e-7)
    assert found.status[0].values.tolist() == ["too_short", "ok", "ok", "ok"]


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (SEA, {"dim": "day"}, "dimensions are 'time', 'lat', 'lon'"),
        (SEA, {"axis": 0}, "axis is for plain arrays"),
        (ROWS, {"dim": "time"}, "give axis"),
        (ROWS, {"axis": 2}, "axis"),
        (pd.DataFrame(ROWS.T), {"axis": 0}, "down the rows"),
        (FULL.rename(time="a").assign_coords(lon=FULL.time.data[:4]), {}, "any of 'a', 'lon'"),
        (xr.Dataset({"a": SEA, "b": SEA}), {}, "variables 'a', 'b'"),
        (SEA[:1], {}, "one entry"),
        (SEA[:, :0], {}, "no series"),
        (SEA.isel(time=[0, 2, 1, *range(3, 120)]), {}, "order"),
        (xr.concat([SEA, SEA[-1:] + 1], "time"), {}, "repeat"),
        (SEA, {"pool": "depth"}, "besides time are 'lat', 'lon'"),
        (SEA, {"times": "day"}, "coordinates are"),
        (SEA, {"times": SEA.lon}, "must run along time"),
        (SEA, {"hurst": like(SEA, 0.3, 0.9, "time")}, "can have only 'lat', 'lon'"),
        (SEA, {"hurst": like(SEA, 0.3, 0.9, "lon")[:3]}, "none for lon=15"),
        (SEA, {"hurst": like(SEA, 0.3, 0.9, "lon").where(SEA.lon != 5)}, "hurst"),
        (SEA, {"hurst": np.full(3, 0.5)}, r"shape \(3,\)"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(y, **options, **STATIONARY)
