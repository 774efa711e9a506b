"""A name changes only if it is taken, or if no file could hold it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from gridded import STATIONARY, like, sea

import fbm_jax as fbm

SEA = sea(60, 2, 2)
Y = SEA[:, 1, 0].to_numpy()
X = np.random.default_rng(0).normal(size=(60, 12))
UNSTORABLE = ["rain (mm/day)", "a\\b", "a/b", "a\tb", "a\0b", "ab ", "é" * 130, "é" * 131]
STORABLE = ["a_b", "wind (m s-1)", "温度"]

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def covariates(names):
    return pd.DataFrame(X[:, : len(names)], columns=pd.Index(names, dtype=object))


def saved_and_loaded(dataset, folder, engine):
    if engine == "zarr":
        dataset.to_zarr(folder / "result", zarr_format=2)
    else:
        dataset.to_netcdf(folder / "result", engine=engine)
    return xr.load_dataset(folder / "result", engine=engine)


@pytest.fixture(params=["h5netcdf", "netcdf4", "zarr"])
def engine(request):
    if request.param == "netcdf4":
        pytest.importorskip("netCDF4")
    return request.param


def test_any_covariate_can_be_saved(tmp_path, engine):
    names = UNSTORABLE + STORABLE
    result = fbm.fit(Y, 0.7, exog=covariates(names), method="reml", **STATIONARY)
    dataset = result.to_xarray()
    xr.testing.assert_identical(saved_and_loaded(dataset, tmp_path, engine), dataset)
    by_meaning = {one.long_name: name for name, one in dataset.items()}
    for name, beta, upper in zip(names, result.beta, result.conf_int("beta")[1], strict=True):
        meaning = f"coefficient of the covariate {name}".replace("\0", r"\x00")
        assert (dataset[by_meaning[meaning]], dataset[by_meaning[f"{meaning}, upper limit"]]) == (beta, upper)
        assert (by_meaning[meaning] == f"beta_{name}") == (name in STORABLE)
    assert {"beta_rain (mm_day)", "beta_rain (mm_day)_lower", "beta_ab _lower"} < set(dataset)
    assert "beta_rain (mm/day)" in result.to_frame()


def test_any_coordinate_can_be_saved(tmp_path, engine):
    others = {"(z)": 5.0, "zarr.json": ("lon", [1, 2], {"long_name": "zone"}), "a/crs": 0}
    y = SEA.rename(lat="y/km").assign_coords(others).assign_attrs(grid_mapping="a/crs")
    dataset = saved_and_loaded(fbm.fit_dataset(y.chunk(), hurst=0.7, **STATIONARY), tmp_path, engine)
    assert (dataset.mu.dims, dataset.mu.grid_mapping) == (("y_km", "lon"), "a_crs")
    assert {name: one.attrs.get("long_name") for name, one in dataset.coords.items()} == {
        "y_km": "y/km",
        "lon": None,
        "_z)": "(z)",
        "zarr.json_2": "zone (zarr.json)",
        "a_crs": "a/crs",
    }
    assert "long_name" not in y["y/km"].attrs


def test_levels_that_share_a_name_are_both_kept():
    columns = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["site", "site"])
    dataset = fbm.fit(pd.DataFrame(X[:, :2], columns=columns), 0.5, **STATIONARY).to_xarray()
    assert [one.values.tolist() for one in dataset.coords.values()] == [["a", "b"], [1, 2]]


@pytest.mark.parametrize(
    ("names", "level"), [(["t_lower"], 0.9), (["t", "t_lower"], None), (["t", "t_sd"], 0.9), (["lower"], 0.9)]
)
def test_a_name_that_only_looks_like_a_statistic_stays(names, level):
    result = fbm.fit(Y, 0.7, exog=covariates(names), method="reml", **STATIONARY)
    variable = result.to_xarray(level)[f"beta_{names[-1]}"]
    assert (variable, variable.long_name) == (result.beta[-1], f"coefficient of the covariate {names[-1]}")


def test_no_attribute_names_a_variable_that_is_absent():
    links = {
        "bounds": "lat_bnds",
        "climatology": "seasons",
        "formula_terms": "a: depth b: ps",
        "ancillary_variables": "depth time",
        "grid_mapping": "crs",
    }
    kept = {"cell_measures": "area: area", "units": "degrees_north"}
    y = SEA.assign_coords(depth=0, area=like(SEA, 1, 2, "lat"))
    y = y.assign_coords(lat=y.lat.assign_attrs(links | kept))
    assert fbm.fit(y, 0.7, **STATIONARY).to_xarray().lat.attrs == kept
    assert y.lat.bounds == "lat_bnds"


@pytest.mark.parametrize("lazy", [False, True])
def test_an_estimate_gives_way_to_a_limit_of_the_same_name(lazy):
    names = ["t", "t_lower", "t_lower_estimate"]
    options = {"hurst": 0.7, "exog": covariates(names), "method": "reml", **STATIONARY}
    result, y = fbm.fit(Y, **options), xr.DataArray(Y[None], dims=("x", "time"))
    dataset, lower = fbm.fit_dataset(y.chunk() if lazy else y, **options), result.conf_int("beta")[0]
    expected = {
        "beta_t_lower": (lower[0], "t, lower limit"),
        "beta_t_lower_lower": (lower[1], "t_lower, lower limit"),
        "beta_t_lower_estimate_2": (result.beta[1], "t_lower"),
        "beta_t_lower_estimate": (result.beta[2], "t_lower_estimate"),
    }
    for name, (value, meaning) in expected.items():
        assert [result.to_frame()[name].item(), float(dataset[name][0])] == pytest.approx([value, value])
        assert dataset[name].long_name == f"coefficient of the covariate {meaning}"


def test_a_posterior_mean_gives_way_likewise():
    post = fbm.posterior(Y, 0.7, exog=covariates(["t", "t_sd", "t_upper"]), **STATIONARY)
    table = post.to_xarray(None)
    assert [table.beta_t, table.beta_t_sd_estimate, table.beta_t_upper] == list(post.mean("beta"))
    assert table.beta_t_sd == post.sd("beta")[0]
    assert post.to_frame()["beta_t_upper_estimate"].item() == post.mean("beta")[2]


def test_so_does_the_drift_of_a_track():
    spots = pd.DataFrame({"track": 1, "frame": range(60), "x": X[:, 0], "x_lower": X[:, 1]})
    result = fbm.fit_tracks(spots, hurst=0.5, coordinates=["x", "x_lower"], method="reml")
    dataset = result.to_xarray()
    assert (dataset.mu_x_lower, dataset.mu_x_lower_estimate) == (
        result.conf_int("mu")[0][0, 0],
        result.mu[0, 1],
    )
    assert dataset.mu_x_lower_estimate.long_name == "drift x_lower"
