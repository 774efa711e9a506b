import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbm_jax as fbm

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
