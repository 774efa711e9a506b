"""The JAX functions with noise, blur, covariates and another process, against dense algebra and the host."""

import warnings

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from measured import step_covariance
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import fbm_jax as fbm

N, DT = 60, 0.25
RNG = np.random.default_rng(0)
EXOG = RNG.normal(size=(N + 1, 2))
Y = fbm.simulate(N, 0.7, mu=0.8, sigma=2.0, dt=DT, seed=1) + RNG.normal(0, 0.5, N + 1) + EXOG @ [1.0, -2.0]
GIVEN = {"dt": DT, "exog": EXOG}


def dense_log_likelihood(mu, beta1, beta2, sigma2, hurst, noise):
    lags = abs(np.arange(N)[:, None] - np.arange(N))

    def power(lag):
        return jnp.where(lag != 0, np.where(lag != 0, abs(lag), 1) ** (2 * hurst), 0)

    signal = sigma2 * DT ** (2 * hurst) * (power(lags + 1) + power(lags - 1) - 2 * power(lags)) / 2
    covariance = signal + noise**2 * (2 * (lags == 0) - (lags == 1))
    mean = mu * DT + np.diff(EXOG, axis=0) @ jnp.array([beta1, beta2])
    return jax.scipy.stats.multivariate_normal.logpdf(np.diff(Y), mean, covariance)


def dense_optimum(**fixed):
    """Return the maximum over what is not fixed, by BFGS on autodiff gradients."""
    start = {"mu": 0.8, "beta1": 1.0, "beta2": -2.0, "sigma2": 4.0, "hurst": 0.7, "noise": 0.5}
    names = [name for name in start if name not in fixed]

    def misfit(values):
        return -dense_log_likelihood(**fixed, **dict(zip(names, values, strict=True)))

    found = optimize.minimize(
        jax.jit(jax.value_and_grad(misfit)), [start[name] for name in names], jac=True, options={"gtol": 1e-8}
    )
    return fixed | dict(zip(names, found.x, strict=True))


def by_name(estimate):
    shared = {name: getattr(estimate, name) for name in ("mu", "sigma2", "hurst", "noise")}
    return shared | {"beta1": estimate.beta[0], "beta2": estimate.beta[1]}


def quietly_fitted(y, **options):
    with warnings.catch_warnings(action="ignore", category=fbm.FitWarning):
        return fbm.fit(y, devices=[], **options)


class TestAgainstAutodiff(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_closed_forms_with_covariates_are_the_optimum(self):
        estimate = self.variant(lambda y: fbm.mle(y, 0.7, **GIVEN))(Y)
        assert estimate.noise is None
        found = by_name(estimate._replace(noise=0.0))
        chex.assert_trees_all_close(found, dense_optimum(hurst=0.7, noise=0.0), rtol=1e-6)


@pytest.mark.simulation
class TestNoiseAgainstAutodiff(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_joint_mle_with_noise_is_the_optimum_and_has_its_hessian(self):
        estimate = self.variant(lambda y: fbm.joint_mle(y, noise=True, **GIVEN))(Y)
        expected = dense_optimum()
        chex.assert_trees_all_close(by_name(estimate), expected, rtol=1e-4)
        assert estimate.loglik == pytest.approx(float(dense_log_likelihood(**expected)), abs=1e-5)

        hessian = jax.jit(jax.hessian(lambda values: dense_log_likelihood(*values)))
        errors = np.sqrt(np.linalg.inv(-hessian(np.array(list(expected.values())))).diagonal())
        found = by_name(fbm.standard_errors(Y, estimate, noise=True, **GIVEN))
        chex.assert_trees_all_close(found, dict(zip(expected, errors, strict=True)), rtol=1e-3)

    @chex.variants(with_jit=True, without_jit=True)
    def test_closed_forms_at_a_known_noise_are_the_optimum(self):
        estimate = self.variant(lambda y: fbm.mle(y, 0.7, noise=0.4, **GIVEN))(Y)
        chex.assert_trees_all_close(by_name(estimate), dense_optimum(hurst=0.7, noise=0.4), rtol=1e-4)


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (30, {"exposure": 0.7}),
        pytest.param(200, {"noise_on": "increments", "process": "arfima"}, marks=pytest.mark.simulation),
        pytest.param(1000, {}, marks=pytest.mark.simulation),
    ],
)
def test_the_noisy_log_density_is_within_1e_4_of_dense_algebra(n, options):
    rng = np.random.default_rng(n)
    for hurst in (0.02, 0.3, 0.7, 0.95):
        for noise in (0.0, 0.03, 1.0, 30.0):
            factor = linalg.cholesky(step_covariance(n, 1.3, hurst, noise=noise, **options), lower=True)
            # The second series has the wrong σ.
            normals = rng.normal(size=(2, n)) * [[1.0], [1.5]]
            expected = stats.norm.logpdf(normals).sum(axis=1) - np.log(factor.diagonal()).sum()
            x = 0.2 + normals @ factor.T
            found = fbm.log_likelihood(x, 0.2, 1.3, hurst, noise=noise, kind="increments", **options)
            assert_allclose(found, expected, atol=1e-4, rtol=0)


@pytest.mark.simulation
def test_a_noisy_series_of_a_thousand_compresses_to_64_kb():
    data = fbm.compress(fbm.simulate(1000, 0.7, seed=0), noise=True)
    assert sum(leaf.nbytes for leaf in jax.tree.leaves(data)) <= 64_000


@pytest.mark.simulation
@pytest.mark.parametrize("noise", [True, 1.0])
def test_thousands_of_noisy_series_get_the_hosts_maximum(noise):
    rng = np.random.default_rng(1)
    y = fbm.simulate(100, rng.uniform(0.03, 0.97, 2000), mu=0.1, seed=0)
    y = y * np.exp(rng.uniform(-1, 4, (2000, 1))) + rng.normal(size=y.shape)
    found = jax.jit(jax.vmap(lambda one: fbm.joint_mle(one, noise=noise)))(y)
    host = quietly_fitted(y, noise=noise)
    gains = np.asarray(found.loglik - host.loglik)
    assert gains.min() > -1e-4
    # Of two modes that are all but equal, the host's coarser scan may miss the higher.
    assert np.count_nonzero(gains > 1e-4) <= 2
    for i in np.flatnonzero(gains > 1e-4):
        there = quietly_fitted(y[i], hurst=float(found.hurst[i]), noise=noise)
        assert there.loglik == pytest.approx(float(found.loglik[i]), abs=1e-4)
    has_signal = (host.sigma > 0.1 * host.noise) & (gains < 1e-4)
    assert_allclose(found.hurst[has_signal], host.hurst[has_signal], atol=1e-3, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"exposure": 1.0, "method": "reml"}, {"process": "arfima", "kind": "increments", "drift": False}],
)
def test_each_series_may_have_its_own_covariates(options):
    rng = np.random.default_rng(2)
    exog = rng.normal(size=(5, N + 1, 2))
    y = fbm.simulate(N, np.linspace(0.2, 0.8, 5), seed=0) / 3 + exog @ [1.0, -2.0]
    host = quietly_fitted(y, exog=list(exog), **options)
    mapped = jax.vmap(lambda one, own: fbm.joint_mle(one, exog=own, **options))
    for found in (fbm.joint_mle(y, exog=exog, **options), mapped(y, exog)):
        for name in ("mu", "sigma2", "hurst", "loglik", "beta"):
            assert_allclose(getattr(found, name), getattr(host, name), rtol=1e-5, atol=1e-6)


@pytest.mark.simulation
def test_estimates_are_differentiable_in_the_data_the_covariates_and_a_known_noise():
    along = np.random.default_rng(3).normal(size=(N + 1, 3))

    def total(estimate):
        return estimate.hurst + estimate.sigma2 + estimate.beta[..., 0] + estimate.loglik

    def moved(step):
        return Y + step * along[:, 0], {"dt": DT, "exog": EXOG + step * along[:, 1:], "noise": 0.4 + step}

    def with_a_bad_series(step):
        y, options = moved(step)
        return jnp.nanmean(total(fbm.joint_mle(jnp.stack([y, y + np.nan]), **options)))

    above, below = (total(quietly_fitted(y, **options)) for y, options in map(moved, (1e-4, -1e-4)))
    assert jax.jit(jax.grad(with_a_bad_series))(0.0) == pytest.approx((above - below) / 2e-4, rel=1e-3)


@pytest.mark.slow
def test_records_with_uneven_times_have_the_hosts_likelihood():
    times = np.cumsum(10 ** np.random.default_rng(4).uniform(-1, 1, N + 1))
    y = np.where(np.arange(N + 1) % 11 == 5, np.nan, Y)
    host = quietly_fitted(y, hurst=0.7, noise=0.4, exog=EXOG, times=times)
    data = fbm.compress(y, noise=True, exog=EXOG, gaps=True, times=times)
    found = fbm.log_likelihood(data, host.mu, host.sigma, 0.7, noise=0.4, beta=host.beta)
    assert found == pytest.approx(host.loglik, abs=1e-4)


def test_a_collinear_covariate_gives_nan():
    assert np.isnan(fbm.mle(Y, 0.7, exog=np.c_[EXOG[:, 0], 2 * EXOG[:, 0]]).sigma2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fbm.compress(Y, noise=0.3), "noise=True or False"),
        (lambda: fbm.joint_mle(fbm.compress(Y), noise=True), "compressed without noise"),
        (lambda: fbm.joint_mle(fbm.compress(Y), exposure=0.5), "Pass exposure to compress"),
        (lambda: fbm.joint_mle(fbm.compress(Y), exog=EXOG), "Pass exog to compress"),
        (lambda: fbm.joint_mle(Y, exog=EXOG[1:]), "a row for each value"),
        (lambda: fbm.joint_mle(Y, noise_on="increments"), "there is none"),
        (lambda: fbm.log_likelihood(Y, 0.0, 1.0, 0.5, exog=EXOG), "Pass their coefficients as beta"),
        (lambda: fbm.log_likelihood(Y, 0.0, 1.0, 0.5, beta=[1.0]), "there are no covariates"),
        (lambda: fbm.log_likelihood(Y, 0.0, 1.0, 0.5, exog=EXOG, beta=[1.0]), "must be 2 long"),
        (lambda: fbm.log_likelihood(Y, 0.0, 1.0, 0.5, noise=True), "estimates nothing"),
        (lambda: fbm.standard_errors(Y, fbm.mle(Y, 0.7), exog=EXOG), "another model"),
    ],
)
def test_options_that_do_not_go_together_are_refused(call, message):
    with pytest.raises(fbm.InputError, match=message):
        call()
