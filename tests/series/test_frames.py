"""Dates are put in order whatever pandas type holds them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fbm_jax as fbm

Y = fbm.simulate(39, 0.5, mu=1, seed=0)
DATES = pd.date_range("2020-01-01", periods=40, freq="2D")
STEP = (Y[-1] - Y[0]) / 39  # the drift's estimate at H = ½


def arrow(cells):
    return pd.Index(pd.arrays.ArrowExtensionArray(cells))


INDEXES = {
    "categories": pd.CategoricalIndex(DATES),
    "categories in reverse": pd.CategoricalIndex(DATES, DATES[::-1], ordered=True),
    "categories with a zone": pd.CategoricalIndex(DATES.tz_localize("Asia/Tokyo")),
    "categories of text": pd.CategoricalIndex(DATES.astype(str)),
    "categories of periods": pd.CategoricalIndex(DATES.to_period("D")),
    "categories of days": pd.CategoricalIndex(DATES.date),
    "intervals": pd.interval_range(DATES[0], periods=40, freq="2D"),
    "bins": pd.CategoricalIndex(pd.interval_range(DATES[0], periods=40, freq="2D")),
    "arrow": arrow(pa.array(DATES)),
    "arrow days": arrow(pa.array(DATES.date)),
    "arrow dictionary": arrow(pa.array(DATES).dictionary_encode()),
    "duration objects": (DATES - DATES[0]).astype(object),
    "period objects": DATES.to_period("D").astype(object),
}


@pytest.mark.parametrize("name", INDEXES)
def test_the_newest_row_may_come_first(name):
    y = pd.Series(Y, INDEXES[name]).iloc[::-1]
    for given in (y, y.to_frame(), xr.DataArray(y.to_numpy(), {"time": y.index}, "time")):
        with pytest.warns(fbm.FitWarning, match="The newest row came first"):
            assert_allclose(fbm.fit(given, 0.5).mu, STEP)
    for times in (y.index, y.index.to_series(), y.index.array):
        with pytest.warns(fbm.FitWarning, match="The newest row came first"):
            assert_allclose(fbm.fit(y, 0.5, times=times).mu, STEP / 2)


@pytest.mark.parametrize("name", ["categories", "categories in reverse", "bins", "arrow days"])
def test_dates_in_a_level(name):
    dates, rows = INDEXES[name], np.arange(40)
    for levels in ([["a"] * 40, dates], [dates[rows // 2], rows % 2]):
        y = pd.Series(Y, pd.MultiIndex.from_arrays(levels))
        assert_allclose(fbm.fit(y, 0.5).mu, STEP)
        with pytest.warns(fbm.FitWarning, match="The newest row came first"):
            assert_allclose(fbm.fit(y.iloc[::-1], 0.5).mu, STEP)


def test_categories_are_turned_round_only_if_they_are_times():
    years = pd.CategoricalIndex(range(2040, 2000, -1), name="year")
    with pytest.warns(fbm.FitWarning, match="The newest row came first"):
        assert_allclose(fbm.fit(pd.Series(Y[::-1], years), 0.5).mu, STEP)
    assert_allclose(fbm.fit(pd.Series(Y[::-1], years.rename("depth")), 0.5).mu, -STEP)


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (DATES[[1, 0, *range(2, 40)]], "out of order"),
        (DATES[[0, *range(39)]], "repeated in row 1"),
        (DATES.delete(3).insert(3, pd.NaT), "no date in row 3"),
    ],
)
def test_disorder_among_categories_is_refused(dates, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(pd.Series(Y, pd.CategoricalIndex(dates)))


def test_a_missing_day_among_the_times_is_named():
    with pytest.raises(fbm.InputError, match="times is NaT in row 39"):
        fbm.fit(Y, times=[*DATES.date[:-1], None])


def test_decimals_are_numbers():
    cells = list(map(Decimal, Y.round(12).astype(str)))
    for y in (pd.Series(cells), pd.Series(arrow(pa.array(cells))), pa.table({"v": cells})):
        assert_allclose(fbm.fit(y, 0.5).mu, STEP)
    years = pd.Index(map(Decimal, range(2000, 2040)), name="year")
    with pytest.warns(fbm.FitWarning, match="The newest row came first"):
        assert_allclose(fbm.fit(pd.Series(Y, years).iloc[::-1], 0.5).mu, STEP)


@pytest.mark.parametrize("name", ["categories of text", "categories of periods", "bins", "arrow"])
def test_arguments_may_hold_the_same_dates_in_another_type(name):
    y, x = pd.Series(Y, INDEXES[name]), pd.Series(2 + np.sin(np.arange(40)), DATES)
    for option in ("exog", "errors"):
        expected = fbm.fit(Y, 0.5, method="reml", **{option: x.to_numpy()})
        assert_allclose(fbm.fit(y, 0.5, method="reml", **{option: x}).mu, expected.mu)
        with pytest.raises(fbm.InputError, match="different dates"):
            fbm.fit(y, 0.5, **{option: x.shift(freq="D")})
