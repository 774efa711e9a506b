import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.sampling import circulant_amplitudes, circulant_noise, embedding_size
from fbm_jax.runtime.setup import kernel_for


@pytest.mark.parametrize("hurst", [0.01, 0.5, 0.8, 0.99])
@pytest.mark.parametrize("n", [1, 2, 7, 64, 101])
@pytest.mark.parametrize("exposure", [0, 1])
def test_the_map_from_normals_has_the_exact_covariance(n, hurst, exposure):
    half = embedding_size(n)
    matrix = circulant_noise(
        circulant_amplitudes(kernel_for("fbm", exposure), half, Point(hurst=np.float64(hurst))),
        np.eye(2 * half + 2).view(complex),
        n,
    )
    assert_allclose(
        matrix.T @ matrix,
        reference.span_covariance(np.add(np.arange(n), [[0.0], [1.0]]), hurst, exposure),
        atol=1e-12,
    )


def test_paxson_has_the_spectrum_but_no_mean():
    x = fbm.simulate(1024, 0.75, size=300, seed=0, method="paxson", kind="increments")
    assert_allclose(x.sum(axis=1), 0, atol=1e-10)
    result = fbm.fit(x, kind="increments")
    assert result.hurst.mean() == pytest.approx(0.75, abs=0.01)
    assert result.sigma.mean() == pytest.approx(1, abs=0.02)
