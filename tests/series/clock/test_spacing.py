"""Nearly even times, the notes on rows that count as equal steps, and units of time."""

import jax
import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize

import fbm_jax as fbm

STATIONARY = {"kind": "stationary", "method": "reml"}
N = 222
X = 11 + fbm.simulate(N, 0.7, kind="stationary", seed=0)
STEPS = np.arange(N)
RNG = np.random.default_rng(0)
MONTHS = pd.date_range("1990-01-01", periods=N, freq="MS")


def composites(days):
    starts = [pd.date_range(str(year), f"{year}-12-31", freq=f"{days}D") for year in range(2001, 2012)]
    return starts[0].append(starts[1:])[:N]


def noted(y, **options):
    with pytest.warns(fbm.FitWarning):
        return fbm.fit(y, **options)


def codes(result):
    return [finding.code for finding in result.findings]


NEARLY_EVEN = {
    "8 days": composites(8),
    "10 days": composites(10),
    "16 days": composites(16),
    "dekads": pd.DatetimeIndex(
        [month + pd.Timedelta(days=day) for month in MONTHS for day in (0, 10, 20)][:N]
    ),
    "a millisecond": pd.to_datetime(1000 * STEPS + RNG.integers(2, size=N), unit="ms"),
    "whole seconds": pd.to_datetime(np.floor(10.04 * STEPS), unit="s"),
    "a restart": pd.to_datetime(60 * STEPS + 23 * (STEPS > 51), unit="s"),
    "decimal years": (1980 + STEPS / 12).round(2),
}


@pytest.mark.parametrize("name", NEARLY_EVEN)
def test_nearly_even_times_are_even_and_only_real_holes_count(name):
    kept = np.delete(STEPS, [7, 50, 51, 130])
    result = noted(X[kept], times=NEARLY_EVEN[name][kept], kind="stationary")

    def dense(hurst):
        factor = np.linalg.cholesky(reference.fgn_covariance(N, hurst)[np.ix_(kept, kept)])
        white = np.linalg.solve(factor, np.c_[np.ones(len(kept)), X[kept]])
        (level,), (squares,), *_ = np.linalg.lstsq(white[:, :1], white[:, 1])
        return len(kept) / 2 * np.log(squares) + np.log(factor.diagonal()).sum(), level

    hurst = optimize.minimize_scalar(lambda h: dense(h)[0], bounds=(0.5, 0.9), method="bounded").x
    assert (codes(result), result.gaps) == (["snapped"], 4)
    assert_allclose([result.hurst, result.mean], [hurst, dense(hurst)[1]], atol=2e-5)
    assert "rounded to steps of" in result.description.clock


def test_snapping_can_be_overruled_and_spares_paths():
    times, days = composites(8), (composites(8) - composites(8)[0]).days.to_numpy()
    exact = fbm.fit(X, times=times, snap="off", **STATIONARY)
    assert exact.gaps == days[-1] + 1 - N
    path = fbm.fit(X.cumsum(), 0.7, times=times)
    assert path.loglik == pytest.approx(fbm.fit(X.cumsum(), 0.7, times=days, snap="off").loglik)
    assert path.gaps == exact.gaps
    assert fbm.fit(X.cumsum(), times=times, snap=8).hurst == pytest.approx(fbm.fit(X.cumsum()).hurst)


def test_a_grid_that_is_mostly_gaps_gets_a_remedy_that_works():
    times = np.cumsum(RNG.choice([2, 3, 4], N))
    (finding,) = noted(X, times=times, **STATIONARY).findings
    assert (finding.code, finding.remedies[0].option) == ("fine_grid", "snap")
    mended = fbm.fit(X, times=times, snap=finding.remedies[0].value, **STATIONARY)
    assert mended.hurst == pytest.approx(fbm.fit(X, **STATIONARY).hurst)


def test_a_change_of_pace_is_no_jitter():
    times = np.r_[:15, 15 + 2 * np.arange(N - 15)]
    assert "in steps of 1" in noted(X, times=times, **STATIONARY).description.clock
    minutes = pd.to_datetime(np.repeat([10, 15], N // 2).cumsum(), unit="m")
    assert codes(noted(pd.Series(X.cumsum(), minutes))) == ["uneven_times"]


def test_snapped_times_go_on_by_their_step():
    times = composites(8)
    ahead = noted(X, times=times, **STATIONARY).forecast(2).times
    assert_allclose((ahead - times[-1]) / pd.Timedelta(days=1), [8, 16], rtol=0.01)


def test_packed_quarters_have_no_holes():
    quarters = pd.Index(100 * (1950 + STEPS // 4) + STEPS % 4 + 1, name="date")
    result = fbm.fit(pd.Series(X, quarters), times="date", **STATIONARY)
    assert (result.gaps, result.description.clock.endswith("steps of 3 months")) == (0, True)


def test_half_a_year_is_advised_as_part_of_the_year():
    y = pd.Series(X + np.cos(2 * np.pi * STEPS / 6), MONTHS)
    assert fbm.fit(y, **STATIONARY).check()[0].remedies[0].value == 12


def test_a_coordinate_called_mean_keeps_its_name():
    found = fbm.fit_dataset(xr.DataArray(X, {"mean": 3}, "time"), **STATIONARY)
    assert (found["mean"], found["mean_2"]) == (3, found["mu"])


def test_many_real_holes_and_bounds_are_not_snapped():
    times = np.cumsum(RNG.choice([1, 2], N, p=[0.3, 0.7]))
    assert fbm.fit(X, times=times, **STATIONARY).gaps == times[-1] - times[0] + 1 - N
    bounds = np.arange(N + 1) + RNG.uniform(0, 0.1, N + 1)
    assert "uneven intervals" in fbm.fit(X, times=bounds, **STATIONARY).description.clock


@pytest.mark.parametrize(
    ("index", "code"),
    [
        (pd.date_range("1990", periods=N + 6, freq="MS").delete(range(40, 46)), "holes"),
        (pd.period_range("0622", periods=N + 1, freq="Y").delete(9), "holes"),
        (pd.date_range("2020-01-01", periods=N + 12, freq="min").delete(range(8, 20)), "holes"),
        (pd.bdate_range("2020", periods=2 * N)[np.sort(RNG.permutation(2 * N)[:N])], "holes"),
        (pd.bdate_range("2020", periods=N + 15).delete(range(40, 55)), "holes"),
        (pd.Index(np.delete(np.arange(1700, 1701 + N), 5), name="year"), "holes"),
        (pd.to_datetime(RNG.exponential(1e6, N).cumsum(), unit="ms"), "uneven_times"),
    ],
)
def test_holes_and_uneven_times_get_a_note_whose_remedy_works(index, code):
    y = pd.Series(X.cumsum(), index)
    result = noted(y)
    assert (codes(result), result.hurst) == ([code], fbm.fit(y.to_numpy()).hurst)
    timed = fbm.fit(y, 0.6, times=result.findings[0].remedies[0].value)
    assert timed.loglik == pytest.approx(fbm.fit(y.to_numpy(), 0.6, times=index).loglik)


def test_the_series_with_holes_is_named():
    whole = pd.Series(X.cumsum(), MONTHS)
    (finding,) = noted({"a": whole, "b": whole.drop(MONTHS[5])}).findings
    assert (finding.series, finding.rows) == ((1,), (5,))


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2020", periods=N + 9).delete([3, 20, 21, *range(100, 106)]),
        composites(8),
        3 * STEPS**2,
    ],
)
def test_trading_days_composites_and_row_numbers_get_no_note(index):
    assert fbm.fit(pd.Series(X, index), **STATIONARY).findings == []


@pytest.mark.parametrize(
    ("times", "units", "asked", "unit", "step"),
    [
        (STEPS + 0.5, "months since 1990-01-01", None, "month", 1),
        (STEPS + 0.5, "months since 1990-01-01", "years", "year", 1 / 12),
        (6 * STEPS, "hours", "days", "day", 1 / 4),
        (MONTHS.strftime("%Y%m%d").astype(int), "", "years", "year", 1 / 12),
        (MONTHS.strftime("%Y%m%d").astype(int) + 0.5, "day as %Y%m%d.%f", "months", "month", 1),
    ],
)
def test_a_coordinate_keeps_its_unit_unless_another_is_asked_for(times, units, asked, unit, step):
    y = xr.DataArray(X, {"time": ("time", times, {"units": units})}, attrs={"units": "K"})
    found = fbm.fit_dataset(y, times="time", time_unit=asked, trend=True, **STATIONARY)
    expected = fbm.fit(X, trend=True, **STATIONARY)
    assert (found.trend.units, found["mean"].units) == (f"K/{unit}", "K")
    assert_allclose([found.trend * step, found["mean"]], [expected.trend, expected.mu], rtol=1e-5)


@pytest.mark.parametrize("times", [None, STEPS])
def test_a_unit_that_converts_nothing_is_not_ignored(times):
    assert codes(noted(X, times=times, time_unit="years", **STATIONARY)) == ["time_unit"]


@pytest.mark.parametrize(
    ("calendar", "freq", "count", "period"),
    [
        ("noleap", "D", 1800, 365),
        ("360_day", "D", 1800, 360),
        ("standard", "D", 1800, 365.25),
        ("standard", "MS", 54, 12),
    ],
)
def test_a_cycle_is_advised_in_the_terms_of_the_calendar(calendar, freq, count, period):
    dates = xr.date_range("1990", periods=count, freq=freq, calendar=calendar)
    # Its period is off by as much as so short a record lets an estimate be.
    wave = 3 * np.cos(2 * np.pi * np.arange(count) / (1.03 * period))
    y = xr.DataArray(wave + np.random.default_rng(0).normal(0, 0.2, count), {"time": dates})
    (finding,) = noted(y, **STATIONARY).findings
    assert (finding.code, finding.remedies[0].value) == ("cycle", period)


def test_the_level_is_in_its_own_unit():
    plain = fbm.fit(X, trend=True, **STATIONARY)
    result = fbm.fit(X, times=MONTHS, time_unit="years", trend=True, **STATIONARY)
    assert result.mu == pytest.approx(12 * plain.mu)
    found = [result.mean, result.estimate("mean"), result.se("mean"), *result.conf_int("mean")]
    assert_allclose(found, [plain.mu, plain.mu, plain.se("mu"), *plain.conf_int("mu")], rtol=1e-5)
    assert_allclose(result.to_frame()[["mean_lower", "mean_upper"]].iloc[0], plain.conf_int("mu"), rtol=1e-5)
    assert result.summary().split("\nmean ")[1].split()[0] == f"{plain.mu:.5g}"
    with pytest.raises(fbm.InputError, match="A path has no level"):
        fbm.fit(X.cumsum()).conf_int("mean")


def test_stationary_is_another_name_for_increments():
    for call in (
        lambda kind: fbm.fit(X, kind=kind).hurst,
        lambda kind: fbm.mle(X, 0.7, kind=kind).sigma2,
        lambda kind: fbm.simulate(9, 0.7, kind=kind, seed=0),
        lambda kind: fbm.sample_paths(jax.random.key(0), 9, 0.7, kind=kind),
    ):
        assert_allclose(call("stationary"), call("increments"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": STEPS, "snap": 3}, "only 1 apart"),
        ({"snap": 3}, "needs times"),
        ({"times": STEPS, "snap": False}, "'auto', 'off' or"),
        ({"times": "date"}, "no index of that name"),
        ({"repeats": "first"}, "must be one of"),
        ({"repeats": "mean"}, "needs times"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(X, **STATIONARY, **options)
