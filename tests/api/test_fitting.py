import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fbm_jax as fbm

Y = fbm.simulate(200, 0.7, mu=0.3, seed=0)


@given(st.sampled_from([1e-200, 1e-100, 1.0, 1e100, 1e200]), st.floats(-1e4, 1e4), st.floats(-100, 100))
def test_units_offset_and_drift_leave_hurst_alone(unit, offset, drift):
    moved, plain = fbm.fit(unit * (Y + offset + drift * np.arange(201))), fbm.fit(Y)
    assert moved.hurst == pytest.approx(plain.hurst, abs=1e-8)
    assert_allclose([moved.sigma / unit, moved.mu / unit - drift], [plain.sigma, plain.mu], rtol=1e-7)
    assert_allclose(np.divide(moved.conf_int("sigma"), unit), plain.conf_int("sigma"), rtol=1e-6)


def test_a_series_does_not_depend_on_its_batch():
    alone = fbm.fit(Y).to_frame().drop(columns="status").iloc[0]
    others = fbm.simulate(200, np.linspace(0.05, 0.95, 9000), sigma=1e6, seed=0)
    others[1], others[2, 5] = 0, np.inf
    with pytest.warns(fbm.FitWarning, match="2 of 9,001 series could not be fitted"):
        large = fbm.fit(np.vstack([others, Y]))
    ragged = fbm.fit([others[0, :50], fbm.simulate(5000, 0.2, seed=0), Y])
    for batch in (large, ragged):
        assert_allclose(batch.to_frame().drop(columns="status").iloc[-1], alone, rtol=1e-7)


@pytest.mark.parametrize("count", [3, 100])
def test_a_known_hurst_for_each_series(count):
    hursts = np.linspace(0.05, 0.95, count)
    y = fbm.simulate(50, hursts, seed=0)
    expected = [reference.Gaussian(row).gls(hurst)[2] / 50 for row, hurst in zip(y, hursts, strict=True)]
    assert_allclose(fbm.fit(y, hursts).sigma2, expected, rtol=1e-9)
