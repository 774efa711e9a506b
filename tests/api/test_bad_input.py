import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbm_jax as fbm

Y, T = fbm.simulate(49, 0.6, seed=0), np.arange(50.0)


def changed(values, index, value):
    return np.where(np.arange(len(values)) == index, value, values)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.full(50, 3.3), {}, "constant"),
        (1e6 + 0.1 * T, {}, "straight line"),
        (np.float32(0.1) * T.astype(np.float32), {}, "straight line"),
        (1.01**T, {"kind": "prices"}, "straight line"),
        (np.full(50, 0.1), {"kind": "increments", "drift": False}, "constant"),
        (T**2, {"exog": T**2}, "apart from its covariates"),
        (changed(Y, 7, np.inf), {}, "inf at index 7"),
        (
            pd.Series(changed(np.exp(Y), 41, 0), name="Close"),
            {"kind": "prices"},
            "Close is 0.0 in row 41.*logarithms",
        ),
        (Y[:3], {}, "has 3 observed values.*at least 4"),
        ([], {}, "too short"),
        (np.full(9, np.nan), {}, "has 0 observed"),
        ([1.0, 2.0, "oops", 4.0], {}, "'oops' at index 2"),
        (pd.DataFrame({"a": Y, "b": ["x"] * 50}), {}, "Column b holds the text"),
        (Y + 1j, {}, "complex"),
        (3.0, {}, "single number"),
        (Y[:, None], {}, "time runs along the last axis"),
        (Y[:, None].tolist(), {}, "time runs along the last axis"),
        (np.broadcast_to(1.0, 10**9), {}, "limit is 50,000,000"),
        (Y, {"hurst": 1.0}, "hurst is 1.0.*between 0 and 1"),
        (Y, {"hurst": [0.2, 0.3]}, "hurst has the shape"),
        (Y, {"dt": 0}, "dt is 0"),
        (Y, {"kind": "returns"}, "kind is 'returns'"),
        (Y, {"method": "whittle"}, "method is"),
        (Y, {"noise": -1}, "negative"),
        (Y, {"kind": "increments", "origin": 0}, "origin"),
        (Y, {"pool": 0}, "single series"),
        (np.array([Y, Y]), {"pool": 1}, "axis of the batch"),
        (Y, {"times": changed(T, 9, 8)}, "8.0 is repeated in row 9"),
        (Y, {"times": changed(T, 9, 2.5)}, "out of order in row 9"),
        (Y, {"times": changed(T, 9, np.nan)}, "nan in row 9"),
        (Y, {"times": T[1:]}, "49 entries"),
        (Y, {"times": T, "dt": 2}, "dt and times"),
        (Y, {"times": T**1.5, "kind": "increments"}, "51 times"),
        (Y, {"errors": changed(1 + T, 4, np.nan)}, "errors is nan at index 4"),
        (Y, {"errors": changed(1 + T, 4, -2)}, "errors is -2 at index 4"),
        (Y, {"errors": changed(1 + T, 4, np.inf)}, "errors is inf at index 4"),
        (Y, {"errors": 0 * T}, "errors is 0 for every value"),
        (Y, {"errors": -1}, "errors"),
        (Y, {"errors": T[1:]}, "errors has 49 entries"),
        (Y, {"errors": np.ones((2, 50))}, "errors holds series in the shape"),
        (Y, {"errors": "sd"}, "errors"),
        (Y, {"exog": T}, "x1 is collinear with the drift"),
        (Y, {"exog": np.ones(50)}, "x1 never changes"),
        (Y, {"exog": pd.DataFrame({"a": T**2, "b": np.sin(T), "c": 2 * T**2})}, "c is collinear with a "),
        (Y, {"exog": changed(T**2, 4, np.nan)}, "nan at index 4"),
        (Y, {"exog": np.ones((2, 50))}, "a row for each"),
        (pd.Series(Y, pd.to_datetime(changed(T, 9, 8), unit="D")), {}, "1970-01-09 is repeated in row 9"),
    ],
)
def test_the_error_names_the_cause(y, options, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.fit(y, **options)


def test_a_batch_keeps_going_with_one_warning():
    with pytest.warns(fbm.FitWarning, match="3 of 4 series") as caught:
        result = fbm.fit([T, changed(Y, 3, -np.inf), Y[:2], Y])
    assert len(caught) == 1
    assert list(result.status) == ["constant", "non_finite", "too_short", "ok"]
    assert_allclose(result.hurst, [np.nan] * 3 + [fbm.fit(Y).hurst])
    for values in (
        result.se("mu"),
        result.test_hurst().pvalue,
        result.diagnostics().pvalue,
        result.forecast(1).sd[:, 0],
    ):
        assert list(np.isnan(values)) == [True, True, True, False]


@pytest.mark.parametrize("function", [fbm.fit, fbm.posterior])
def test_a_batch_in_which_nothing_can_be_fitted(function):
    with pytest.warns(fbm.FitWarning, match="y.T"):
        result = function(np.c_[Y, Y])
    assert result.to_frame()["hurst_upper"].isna().all()
    assert "too_short" in result.summary()


def test_too_many_uneven_times_are_refused(monkeypatch):
    monkeypatch.setattr("fbm_jax.likelihood.solvers.choice.MAX_SEQUENTIAL", 40)
    with pytest.raises(fbm.InputError, match=r"49 increments at uneven times.* limit for those is 40"):
        fbm.fit(Y, times=T**1.1)
