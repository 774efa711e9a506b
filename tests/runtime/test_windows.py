import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax.runtime.setup import make_setup
from fbm_jax.runtime.windows import windows_of
from fbm_jax.series.panel import as_panel

Y = fbm.simulate(199, 0.6, size=2, seed=0)
DATES = pd.date_range("2020-01-01", periods=200)


def test_rolling_windows_trail_and_carry_their_last_label():
    dates, gappy = pd.date_range("2020-01-01", periods=200), np.where(np.arange(200) == 120, np.nan, Y[0])
    rolled = fbm.rolling(pd.Series(gappy, dates), 80, step=30, exog=np.sin(np.arange(200)))
    ends = range(79, 200, 30)
    assert list(rolled.to_frame().index) == [dates[end] for end in ends]
    expected = [
        fbm.fit(gappy[end - 79 : end + 1], exog=np.sin(np.arange(end - 79, end + 1))).hurst for end in ends
    ]
    assert_allclose(rolled.hurst, expected, atol=1e-8)


def test_rolling_over_columns_pools_and_times():
    times = np.arange(200) ** 1.1
    rolled = fbm.rolling(pd.DataFrame(Y.T, columns=["a", "b"]), 100, step=50, times=times)
    assert rolled.to_frame().loc[("b", 149), "mu"] == pytest.approx(
        fbm.fit(Y[1, 50:150], times=times[50:150]).mu
    )
    assert fbm.rolling(Y, 100, step=50, pool=0).hurst[1] == pytest.approx(fbm.fit(Y[:, 50:150], pool=0).hurst)
    with pytest.raises(fbm.InputError, match="only 200"):
        fbm.rolling(Y, 201)


@pytest.mark.parametrize(
    ("arranged", "place"),
    [
        (lambda y: y, "at index 120"),
        (lambda y: np.stack([Y[1], y]), "at index 120"),
        (lambda y: pd.Series(y, DATES), r"in row 120 \(2020-04-30\)"),
        (lambda y: pd.DataFrame({"a": Y[1], "b": y}, DATES)[::-1], r"in row 79 \(2020-04-30\)"),
        (lambda y: [pd.Series(Y[1], DATES), pd.Series(y, DATES)[::-1]], "at index 79"),
    ],
    ids=["array", "batch", "dates", "newest first", "list"],
)
def test_a_code_is_placed_in_the_whole_series(arranged, place):
    with pytest.warns(fbm.FitWarning, match=f"is -999 {place},"):
        fbm.rolling(arranged(np.where(np.arange(200) == 120, -999, Y[0])), 80, step=30)


def test_every_message_places_a_value_in_the_whole_series():
    def spoiled(values, bad):
        return pd.Series(np.where(np.arange(200) == 120, bad, values), DATES)

    y, place = pd.Series(Y[0], DATES), r"in row 120 \(2020-04-30\)"
    with pytest.warns(fbm.FitWarning, match=f"is 0.0 {place}"):
        fbm.rolling(spoiled(np.exp(y / 50), 0), 80, step=30, kind="prices")
    with pytest.raises(fbm.InputError, match=f"is nan {place}"):
        fbm.rolling(y, 80, step=30, exog=spoiled(Y[1], np.nan))
    with pytest.raises(fbm.InputError, match=f"is -1 {place}"):
        fbm.rolling(y, 80, step=30, errors=spoiled(0.1, -1))
    with pytest.warns(fbm.FitWarning, match=f"errors is 3e.06 {place}"):
        fbm.rolling(y, 80, step=30, errors=spoiled(0.1, 3e6))
    summary = fbm.rolling(spoiled(np.diff(Y[0], prepend=0), 14), 80, step=80, kind="increments").summary()
    assert "outlier in row 120 (2020-04-30)" in " ".join(summary.split())


ROWS = np.arange(200)
GAPPY = np.where((ROWS == 99) | (ROWS == 120), np.nan, Y)
ERRORS = 0.1 + ROWS / 400
STOPS = (100, 150, 200)


@pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
@pytest.mark.parametrize(
    ("y", "by_row", "options"),
    [
        (Y[0], {}, {}),
        (GAPPY, {}, {"hurst": [0.4, 0.7], "dt": 0.5}),
        (np.ma.masked_invalid(GAPPY), {}, {"pool": 0, "method": "reml"}),
        (Y, {"times": ROWS**1.1, "exog": np.sin(ROWS)}, {}),
        (Y[0], {"errors": ERRORS}, {}),
        (Y, {"errors": ERRORS * [[1], [2]]}, {"hurst": 0.6}),
        (np.diff(Y, prepend=0), {}, {"kind": "increments", "trend": True, "seasonal": 4, "ar": 1}),
        (Y[0] + np.sin(ROWS**2), {}, {"noise": True}),
        (Y[0] + 0.8 * np.append(0, Y[0, :-1]), {}, {"ar": "auto"}),
    ],
    ids=["plain", "gaps", "pool", "times", "errors", "own errors", "terms", "noise", "auto"],
)
def test_an_expanding_window_is_the_fit_of_its_prefix(y, by_row, options):
    grown = fbm.rolling(y, 100, step=50, expanding=True, **by_row, **options)
    for i, stop in enumerate(STOPS):
        own = {name: values[..., :stop] for name, values in by_row.items()}
        expected = fbm.fit(y[..., :stop], **own, **options)
        for name in ("n", "mu", "sigma", "hurst", "noise", "trend", "loglik"):
            assert_allclose(getattr(grown, name)[..., i], getattr(expected, name), rtol=1e-5, err_msg=name)


def test_expanding_windows_of_increments_between_times():
    x, times = np.diff(Y[0]), ROWS**1.1
    grown = fbm.rolling(x, 99, step=50, expanding=True, kind="increments", times=times, hurst=0.6)
    assert grown.mu[1] == pytest.approx(fbm.fit(Y[0, :150], 0.6, times=times[:150]).mu)


def test_expanding_windows_are_views_of_one_copy():
    y = Y[0].copy()
    setup = windows_of(make_setup(as_panel(y), None, {"exog": np.sin(ROWS)}), 10, 1, expanding=True)
    for windows in (setup.panel.values, setup.design.covariates):
        assert all(np.shares_memory(one, windows[-1]) for one in windows)
    assert not np.shares_memory(setup.panel.values[0], y)


def test_expanding_windows_have_the_labels_and_places_of_rolling_ones():
    frame = pd.DataFrame({"a": Y[1], "b": np.where(ROWS == 120, -999, Y[0])}, DATES)[::-1]
    with pytest.warns(fbm.FitWarning, match=r"is -999 in row 79 \(2020-04-30\),"):
        grown = fbm.rolling(frame, 100, step=50, expanding=True, devices=jax.devices())
    assert list(grown.to_frame().index) == [(name, DATES[stop - 1]) for name in "ab" for stop in STOPS]
    assert "n = 99 to 199 increments" in " ".join(grown.summary().split())
    assert [one.position // 3 for one in grown.some_series(6)] == [0, 1]
    with pytest.raises(fbm.InputError, match="overlap"):
        grown.population()
    with pytest.raises(fbm.InputError, match="expanding"):
        fbm.rolling(Y, 100, expanding="yes")


def test_expanding_windows_of_a_grid_pass_over_what_is_empty():
    cells = [Y[0], np.full(200, np.nan), np.where(ROWS < 100, np.nan, Y[1])]
    grid = xr.DataArray(np.transpose(cells), {"time": DATES, "x": [1, 2, 3]})
    maps = fbm.rolling(grid, 100, step=100, expanding=True, method="reml").to_xarray(None)
    assert maps.n.to_numpy().tolist() == [[99, 199], [0, 0], [0, 99]]
    last = maps.hurst.sel(x=3, time=DATES[-1])
    assert last == pytest.approx(fbm.fit(Y[1, 100:], method="reml").hurst, abs=1e-6)


@pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
@pytest.mark.parametrize("expanding", [False, True])
def test_later_errors_do_not_reach_a_window(expanding):
    errors = np.where(ROWS < 80, 0.3, 1e5)
    y = Y[0] + errors * np.random.default_rng(0).normal(size=200)
    rolled = fbm.rolling(y, 80, step=200, errors=errors, expanding=expanding, hurst=0.6)
    assert rolled.sigma[0] == pytest.approx(fbm.fit(y[:80], 0.6, errors=0.3).sigma)


def test_a_window_may_have_only_exact_values():
    rolled = fbm.rolling(1e-6 * Y[0], 100, step=100, errors=np.where(ROWS < 100, 0, 1e-7), hurst=0.6)
    assert rolled.sigma[0] == pytest.approx(1e-6 * fbm.fit(Y[0, :100], 0.6).sigma, rel=1e-5)
