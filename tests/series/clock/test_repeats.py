"""Rows that share a time are settled as pandas would settle them by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fbm_jax as fbm

DAYS = pd.date_range("2020-01-01", periods=120, name="date")
Y = pd.Series(fbm.simulate(119, 0.6, seed=0), DAYS)


@settings(max_examples=25)
@given(
    rule=st.sampled_from(["last", "mean"]),
    again=st.lists(st.integers(0, 119), min_size=1, max_size=6),
    holder=st.sampled_from(["series", "frame", "dict", "array"]),
    backwards=st.booleans(),
)
def test_values_covariates_and_errors_are_merged_together(rule, again, holder, backwards):
    rng = np.random.default_rng(0)
    table = Y.iloc[np.sort([*range(120), *again])].to_frame("y")
    table = table.assign(y=table.y + rng.normal(size=len(table)), x=rng.normal(size=len(table)))
    table["sd"] = rng.uniform(0.2, 0.5, len(table))
    by_time = table.groupby("date")
    merged = by_time.last()
    if rule == "mean":
        merged = by_time.mean().assign(sd=by_time.sd.agg(lambda sd: np.linalg.norm(sd) / len(sd)))
    expected = fbm.fit(merged.y, 0.6, exog=merged.x.to_numpy(), errors=merged.sd.to_numpy(), method="reml")

    table = table[::-1] if backwards else table
    y = {
        "series": table.y,
        "frame": table[["y"]].assign(z=-table.y),
        "dict": {"y": table.y, "z": -table.y},
        "array": table.y.to_numpy(),
    }[holder]
    options = {"exog": table.x.to_numpy(), "errors": table.sd.to_numpy(), "method": "reml"}
    with pytest.warns(fbm.FitWarning, match=f"Each time got the {rule}"):
        result = fbm.fit(y, 0.6, times=table.index if holder == "array" else None, repeats=rule, **options)
    assert_allclose(result.loglik, expected.loglik)


def test_overlapping_downloads_lose_their_copies_and_rows_keep_their_numbers():
    spoiled = Y.mask(Y.index == DAYS[100], -999)
    with pytest.warns(
        fbm.FitWarning, match=r"copy of another: 10 rows \(the first is row 70\).* in row 110 "
    ):
        result = fbm.fit(pd.concat([spoiled[:70], spoiled[60:]]))
    assert result.n == 119


def test_keep_counts_every_row_and_cannot_go_with_times():
    ticks = pd.Series(Y.to_numpy(), DAYS[np.arange(120) // 2])
    with pytest.raises(fbm.InputError, match=r'2020-01-01 is repeated in row 1.*repeats="keep"'):
        fbm.fit(ticks)
    with pytest.warns(fbm.FitWarning, match="the 60 that repeat"):
        assert fbm.fit(ticks, repeats="keep").hurst == fbm.fit(Y).hurst
    with pytest.raises(fbm.InputError, match="leave times out"):
        fbm.fit(ticks, repeats="keep", times="date")
    with pytest.raises(fbm.InputError, match="out of order in row 120"):
        fbm.fit(pd.concat([Y, Y[:5] + 1]), repeats="keep")


def test_a_mean_passes_over_missing_values():
    y = pd.concat([Y, pd.Series([np.nan, -999], DAYS[[5, 9]])])
    with pytest.warns(fbm.FitWarning, match="mean of its rows"):
        assert fbm.fit(y, repeats="mean", missing=-999).hurst == pytest.approx(fbm.fit(Y).hurst)


def test_a_time_without_a_value_keeps_its_covariate():
    y = pd.concat([Y.mask(Y.index == DAYS[5]), pd.Series(np.nan, DAYS[[5]])])
    with pytest.warns(fbm.FitWarning, match="mean of its rows"):
        result = fbm.fit(y, 0.6, repeats="mean", exog=np.sin(np.arange(121.0)))
    assert np.isfinite(result.smooth().mean).all()


@pytest.mark.parametrize("chunks", [None, {"cell": 1}])
def test_a_grid_of_numbered_rows_is_settled_alike_in_any_chunks(chunks):
    rows = np.r_[:60, 59:120]
    values = np.array([Y.iloc[rows], Y.iloc[rows] + np.arange(121) / 100])
    grid = xr.DataArray(values, {"time": rows}, ("cell", "time"))
    with pytest.warns(fbm.FitWarning, match="59 repeats"):
        found = fbm.fit_dataset(grid.chunk(chunks) if chunks else grid, hurst=0.6, method="reml").compute()
    assert list(found.n) == [120, 120]


def test_series_are_turned_round_one_by_one_by_their_own_times():
    values, times = Y.to_numpy(), np.arange(120.0) ** 1.2
    with pytest.warns(fbm.FitWarning, match="newest row"):
        result = fbm.fit([values, values[::-1]], 0.6, times=[times, times[::-1]], method="reml")
    assert_allclose(result.mu, fbm.fit(values, 0.6, times=times).mu)


def test_times_that_contradict_the_dates_are_refused():
    with pytest.raises(fbm.InputError, match="out of order"):
        fbm.fit(Y, times=-np.arange(120))
