import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.parameters import Point


@pytest.mark.parametrize("hurst", [0.001, 0.3, 0.8, 0.999])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-4)])
def test_autocovariance_keeps_its_digits_at_long_lags(hurst, dtype, tolerance):
    assert_allclose(
        FBM.autocovariance(2000, Point(hurst=dtype(hurst))),
        reference.autocovariance(2000, hurst).astype(float),
        rtol=tolerance,
    )
