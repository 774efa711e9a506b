import numpy as np
import pandas as pd
import pytest
import xarray as xr
from gridded import STATIONARY, TREND, sea
from numpy.testing import assert_allclose, assert_array_equal

import fbm_jax as fbm
from fbm_jax.results.dataset import with_discoveries

SEA = sea()


def test_the_variables_are_the_columns_and_the_other_coordinates_stay():
    y = SEA.assign_coords(area=(("lat", "lon"), np.ones((3, 4))), depth=5.0, month=SEA.time.dt.month, crs=0)
    result = fbm.fit(y.assign_attrs(grid_mapping="crs"), seasonal={12: 1}, **TREND)
    dataset, frame = result.to_xarray(0.9), result.to_frame(0.9)
    assert set(dataset.coords) == {"lat", "lon", "area", "depth", "crs"}
    assert (dataset.lat.units, dataset.hurst.grid_mapping) == ("degrees_north", "crs")
    assert dataset.attrs.pop("options").startswith("{'hurst': None, ")
    assert dataset.attrs == {
        **STATIONARY,
        "source": f"fbm-jax {fbm.__version__}",
        "trend": "true",
        "seasonal": '{"12": 1}',
        "method": "reml",
        "level": 0.9,
        "errors": "model",
        "fdr": 0.05,
        "clock": "dt = 1",
    }
    for name, column in frame.items():
        assert_array_equal(dataset[name], column.to_xarray().sel(lat=y.lat))
    assert_array_equal(dataset.trend_pvalue, result.test_trend().pvalue)


@pytest.mark.parametrize(
    ("options", "units"),
    [
        ({**STATIONARY, "trend": True}, {"hurst": "1", "mu": "K", "sigma_lower": "K", "trend": "K/step"}),
        ({**STATIONARY, "trend": True, "times": "time", "time_unit": "years"}, {"trend": "K/year"}),
        ({"noise": 0.1, "times": "time"}, {"mu": "K/day", "sigma": "K/day^H", "noise": "K"}),
        ({"kind": "prices", "dt": 2}, {"mu": "1/time unit"}),
    ],
)
def test_units(options, units):
    y = SEA if options.get("kind") == "increments" else SEA[:, 1].cumsum("time", keep_attrs=True)
    dataset = fbm.fit(y, 0.7, **options).to_xarray()
    assert {name: dataset[name].attrs.get("units") for name in units} == units


def test_the_mask_is_the_step_up_rule_over_the_fitted_cells():
    y = sea(rows=8, columns=10)
    y = y + xr.DataArray(np.arange(120), dims="time") * xr.DataArray(np.linspace(0, 0.03, 10), dims="lon")
    dataset = fbm.fit(y, **TREND).to_xarray(None, fdr=0.1)
    ordered = np.sort(dataset.trend_pvalue.values.ravel())[:79]
    cutoff = ordered[ordered <= 0.1 * np.arange(1, 80) / 79].max()
    assert_array_equal(dataset.trend_significant, dataset.trend_pvalue <= cutoff)
    assert 10 < dataset.trend_significant.sum() < (dataset.trend_pvalue <= 0.1).sum()
    assert np.isnan(dataset.trend_qvalue[0, 0])


@pytest.mark.simulation
@pytest.mark.parametrize("shared", [0.0, 0.5], ids=["independent", "correlated"])
def test_the_false_discovery_rate_holds_under_long_memory(shared):
    """Each of 150 grids has 100 cells with H = 0.8, and a trend in 30 of them."""
    noise = fbm.simulate(300, 0.8, size=(150, 101), seed=0, **STATIONARY)
    y = np.sqrt(1 - shared) * noise[:, 1:] + np.sqrt(shared) * noise[:, :1]
    y[:, :30] += 0.012 * np.arange(300)
    pvalues = fbm.fit_dataset(y, level=None, **TREND)[["trend_pvalue"]]
    found = np.array([with_discoveries(pvalues.isel(axis_0=i), 0.1).trend_significant for i in range(150)])
    false = found[:, 30:].sum(axis=1) / np.maximum(found.sum(axis=1), 1)
    assert false.mean() < 0.1
    # Benjamini and Hochberg's bound is the level times the share of cells with no trend.
    assert false.mean() < 0.1 * 0.7 + 3.3 * false.std(ddof=1) / np.sqrt(150)
    assert found[:, :30].mean() > 0.7


def test_every_kind_of_result_can_be_saved(tmp_path):
    y = fbm.simulate(100, 0.7, size=(3, 2), seed=0)
    table = pd.DataFrame(y[:, 0].T, columns=["a", "b", "c"])
    nested = table.set_axis(
        pd.MultiIndex.from_tuples([("n", 1), ("n", 2), ("s", 1)], names=["side", "k"]), axis=1
    )
    spots = pd.DataFrame({"track": np.repeat([4, 5, 6], 101), "frame": np.tile(np.arange(101), 3)})
    spots = spots.assign(x=y[:, 0].ravel(), y=y[:, 1].ravel())
    cases = [
        (fbm.fit(y[0, 0]), ()),
        (fbm.fit(y), ("axis_0", "axis_1")),
        (fbm.fit(table), ("series",)),
        (fbm.fit(nested), ("series",)),
        (fbm.rolling(table, 90, step=5, method="reml"), ("series", "end")),
        (fbm.posterior(SEA, **STATIONARY), ("lat", "lon")),
        (fbm.fit_tracks(spots, method="reml"), ("track",)),
    ]
    for result, dims in cases:
        result.to_xarray().to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
        saved = xr.load_dataset(tmp_path / "result.nc")
        assert saved.hurst.dims == dims
        assert_allclose(saved.hurst_upper.values.ravel(), result.to_frame()["hurst_upper"])
    assert cases[2][0].to_xarray().series.values.tolist() == ["a", "b", "c"]
    assert cases[3][0].to_xarray().series_side.values.tolist() == ["n", "n", "s"]


def test_a_coordinate_with_the_name_of_a_result_is_refused():
    with pytest.raises(fbm.InputError, match="coordinate called sigma"):
        fbm.fit(SEA.rename(lat="sigma"), **STATIONARY).to_xarray()
