import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import fbm_jax as fbm


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "reml"}, {"drift": False}, {"known_hurst": True}],
    ids=lambda given: str(*given),
)
def test_standard_errors_invert_the_dense_hessian(options):
    y, times = fbm.simulate(30, [0.3, 0.7], mu=0.2, sigma=3.0, dt=0.1, seed=1), 0.1 * np.arange(31)
    known, drift = "known_hurst" in options, options.get("drift", True)
    estimate = fbm.mle(y, 0.6, dt=0.1) if known else fbm.joint_mle(y, dt=0.1, **options)
    ours = jax.jit(jax.vmap(lambda *pair: fbm.standard_errors(*pair, dt=0.1, **options)))(y, estimate)
    free = np.flatnonzero([drift, True, not known])
    for row, point, found in zip(y, np.transpose(estimate[:3]), np.transpose(ours), strict=True):
        dense = reference.Gaussian(row, times)

        def loglik(mu, sigma2, hurst, dense=dense):
            (mean,), ((variance,),), _, _ = dense.gls(hurst, np.sqrt(sigma2))
            peak = dense.loglik(hurst, np.sqrt(sigma2), restricted="method" in options)
            return peak - (mu - mean) ** 2 / variance / 2

        steps = np.diag([1e-3, 1e-4 * point[1], 1e-4])[free]
        hessian = [
            [
                sum(i * j * loglik(*(point + i * a + j * b)) for i in (-1, 1) for j in (-1, 1))
                / (4 * a.sum() * b.sum())
                for a in steps
            ]
            for b in steps
        ]
        expected = np.zeros(3)
        expected[free] = np.sqrt(np.linalg.inv(-np.array(hessian)).diagonal())
        assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.slow
def test_standard_errors_in_float32_on_any_scale_and_nan_off_a_maximum():
    x = fbm.simulate(500, 0.7, sigma=[1e-15, 1e15], kind="increments", seed=0)
    estimate = fbm.joint_mle(x, kind="increments")
    expected = fbm.standard_errors(x, estimate, kind="increments")
    with jax.enable_x64(False):
        small = fbm.compress(jnp.asarray(x), kind="increments")
        single = np.array(fbm.standard_errors(small, fbm.joint_mle(small)))
    assert_allclose(single, expected, rtol=1e-3)
    assert np.isnan(
        fbm.standard_errors(x, estimate._replace(sigma2=9 * estimate.sigma2), kind="increments")
    ).all()
    assert np.isnan(fbm.standard_errors(x, estimate._replace(hurst=1.5), kind="increments")).all()
