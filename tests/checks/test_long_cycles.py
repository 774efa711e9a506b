"""A cycle whose period is longer than the record."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fbm_jax as fbm

X = fbm.simulate(60, 0.6, size=2, kind="increments", seed=0)
MONTHS = pd.date_range("2020-01-01", periods=60, freq="MS")
IN_YEARS = {"kind": "increments", "times": MONTHS, "time_unit": "years"}
NOTE = r"longer than the record: 12 years against 5\. .* a cycle of 12 steps, use seasonal=1\."


@pytest.mark.parametrize("analysis", [fbm.fit, fbm.posterior, fbm.compare])
def test_the_warning_names_the_unit_and_the_likely_period(analysis):
    with pytest.warns(fbm.FitWarning, match=NOTE):
        analysis(X[0], 0.6, seasonal={12: 2}, **IN_YEARS)


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
def test_a_grid_gets_the_warning(lazy):
    grid = xr.DataArray(X, {"cell": [0, 1], "time": MONTHS})
    options = IN_YEARS | {"times": "time", "seasonal": 12, "hurst": 0.6, "level": None, "method": "reml"}
    with pytest.warns(fbm.FitWarning, match=NOTE):
        fbm.fit_dataset(grid.chunk(cell=1) if lazy else grid, **options).compute()


def test_a_window_or_one_short_series_is_a_record_too():
    options = {"hurst": 0.6, "kind": "increments", "seasonal": {40: 1}, "method": "reml"}
    with pytest.warns(fbm.FitWarning, match="40 units of time against 30.*leave it out. Each window"):
        fbm.rolling(X[0], 30, step=10, **options)
    with pytest.warns(fbm.FitWarning, match="40 units of time against 30.*One such series is .*short"):
        fbm.fit({"long": X[0], "short": X[1, :30]}, **options)


def test_a_record_of_one_whole_cycle_draws_no_warning():
    for period in (1, 5):
        assert not fbm.fit(X[0], 0.6, seasonal={period: 2}, method="reml", **IN_YEARS).notes


def test_a_cycle_too_long_to_be_fitted_is_refused_in_the_same_words():
    options = {"kind": "increments", "dt": 1 / 365, "seasonal": 30}
    words = f"30 units of time against 0.1644. .* use seasonal={30 / 365:g}"
    with pytest.raises(fbm.InputError, match=words):
        fbm.fit(X[0], **options)
    with pytest.warns(fbm.FitWarning, match=words):
        result = fbm.fit(X, **options)
    assert np.char.count(result.notes, "longer than the record").sum() == 1


@pytest.mark.parametrize("times", [None, np.arange(60.0)])
def test_missing_values_at_the_ends_are_no_part_of_the_record(times):
    padded = X.copy()
    padded[1, :10] = padded[1, 40:] = np.nan
    with pytest.warns(fbm.FitWarning, match="40 units of time against 30.*One such series is .*1"):
        fbm.fit(padded, 0.6, kind="increments", seasonal={40: 1}, method="reml", times=times)


def test_reml_is_not_advised_while_the_period_is_wrong():
    with pytest.warns(fbm.FitWarning, match=NOTE):
        notes = fbm.fit(X, seasonal=12, trend=True, **IN_YEARS).notes
    assert "reml" not in " ".join(notes)
