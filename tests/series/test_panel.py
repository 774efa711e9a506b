import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbm_jax as fbm

Y = fbm.simulate(200, 0.7, mu=0.3, seed=0)


def test_kinds_and_containers_agree():
    expected = fbm.fit(Y).hurst
    results = [
        fbm.fit(np.diff(Y), kind="increments"),
        fbm.fit(np.exp(Y[1:]), kind="prices", origin=1.0),
        fbm.fit(list(Y)),
        fbm.fit(pd.Series(Y, dtype="Float64")),
        fbm.fit(np.tile(Y, (2, 3, 1))),
        fbm.fit({"a": Y, "b": tuple(Y)}),
    ]
    for result in results:
        assert_allclose(result.hurst, expected, atol=1e-9)
    assert isinstance(results[0].hurst, float)
    assert results[4].conf_int("mu")[0].shape == (2, 3)
    assert list(fbm.fit(pd.DataFrame({"p": Y, "q": -Y})).to_frame().index) == ["p", "q"]


@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.uint64, np.int64])
def test_integers_equal_floats(dtype):
    y = np.round(Y - Y.min()).astype(dtype)
    assert fbm.fit(y).hurst == pytest.approx(fbm.fit(y.astype(float)).hurst, abs=1e-10)
    assert fbm.fit(y.astype(np.int64) + 2**62).hurst == pytest.approx(fbm.fit(y).hurst, abs=1e-10)


def test_a_newest_first_index_is_turned_round_with_its_covariates():
    dates = pd.date_range("2020-01-01", periods=201)
    series, step = pd.Series(Y, dates), pd.Series(np.arange(201) > 50, dates)
    with pytest.warns(fbm.FitWarning, match="time order"):
        turned = fbm.fit(series[::-1], exog=step[::-1].to_numpy(), times=dates[::-1])
    assert_allclose([turned.mu, *turned.beta], [fbm.fit(Y, exog=step).mu, *fbm.fit(Y, exog=step).beta])
