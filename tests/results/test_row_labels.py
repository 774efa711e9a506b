import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_index_equal

import fbm_jax as fbm
from fbm_jax.results.row_labels import forecast_times, rows_frame
from fbm_jax.runtime.setup import make_setup
from fbm_jax.runtime.windows import windows_of
from fbm_jax.series.inputs import arranged

Y = fbm.simulate(39, 0.6, size=2, seed=0)
DATES = pd.date_range("2020-01-01", periods=40, name="day")
TRADING = pd.bdate_range("2020-01-02", periods=42).delete([12, 32])  # two holidays; it ends on a Friday


def setup_of(y, **options):
    return make_setup(*arranged(y, None, options))


def dates(start, freq, **options):
    return pd.date_range(start, periods=46, freq=freq, **options)


def model_dates(freq, calendar):
    return xr.date_range("2001-01-01", periods=47, freq=freq, calendar=calendar, use_cftime=True)


def middles(bounds):
    return type(bounds)(bounds.values[:-1] + (bounds.values[1:] - bounds.values[:-1]) // 2)


EVEN = {
    "days": dates("2020-01-01", "D", unit="ns"),
    "days over a change of the clock": dates("2020-02-17 09:00", "D", tz="Europe/Berlin"),
    "hours over one": dates("2020-10-23 08:00", "h", tz="Europe/Berlin"),
    "weeks": dates("2020-01-01", "W-FRI"),
    "month starts": dates("2020-01-01", "MS", tz="America/New_York"),
    "month ends": dates("2020-09-30", "ME"),
    "fifteenths": dates("2020-01-01", "MS") + pd.Timedelta(days=14),
    "month middles": middles(pd.date_range("2020-09-01", periods=47, freq="MS")),
    "business month ends": dates("2020-01-01", "BME"),
    "business quarter starts": dates("2020-01-01", "BQS"),
    "years past the range of nanoseconds": dates("2221-01-01", "YS", unit="us"),
    "periods": pd.period_range("2001Q1", periods=46, freq="Q"),
    "durations": pd.timedelta_range(0, periods=46, freq="250ms"),
    "integers": pd.Index(range(1900, 1992, 2), name="year"),
    "360 days": model_dates("D", "360_day")[1:],
    "no leap months": middles(model_dates("MS", "noleap")),
}


@pytest.mark.parametrize("given", ["index", "bare index", "times"])
@pytest.mark.parametrize("name", EVEN)
def test_labels_go_on_as_they_began(name, given):
    whole = EVEN[name]
    known = whole[:40] if given == "index" else whole[[1, 0, *range(2, 40)]].sort_values()  # it loses freq
    if "nanoseconds" in name:
        known = known.as_unit("ns")
    setup = setup_of(Y, times=known) if given == "times" else setup_of(pd.DataFrame(Y.T, known))
    times = forecast_times(setup, 6)
    assert list(times) == list(whole[40:])
    assert (times.dtype, times.name) == (whole.dtype, whole.name)


def test_trading_days_go_on_by_business_days_unless_they_are_times():
    assert list(forecast_times(setup_of(pd.Series(Y[0], TRADING)[::-1]), 2).day) == [2, 3]
    assert list(forecast_times(setup_of(Y[0], times=TRADING), 2).day) == [29, 1]
    closed = pd.bdate_range("2020-01-06", periods=40, freq="C", holidays=["2020-03-02"])
    assert list(forecast_times(setup_of(pd.Series(Y[0], closed)), 2).day) == [3, 4]


@pytest.mark.parametrize(
    "index",
    [
        [f"row {i}" for i in range(40)],
        np.arange(40) ** 2,
        DATES[0] + pd.to_timedelta(np.arange(40) ** 2, "D"),
        dates("2020-01-01", "MS")[:40] + pd.to_timedelta(np.arange(40) % 3, "D"),
        pd.period_range("2020-01", periods=41, freq="M").delete(5),
        model_dates("D", "noleap")[:41].delete(5),
        pd.MultiIndex.from_product([range(2000, 2010), range(4)]),
    ],
    ids=["text", "numbers", "dates", "wandering", "periods", "cftime", "levels"],
)
def test_labels_that_cannot_be_known_are_missing(index):
    y = pd.Series(Y[0], index)
    assert forecast_times(setup_of(y), 3).isna().all()
    times = forecast_times(windows_of(setup_of(y), 38, 1), 2)
    assert list(pd.Index(times[0])) == list(y.index[38:])
    assert pd.isna(times).tolist() == [[False, False], [False, True], [True, True]]


@pytest.mark.parametrize("expanding", [False, True])
def test_a_window_predicts_the_rows_that_follow_it(expanding):
    zoned = TRADING.tz_localize("Asia/Tokyo")
    setup = windows_of(setup_of(pd.DataFrame(Y.T, zoned)), 10, 10, expanding)
    times = forecast_times(setup, 4)
    assert times.shape == (2, 4, 4)
    assert list(times[1, 0]) == list(zoned[10:14])
    assert list(times[1, 3]) == list(pd.date_range("2020-03-02", periods=4, tz="Asia/Tokyo"))
    assert_index_equal(forecast_times(setup, 4, only=6), zoned[30:34])
    numbered = windows_of(setup_of(Y[0], dt=0.5), 20, 15, expanding)
    assert forecast_times(numbered, 2).tolist() == [[10, 10.5], [17.5, 18]]


def test_given_times_keep_their_origin_and_step():
    years = np.delete(np.arange(1900, 1984, 2), [20, 21])
    assert forecast_times(setup_of(Y[0], times=years), 2).tolist() == [1984, 1986]
    assert forecast_times(windows_of(setup_of(Y[0], times=years), 20, 30), 3).tolist() == [[1940, 1942, 1944]]
    uneven = 7 + np.arange(41) ** 1.1
    step = np.median(np.diff(uneven))
    between = setup_of(Y[0], times=uneven, kind="increments")
    expected = uneven[[20, 40], None] + step * np.array([1, 2])
    assert_allclose(forecast_times(windows_of(between, 20, 20), 2), expected)
    own = setup_of([Y[0], Y[1, :30]], times=[years, 5 + np.arange(30) / 10])
    assert_allclose(forecast_times(own, 2), [[1984, 1986], [8, 8.1]])


def test_each_series_of_a_list_has_its_own_times():
    assert forecast_times(setup_of([Y[0], Y[1, :30]], dt=2), 2).tolist() == [[80, 82], [60, 62]]
    long = pd.concat({"a": pd.Series(Y[0], DATES), "b": pd.Series(Y[1, :30], DATES[:30])})
    expected = np.array([["2020-02-10"], ["2020-01-31"]], "M8[D]")
    assert_array_equal(forecast_times(setup_of(long.groupby(level=0)), 1), expected)
    residuals = fbm.fit(long.groupby(level=0), 0.6).residuals(labelled=True)
    assert list(residuals.index) == list(long.drop(DATES[0], level=1).index)


def test_plain_arrays_need_no_pandas():
    code = """
import sys, numpy as np, fbm_jax as fbm
from fbm_jax.results.row_labels import forecast_times
y, months = fbm.simulate(39, 0.6, seed=0), np.datetime64("2020-01") + np.arange(40)
times = [forecast_times(fbm.fit(y, 0.6, times=times)._setup, 1)[0] for times in (None, months)]
print(*times, "pandas" in sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["40.0", "2023-05", "False"]


def standardised(x):
    """At H = ½ the residuals are the standardised increments."""
    return (x - x.mean(axis=-1, keepdims=True)) / x.std(axis=-1, keepdims=True)


def test_residuals_carry_the_row_at_which_their_increment_ends():
    expected = standardised(np.diff(Y))
    one = fbm.fit(pd.Series(Y[0], DATES), 0.5).residuals(labelled=True)
    pd.testing.assert_series_equal(one, pd.Series(expected[0], DATES[1:], name="residual"))
    with pytest.warns(fbm.FitWarning, match="newest row"):
        table = fbm.fit(pd.DataFrame(Y.T, DATES, ["a", "b"])[::-1], 0.5).residuals(labelled=True)
    pd.testing.assert_frame_equal(
        table.rename_axis(columns=None), pd.DataFrame(expected.T, DATES[1:], ["a", "b"])
    )
    assert list(fbm.fit(Y[0], 0.5).residuals(labelled=True).index) == list(range(1, 40))
    assert list(fbm.fit(Y[0], 0.5, origin=1).residuals(labelled=True).index) == list(range(40))
    times = np.arange(41) ** 1.1
    assert_array_equal(
        fbm.fit(Y[0], 0.5, kind="increments", times=times).residuals(labelled=True).index, times[1:]
    )
    with pytest.raises(fbm.InputError, match="labelled"):
        fbm.fit(Y[0], 0.5).residuals(labelled="yes")


def test_residuals_of_a_data_array():
    grid = xr.DataArray(
        Y.T, {"time": DATES.rename("time"), "x": [3, 4], "lat": ("x", [1.0, 2.0])}, ("time", "x")
    )
    expected = grid[1:].copy(data=standardised(np.diff(Y)).T).T
    xr.testing.assert_allclose(fbm.fit(grid, 0.5).residuals(labelled=True), expected)
    bare = fbm.fit(xr.DataArray(Y[0], dims="t"), 0.5).residuals(labelled=True)
    assert bare.t.values.tolist() == list(range(1, 40))
    rolled = fbm.rolling(grid, 30, step=10, hurst=0.5).residuals(labelled=True)
    assert rolled.index.names == ["x", "end", "time"]


@pytest.mark.parametrize(("expanding", "start"), [(False, 10), (True, 0)])
def test_residuals_of_windows(expanding, start):
    windows = fbm.rolling(pd.Series(Y[0], DATES), 30, step=10, expanding=expanding, hurst=0.5)
    last = windows.residuals(labelled=True)[DATES[-1]]
    assert list(last.index) == list(DATES[start + 1 :])
    assert_allclose(last, standardised(np.diff(Y[0, start:])))


def test_rows_of_tracks():
    frames = {7: np.delete(np.arange(5, 46), 3), 9: np.append(np.arange(39), 5000)}
    spots = [pd.DataFrame({"particle": i, "frame": own, "x": Y[0], "y": Y[1]}) for i, own in frames.items()]
    with pytest.warns(fbm.FitWarning, match="jumps"):
        result = fbm.fit_tracks(pd.concat(spots), hurst=0.5, dt=0.1, method="reml")
    residuals = result.residuals(labelled=True).dropna()
    assert residuals.index.names == ["track", "coordinate", "frame"]
    for track, own in frames.items():
        assert list(residuals[track, "y"].index) == list(own[1:])
    assert_allclose(forecast_times(result._setup, 1)[:, 0, 0], [4.1, 500.1])


def test_a_long_table_aligns_its_columns_on_the_last_rows():
    y = {"a": pd.Series([1.0, 2, 4], [10, 20, 30]), "b": pd.Series([5.0, 8], [20, 25])}
    levels = [one.to_numpy() for one in y.values()]
    table = rows_frame(setup_of(y), {"level": levels, "change": list(map(np.diff, levels))})
    assert list(table.index) == [("a", 10), ("a", 20), ("a", 30), ("b", 20), ("b", 25)]
    assert_array_equal(table.T, [[1, 2, 4, 5, 8], [np.nan, 1, 2, np.nan, 3]])
    shared = rows_frame(setup_of(Y), {"level": Y})
    assert shared.index.names == ["series", "row"]
    assert shared.loc[(1, 7), "level"] == Y[1, 7]
