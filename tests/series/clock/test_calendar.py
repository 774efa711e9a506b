import numpy as np
import pandas as pd
import pytest
from notes import warns_of
from numpy.testing import assert_allclose

import fbm_jax as fbm

X = fbm.simulate(400, 0.7, mu=1.0, kind="increments", seed=0)
MONTH = 365.25 / 12
LOCAL = pd.date_range("2021-03-01", periods=400, tz="Europe/Berlin")


def dates(freq, periods=200, start="1800-01-01", **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


@pytest.mark.parametrize("kind", ["increments", "path"])
@pytest.mark.parametrize(
    ("times", "days"),
    [
        (dates("MS"), MONTH),
        (dates("ME"), MONTH),
        (dates("BME"), MONTH),
        (dates("MS") + pd.Timedelta(days=14), MONTH),
        (dates("MS", start="1990", tz="Europe/Berlin"), MONTH),
        (dates("MS", 10), MONTH),
        (dates("QE"), 3 * MONTH),
        (dates("YS"), 365.25),
        (dates("YE"), 365.25),
        (pd.period_range("1990-01", periods=200, freq="M"), MONTH),
        (list(pd.period_range("1990", periods=200, freq="Q")), 3 * MONTH),
        (pd.Series(pd.period_range("1800", periods=200, freq="Y")), 365.25),
        (np.arange("1990-01", "2000-01", dtype="M8[M]"), MONTH),
        (dates("MS").date, MONTH),
        (LOCAL, 1),
        (LOCAL.tz_convert("UTC"), 1),
        (LOCAL.to_pydatetime(), 1),
        (LOCAL[::7], 7),
        (dates("30D", 10), 30),
        (dates("28D"), 28),
        (dates("h", start="2021-03-25", tz="Europe/Berlin"), 1 / 24),
    ],
)
def test_calendar_steps_are_a_grid(times, days, kind):
    y = X[: len(times)] if kind == "increments" else X[: len(times)].cumsum()
    kept = ~np.isin(np.arange(len(y)), [4, 5])
    observed = (
        [time for time, keep in zip(times, kept, strict=True) if keep]
        if isinstance(times, list)
        else times[kept]
    )
    # Ten values say little about H, and this path of them puts it at the edge.
    with warns_of("at the lower edge" if (len(y), kind) == (10, "path") else None):
        result = fbm.fit(y[kept], times=observed, kind=kind)
        expected = fbm.fit(np.where(kept, y, np.nan), dt=days, kind=kind)
    assert_allclose(
        [result.mu, result.sigma, result.loglik, result.gaps],
        [expected.mu, expected.sigma, expected.loglik, 2],
    )


@pytest.mark.parametrize(("step", "jitter"), [(30.4375 * 24, 200), (24, 2)])
def test_dates_that_only_come_near_a_calendar_keep_their_own_times(step, jitter):
    hours = np.round(step * np.arange(100)) + np.random.default_rng(0).integers(jitter, size=100)
    times, y = np.datetime64("2000-01-10") + hours.astype("m8[h]"), X[:100].cumsum()
    assert fbm.fit(y, times=times).loglik == pytest.approx(fbm.fit(y, times=hours / 24).loglik, abs=1e-8)
