"""Several NetCDF files, parts of a grid, one series, and what `grid` says of its checks."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from gridded import sea
from numpy.testing import assert_allclose

import fbm_jax as fbm

SEA = sea()
MODEL = {"kind": "stationary", "method": "reml"}
FLAGS = "--kind stationary --method reml"


def hurst_of(run, line):
    run(f"grid {line} {FLAGS} --no-intervals -o out.nc")
    return xr.load_dataset("out.nc").hurst


def test_files_are_joined_in_time_order_and_their_overlap_is_settled(run):
    SEA[:70].to_netcdf("a.nc")
    SEA[69:].to_netcdf("b.nc")
    assert_allclose(hurst_of(run, "b.nc a.nc"), fbm.fit(SEA, **MODEL).hurst, rtol=1e-6)
    (SEA[69:] + 1).assign_attrs(SEA.attrs).to_netcdf("b.nc")
    assert "--repeats last" in run(f"grid a.nc b.nc {FLAGS} -o out.nc", code=2).err
    expected = fbm.fit(xr.concat([SEA[:69], SEA[69:] + 1], "time"), **MODEL).hurst
    assert_allclose(hurst_of(run, "a.nc b.nc --repeats last"), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.assign_coords(lon=y.lon + 1), "their lon differs"),
        (lambda y: y.assign_attrs(units="degC"), "'K' in one, and in 'degC'"),
        (lambda y: y.convert_calendar("noleap"), "calendars"),
        (lambda y: y[:0], "no times"),
        (lambda y: y.rename("other"), "b.nc"),
    ],
)
def test_files_that_do_not_belong_together(run, change, message):
    SEA[:70].to_netcdf("a.nc")
    change(SEA[70:]).to_netcdf("b.nc")
    assert message in run(f"grid a.nc b.nc {FLAGS} -o out.nc", code=2).err


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_select_picks_a_height_a_period_and_a_region(run, calendar):
    heights = xr.concat([-(SEA**2), SEA], xr.Variable("height", np.float32([0.1, 2.3])))
    heights.convert_calendar(calendar).to_netcdf("a.nc")
    found = hurst_of(run, "a.nc --select height=2.3 --select time=1992:1998-06 --select lat=35:50")
    assert_allclose(found, fbm.fit(SEA[24:102, 1:], **MODEL).hurst, rtol=1e-6)
    assert xr.load_dataset("out.nc").attrs["select"] == "height=2.3; time=1992:1998-06; lat=35:50"


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ("lat=45", "has only 60.0, 50.0, 40.0"),
        ("depth=1", "names 'depth'"),
        ("time=May", "a date such as"),
        ("lat", "Cannot read"),
        ("lon=10:5", "does not wrap"),
    ],
)
def test_bad_selections(run, selection, message):
    SEA.to_netcdf("a.nc")
    assert message in run(f"grid a.nc --select {selection} -o out.nc", code=2).err


def test_fit_takes_one_series(run):
    xr.Dataset({"sst": SEA, "x": np.sin(SEA.time.dt.dayofyear)}).to_netcdf("a.nc")
    assert "holds 12 series" in run("fit a.nc", code=2).err
    assert "is for tables" in run("fit a.nc --sheet 1", code=2).err
    line = f"a.nc --select lat=50 --select lon=5 {FLAGS} --format csv"
    found = pd.read_csv(io.StringIO(run(f"fit {line} --exog x").out))
    assert found.hurst[0] == pytest.approx(
        fbm.fit(SEA[:, 1, 1], exog=np.sin(SEA.time.dt.dayofyear), **MODEL).hurst
    )
    assert "2000-01-01" in run(f"forecast {line} --steps 1").out


def test_grid_counts_the_rejected_cells_and_gives_a_remedy(run):
    cycle = 3 * np.cos(2 * np.pi * SEA.time.dt.month / 12)
    (SEA + cycle * (SEA.lat < 55)).rename("sst").to_netcdf("a.nc")
    printed = run(f"grid a.nc {FLAGS} -o out.nc").out
    assert "does not fit 8 of 11 cells (8 cycle)" in printed
    assert "--seasonal 12" in printed
    assert (xr.load_dataset("out.nc").misfit[1:] == "cycle").all()
    assert "check" not in run(f"grid a.nc {FLAGS} --no-checks -o out.nc").out
    assert "misfit" not in xr.load_dataset("out.nc")


def test_a_first_column_that_rises_unevenly_is_pointed_out(run):
    times = np.random.default_rng(0).choice([1, 2, 30], 120).cumsum() + 0.5
    np.savetxt("a.txt", np.c_[times, fbm.simulate(119, 0.6, seed=0)])
    assert "column_1 looks like uneven times" in run("fit a.txt -c column_2").err
    assert "uneven" not in run("fit a.txt -c column_2 --times column_1").err
