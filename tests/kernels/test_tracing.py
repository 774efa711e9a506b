"""The kernels' formulas on JAX's arrays, against the same on the host."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fbm_jax.kernels.parameters import Point
from fbm_jax.runtime.setup import kernel_for

HURSTS = np.array([0.001, 0.3, 0.5, 0.75, 0.999], np.float32)
LAGS = np.array([40.0, 1.0, 1e6, 9.0, 10.0])  # a rule that reached the longest would overflow float32


@pytest.mark.slow
@pytest.mark.device(float32=True)
@pytest.mark.parametrize(("process", "exposure"), [("fbm", 1.0), ("arfima", 0.0)])
def test_float32_keeps_its_dtype_and_its_digits(process, exposure):
    kernel = kernel_for(process, exposure)

    def formulas(hurst):
        point = Point(hurst=hurst)
        return kernel.autocovariance(5000, point), kernel.displacement(LAGS, point)

    found, slopes = jax.jit(lambda hurst: jax.jvp(formulas, (hurst,), (hurst,)))(HURSTS)
    row, displacement = formulas(HURSTS.astype(float))
    assert found[0].dtype == found[1].dtype == np.float32
    assert_allclose(found[0] / row[:, :1], row / row[:, :1], atol=1e-4)
    assert_allclose(found[1], displacement, rtol=1e-3)  # at H = 0.001, D is a difference that loses 3 digits
    assert all(np.isfinite(slope).all() for slope in slopes)
