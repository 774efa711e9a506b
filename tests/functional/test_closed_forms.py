import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import optimize

import fbm_jax as fbm

DT, N = 0.25, 60
TIMES = DT * np.arange(1, N + 1)
Y = jnp.asarray(fbm.simulate(N, 0.7, mu=0.8, sigma=1.3, dt=DT, seed=1)[1:])
PAPER = {"dt": DT, "origin": 0.0}


def dense_log_likelihood(mu, sigma, hurst):
    gap = abs(TIMES[:, None] - TIMES)
    between = jnp.where(gap > 0, np.where(gap > 0, gap, 1) ** (2 * hurst), 0)
    gamma = (TIMES[:, None] ** (2 * hurst) + TIMES ** (2 * hurst) - between) / 2
    return jax.scipy.stats.multivariate_normal.logpdf(Y, mu * TIMES, sigma**2 * gamma)


def autodiff_optimum(function, start):
    gradient = jax.jit(jax.value_and_grad(lambda p: -function(p)))
    return optimize.minimize(gradient, start, jac=True, method="BFGS", options={"gtol": 1e-8}).x


@pytest.mark.parametrize("h", [0.01, 1.0, 7.0])
@pytest.mark.parametrize("hurst", [0.25, 0.5, 0.75])
def test_equations_1_3_and_1_4(h, hurst):
    t, y = h * np.arange(1, N + 1), np.asarray(Y)
    inverse = np.linalg.inv(reference.path_covariance(t, hurst))
    mu = t @ inverse @ y / (t @ inverse @ t)
    sigma2 = ((y @ inverse @ y) * (t @ inverse @ t) - (t @ inverse @ y) ** 2) / (N * (t @ inverse @ t))
    for estimate in (fbm.mle(Y, hurst, dt=h, origin=0.0), fbm.fit(Y, hurst, dt=h, origin=0.0)):
        assert_allclose([estimate.mu, estimate.sigma2], [mu, sigma2], rtol=1e-9)


class TestAgainstAutodiff(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_closed_forms_are_the_optimum(self):
        mu, log_sigma = autodiff_optimum(lambda p: dense_log_likelihood(p[0], jnp.exp(p[1]), 0.7), [0.0, 0.0])
        estimate = self.variant(lambda y: fbm.mle(y, 0.7, **PAPER))(Y)
        chex.assert_trees_all_close((estimate.mu, estimate.sigma2), (mu, np.exp(2 * log_sigma)), rtol=1e-6)

    @chex.variants(with_jit=True, without_jit=True)
    def test_joint_mle_is_the_optimum(self):
        found = autodiff_optimum(
            lambda p: dense_log_likelihood(p[0], jnp.exp(p[1]), jax.nn.sigmoid(p[2])), [0.0] * 3
        )
        estimate = self.variant(lambda y: fbm.joint_mle(y, **PAPER))(Y)
        ours = (estimate.mu, jnp.sqrt(estimate.sigma2), estimate.hurst)
        chex.assert_trees_all_close(ours, (found[0], np.exp(found[1]), jax.nn.sigmoid(found[2])), rtol=1e-6)
        score = self.variant(jax.grad(lambda p: fbm.log_likelihood(Y, *p, **PAPER)))(jnp.array(ours))
        assert_allclose(score, 0, atol=1e-7)

    @chex.variants(with_jit=True, without_jit=True)
    def test_hessian_gives_the_papers_variances(self):
        mu, sigma2, *_ = fbm.mle(Y, 0.7, **PAPER)
        hessian = self.variant(
            jax.hessian(lambda p: fbm.log_likelihood(Y, p[0], jnp.sqrt(p[1]), 0.7, **PAPER))
        )
        information = TIMES @ np.linalg.solve(reference.path_covariance(TIMES, 0.7), TIMES)
        expected = np.diag([sigma2 / information, 2 * sigma2**2 / N])
        assert_allclose(np.linalg.inv(-hessian(jnp.array([mu, sigma2]))), expected, atol=1e-10)
