"""`shifts=` and `test_shift`."""

import datetime

import numpy as np
import pandas as pd
import pytest
import rivals
from numpy.testing import assert_allclose
from reference import fgn_covariance

import fbm_jax as fbm

pytestmark = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")


@pytest.mark.parametrize("kind", ["path", "stationary", "prices"])
def test_a_shift_is_a_step_among_the_covariates(kind):
    y = fbm.simulate(200, 0.7, sigma=0.1, shifts={80: 0.5}, dt=0.5, kind=kind, seed=0)
    y[[79, 120]] = np.nan
    result = fbm.fit(y, shifts=[40.0], dt=0.5, kind=kind)
    by_hand = fbm.fit(y, exog=np.arange(len(y)) >= 80, dt=0.5, kind=kind)
    assert result.loglik == pytest.approx(by_hand.loglik)
    expected = [40, *by_hand.beta, *np.ravel(by_hand.conf_int("beta"))]
    assert_allclose(result.shifts.to_numpy(float)[0], expected, rtol=1e-6)
    assert_allclose(result.forecast(3).mean, by_hand.forecast(3, exog=np.ones(3)).mean, rtol=1e-6)


@pytest.mark.parametrize("kind", ["path", "stationary"])
def test_the_statistic_is_the_best_of_all_dates(kind):
    y = fbm.simulate(60, 0.7, shifts={25: 4.0 if kind == "path" else 2.0}, kind=kind, seed=1)
    steps = np.arange(len(y))[:, None] >= np.arange(5, 56)
    x, steps = (np.diff(y), np.diff(1.0 * steps, axis=0)) if kind == "path" else (y, steps)
    covariance, level = fgn_covariance(60, 0.7), np.ones(60)
    heights = [rivals.profile(x, np.c_[level, step], covariance) for step in steps.T]
    found = fbm.fit(y, 0.7, kind=kind).test_shift()
    assert found.time == 5 + np.argmax(heights)
    assert found.statistic == pytest.approx(
        2 * (max(heights) - rivals.profile(x, level, covariance)), abs=1e-6
    )


def test_the_nile_shifted_in_1899():
    """Cobb (1978) puts the last year of the higher level at 1898."""
    nile = fbm.datasets.load("nile")
    plain, shifted = (fbm.fit(nile, kind="stationary", shifts=one) for one in (None, "auto"))
    (finding,) = plain.check()
    assert (finding.code, "1899" in finding.found) == ("shift", True)
    test = plain.test_shift()
    assert (test.time, test.pvalue < 0.01) == (1899, True)
    assert test.statistic == pytest.approx(2 * (shifted.loglik - plain.loglik), abs=1e-3)
    assert shifted.shifts["time"].tolist() == [1899]
    assert shifted.conf_int("hurst")[0] < 0.5
    assert shifted.aic == pytest.approx(2 * 5 - 2 * shifted.loglik)


def test_each_series_of_a_batch_gets_its_own_shifts():
    y = fbm.simulate(300, 0.6, kind="stationary", size=3, seed=2)
    y[1, 100:] += 6
    y[2, 60:200] -= 6
    result = fbm.fit(y, kind="stationary", shifts="auto")
    assert result.shifts["time"].groupby(level=0).agg(list).to_dict() == {1: [100], 2: [60, 200]}
    assert_allclose(result.shifts["size"], [6, -6, 6], atol=0.7)
    assert result.loglik[0] == pytest.approx(fbm.fit(y[0], kind="stationary").loglik)


@pytest.mark.parametrize("hurst", [0.5, 0.9])
def test_a_spike_in_a_path_is_no_shift(hurst):
    y = fbm.simulate(200, hurst, shifts={150: 9.0}, seed=0)
    y[60] += 12
    assert fbm.fit(y, shifts="auto").shifts["time"].tolist() == [150]


def test_a_date_or_a_time_means_one_row_or_is_refused():
    y = pd.Series(fbm.simulate(119, 0.5, seed=0), pd.date_range("2020-01-01", periods=120))
    for date in ("2020-03-01", datetime.date(2020, 3, 1), {np.datetime64("2020-03-01")}):
        assert fbm.fit(y, shifts=date).shifts["time"].tolist() == [y.index[60]]
    with pytest.raises(fbm.InputError, match="YYYY-MM-DD"):
        fbm.fit(y, shifts="01/03/2020")
    with pytest.raises(fbm.InputError, match=r"to 59\.5"):
        fbm.fit(y.reset_index(drop=True), times=np.arange(120) / 2, shifts=[70])


@pytest.mark.simulation
@pytest.mark.parametrize(("kind", "hurst"), [("path", 0.5), ("stationary", 0.3), ("stationary", 0.9)])
def test_fbm_seldom_gets_a_shift(kind, hurst):
    result = fbm.fit(fbm.simulate(200, hurst, kind=kind, size=300, seed=0), kind=kind, shifts="auto")
    assert result.shifts.index.nunique() <= 0.05 * 300


def test_both_earthquakes_are_found(published):
    """San Simeon and Parkfield struck on 22 December 2003 and 28 September 2004."""
    year, day, east, _ = np.loadtxt(published / "canp_east.txt", unpack=True)
    dates = np.array(year.astype(int) - 1970, "M8[Y]") + np.array(day.astype(int) - 1, "m8[D]")
    found = fbm.fit(east, times=dates, noise=True, shifts="auto").shifts["time"].to_numpy("M8[D]")
    assert_allclose((found - np.array(["2003-12-22", "2004-09-28"], "M8[D]")).astype(int), [0, 0], atol=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shifts": [500]}, "500"),
        ({"shifts": "auto", "pool": 0}, "pool"),
        ({"shifts": "soon"}, "soon, which is no time"),
        ({"shifts": [True]}, "times or labels"),
        ({"shifts": [(3, 1), 4]}, "no time"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(fbm.InputError, match=cause):
        fbm.fit(fbm.simulate(50, 0.5, size=2, seed=0), **options)
