"""What any kernel must pass, against dense algebra on its own D(t). A new one joins `processes.CASES`.

The solvers' part of the suite is `likelihood/solvers/test_agreement.py`.
"""

import itertools
from functools import partial

import jax
import numpy as np
import pytest
import reference
import xarray as xr
from numpy.testing import assert_allclose
from processes import CASES
from scipy import linalg, optimize, special, stats

import fbm_jax as fbm
from fbm_jax.bayes.target import tabulated_target
from fbm_jax.inference.posterior.grid import grids
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.kernels.model import PROCESSES
from fbm_jax.kernels.noise import Noisy, PathNoise, ValueNoise
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.sampling import circulant_amplitudes, circulant_noise, draw_steps, embedding_size
from fbm_jax.runtime.setup import make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.panel import as_panel

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
# Short series with so many parameters are biased, and may have their maximum on a limit.
short_series = pytest.mark.filterwarnings(
    "ignore:.*(biases maximum likelihood|edge of its range|lies outside)"
)
DT = 0.5


@pytest.fixture(autouse=True)
def offered(monkeypatch):
    for case in CASES.values():
        monkeypatch.setitem(PROCESSES, case.process.name, case.process)


def unit_spans(n):
    return np.arange(n) + np.array([[0.0], [1.0]])


class Dense(reference.Gaussian):
    """A path at steps of DT, whose covariance comes from the case's D(t). σ is followed by the noise."""

    def __init__(self, case, y, exog=None):
        super().__init__(y, DT * np.arange(len(y)), exog=exog)
        self.case = case

    def covariance(self, values, sigma=1.0, noise=0.0):
        values = dict(zip(self.case.truth, map(float, values), strict=True))
        lags = np.arange(len(self.times))
        halves = np.array([float(self.case.displacement(int(lag), **values)) / 2 for lag in lags])
        steps = -self.difference @ halves[abs(lags[:, None] - lags)] @ self.difference.T
        variance = sigma**2 * DT ** (2 * values["hurst"]) * self.case.step_variance(values["hurst"])
        return variance * steps + noise**2 * self.noise @ self.noise.T

    def profile(self, values, restricted=True):
        """The log-likelihood without noise, at the best σ."""
        count = len(self.x) - restricted * self.design.shape[1]
        return self.loglik(values, np.sqrt(self.gls(values)[2] / count), restricted=restricted)


def path(case, n, seed=0, noise=0.0):
    rng = np.random.default_rng(seed)
    factor = np.linalg.cholesky(Dense(case, np.zeros(n + 1)).covariance(case.truth.values(), 1.0, noise))
    return np.append(0, (factor @ rng.normal(size=n) + 0.1).cumsum())


def fitted(case, y, **options):
    result = fbm.fit(y, dt=DT, process=case.process.name, **options)
    return result, [result.estimate(name) for name in case.truth]


@every_case
@pytest.mark.parametrize("n", [1, 7, 64])
def test_the_map_from_normals_has_the_exact_covariance(case, n):
    half = embedding_size(n)
    amplitudes = circulant_amplitudes(case.process, half, case.point())
    matrix = circulant_noise(amplitudes, np.eye(2 * half + 2).view(complex), n)
    assert_allclose(matrix.T @ matrix, case.covariance(unit_spans(n), case.truth), atol=1e-11)


@every_case
@pytest.mark.parametrize(("kind", "own"), [(PathNoise(), [2, -1, 0, 0]), (ValueNoise(), [1, 0, 0, 0])])
def test_noisy_draws_have_the_covariance(case, kind, own):
    rng, kernel = np.random.default_rng(0), Noisy(case.process, kind)
    draws = [draw_steps(kernel, 4, case.point(ratio=0.5), rng) for _ in range(3000)]
    expected = case.covariance(unit_spans(4), case.truth) + 0.5 * linalg.toeplitz(own)
    error = np.sqrt((expected**2 + expected[0, 0] ** 2) / len(draws))
    assert abs((np.cov(np.transpose(draws)) - expected) / error).max() < 3.5


@pytest.mark.parametrize(
    ("name", "noise"),
    [("fbm", False), ("fbm", True), ("arfima", False), ("arfima", True), ("rough_floor", False)],
)
def test_the_table_gives_the_dense_numbers_in_numpy_and_in_jax(name, noise):
    case, exog = CASES[name], np.sin(np.arange(61.0))[:, None]
    y = path(case, 60)
    y[[9, 30]] = np.nan
    setup = make_setup(as_panel(y), None, {"process": name, "dt": DT, "noise": noise, "exog": exog})
    problem = next(Study(setup).chunks()).problem
    points = [case.point(hurst=hurst, **{"ratio": 0.3} if noise else {}) for hurst in (0.01, 0.4, 0.99)]
    on_host = [problem.gls(problem.rows, point.take(None), regression=True) for point in points]
    target = tabulated_target(next(grids(Integrand(problem, Prior()))))
    for point, gls in zip(points, on_host, strict=True):
        sigma = problem.sigma_unit(0, point)
        values = [point[name] for name in case.truth]
        beta, covariance, quadratic, log_det = Dense(case, y, exog).gls(
            values, sigma, noise * 0.3**0.5 * problem.units.noise[0]
        )
        traced = jax.jit(lambda target, point: target.gls(Point(point)))(target, dict(point))
        slopes = problem.units.slopes[0, 0]
        for found in (gls.take((0,)), traced):
            assert_allclose(found.quadratic, quadratic, rtol=1e-8)
            assert_allclose(found.log_det + 2 * problem.n * np.log(problem.units.scale), log_det, atol=1e-7)
            assert_allclose(problem.units.coefficients(found.coefficients, 0)[0], beta, rtol=1e-7)
            assert_allclose(found.covariance[0] * np.outer(slopes, slopes), covariance, rtol=1e-7)


@short_series
@every_case
@pytest.mark.parametrize("noise", [False, 0.3, pytest.param(True, marks=pytest.mark.slow)])
def test_a_fit_with_gaps_and_a_covariate_is_the_dense_maximum(case, noise):
    exog = np.sin(np.arange(82.0))[:, None]
    y = path(case, 80, noise=0.3 * bool(noise)) + exog[:-1, 0]
    y[[7, 8, 40]] = np.nan
    result, values = fitted(case, y, exog=exog[:-1], noise=noise)
    dense, scales = Dense(case, y, exog[:-1]), (result.sigma, result.noise)
    assert result.loglik == pytest.approx(dense.loglik(values, *scales), abs=1e-7)
    assert_allclose([result.mu, *result.beta], dense.gls(values, *scales)[0], rtol=1e-6)
    # No step along any parameter, or to anywhere else, does better.
    bounds = np.array([parameter.bounds for parameter in case.process.parameters]).T
    steps = 1e-3 * np.vstack([np.eye(len(values)), -np.eye(len(values))])
    for other in np.clip(values + steps, *bounds):
        assert dense.loglik(other, *scales) < result.loglik + 1e-7
    for factors in 1 + 1e-3 * np.array([[1, 0], [-1, 0], [0, noise is True], [0, -(noise is True)]]):
        assert dense.loglik(values, *factors * scales) < result.loglik + 1e-7
    for other in np.random.default_rng(0).uniform(*bounds, (20, len(values))):
        assert dense.profile(other, restricted=False) < result.loglik + 1e-7 or noise == 0.3

    covariance, centred = (
        dense.covariance(values, *scales),
        dense.x - dense.design @ [result.mu, *result.beta],
    )
    residuals = result.residuals()
    assert_allclose(
        residuals[np.isfinite(residuals)], np.linalg.solve(np.linalg.cholesky(covariance), centred), atol=1e-6
    )


@short_series
@every_case
def test_a_forecast_is_dense_conditioning(case):
    y = path(case, 60)
    y[20] = np.nan
    result, values = fitted(case, y)
    past, whole = Dense(case, y), Dense(case, np.append(y, [0, 0]))
    covariance, n = whole.covariance(values, result.sigma), len(past.x)
    weights = np.linalg.solve(covariance[:n, :n], covariance[:n, n:]).T
    (mu,), ((mu_variance,),), *_ = past.gls(values, result.sigma)
    lever = DT - weights @ past.design[:, 0]
    spread = covariance[n:, n:] - weights @ covariance[:n, n:] + mu_variance * np.outer(lever, lever)
    forecast = result.forecast(2)
    assert_allclose(forecast.mean, y[-1] + (weights @ past.x + mu * lever).cumsum(), rtol=1e-7)
    assert_allclose(forecast.sd**2, [spread[0, 0], spread.sum()], rtol=1e-7)
    assert_allclose(forecast.cov, spread.cumsum(axis=0).cumsum(axis=1), rtol=1e-7)
    assert_allclose((forecast.upper - forecast.lower) / forecast.sd, 2 * 1.96, rtol=0.15)


@short_series
@every_case
def test_a_filled_gap_is_dense_conditioning(case):
    y = path(case, 60)
    y[20] = np.nan
    result, values = fitted(case, y)
    # The missing value is minus the coefficient of a column that moves it alone, from 0.
    whole = Dense(case, np.nan_to_num(y))
    design = np.column_stack([whole.design, np.diff(np.eye(len(y))[20])])
    solved = np.linalg.solve(whole.covariance(values, result.sigma), design)
    covariance = np.linalg.inv(design.T @ solved)
    mean, sd = result.smooth()
    assert_allclose(
        [mean[20], sd[20] ** 2], [-covariance[1] @ solved.T @ whole.x, covariance[1, 1]], rtol=1e-8
    )


@short_series
@every_case
def test_a_pool_sums_the_dense_likelihoods(case):
    y = [path(case, n, seed=n) for n in (40, 55, 70)]
    result, values = fitted(case, y, pool=0, method="reml")
    expected = sum(Dense(case, one).loglik(values, result.sigma, restricted=True) for one in y)
    assert result.loglik == pytest.approx(expected, abs=1e-7)


@short_series
@pytest.mark.slow
@every_case
def test_each_limit_is_where_the_dense_profile_has_fallen_by_the_right_amount(case):
    y = np.array([path(case, 60, seed) for seed in range(12)])
    result, values = fitted(case, y, pool=0, method="reml")
    dense = Dense(case, y[0])
    steps, design = np.diff(y).T, dense.design[:, 0]

    def profile(values):
        factor = np.linalg.cholesky(dense.covariance(values))
        white, ones = np.linalg.solve(factor, steps), np.linalg.solve(factor, design)
        quadratic = (white**2).sum() - ((ones @ white) ** 2).sum() / (ones @ ones)
        log_dets = 2 * np.log(factor.diagonal()).sum() + np.log(ones @ ones)
        return -len(y) * (59 * np.log(quadratic) + log_dets) / 2

    bounds = np.array([parameter.bounds for parameter in case.process.parameters]).T
    checked = 0
    for i, name in enumerate(case.truth):
        for limit in set(result.conf_int(name, 0.8)) - set(bounds[:, i]):

            def at_limit(*others, i=i, limit=limit):
                return profile(np.clip(np.insert(others, i, limit), *bounds))

            if len(values) == 1:
                highest = at_limit()
            else:  # the other parameters may have several modes
                box = np.delete(bounds, i, axis=1).T
                corners = itertools.product(*(np.quantile(ends, [0.05, 0.5, 0.95]) for ends in box))
                highest = max(
                    -optimize.minimize(lambda x: -at_limit(*x), start, bounds=box).fun for start in corners
                )
            assert 2 * (profile(values) - highest) == pytest.approx(stats.chi2.ppf(0.8, 1), abs=2e-3)
            checked += 1
    assert checked >= 2


@short_series
@pytest.mark.slow
@every_case
def test_the_posterior_is_the_dense_integral(case):
    y = path(case, 30)
    dense, parameters = Dense(case, y), case.process.parameters
    rules = [np.polynomial.legendre.leggauss(count) for count in (40, 10, 6)[: len(parameters)]]
    # The default priors are uniform in each parameter, and for the level in its logarithm.
    nodes = [
        np.exp(np.interp(x, (-1, 1), np.log(one.bounds)))
        if one.name == "level"
        else np.interp(x, (-1, 1), one.bounds)
        for one, (x, _) in zip(parameters, rules, strict=True)
    ]
    points = np.array(list(itertools.product(*nodes)))
    prior = np.prod(list(itertools.product(*(weights / 2 for _, weights in rules))), axis=1)
    beta, covariance, quadratic, log_det = (
        np.ravel(field) for field in zip(*map(dense.gls, points), strict=True)
    )
    half = (len(dense.x) - 1) / 2
    log_mass = (
        special.gammaln(half) - half * np.log(np.pi * quadratic) + (np.log(covariance / 4) - log_det) / 2
    )
    weights = special.softmax(log_mass + np.log(prior))

    post = fbm.posterior(y, dt=DT, process=case.process.name)
    tolerance = 0.02 if len(parameters) > 2 else 2e-3  # importance sampling, or nested quadrature
    assert post.log_evidence == pytest.approx(special.logsumexp(log_mass, b=prior), abs=tolerance)
    assert post.mean("mu") == pytest.approx(weights @ beta, abs=tolerance * post.sd("mu"))
    draws = post.to_arviz(draws=500).posterior
    for name, values in zip(case.truth, points.T, strict=True):
        mean = weights @ values
        sd = np.sqrt(weights @ (values - mean) ** 2)
        assert post.mean(name) == pytest.approx(mean, abs=tolerance * sd)
        assert post.sd(name) == pytest.approx(sd, rel=2.5 * tolerance)  # the level has a long tail
        assert float(draws[name].mean()) == pytest.approx(mean, abs=0.12 * sd)
        assert float((draws[name] < post.quantile(name, 0.3)).mean()) == pytest.approx(0.3, abs=0.035)


@short_series
@pytest.mark.slow
@pytest.mark.parametrize("name", ["arfima", "rough_floor"])
def test_nuts_agrees_with_quadrature(name):
    case = CASES[name]
    run = partial(dict, y=path(case, 200), dt=DT, process=name)
    exact, draws = fbm.posterior(**run()), fbm.sample_posterior(**run(), target_accept=0.97).posterior
    for one in ("sigma", *case.truth):
        assert float(draws[one].median()) == pytest.approx(exact.quantile(one, 0.5), abs=0.12 * exact.sd(one))


def test_nuts_and_populations_refuse_what_they_cannot_hold():
    y = np.array([path(CASES["two_powers"], 200, seed) for seed in range(2)])
    with pytest.raises(fbm.InputError, match="at most 2 shape parameters, and this model has 3"):
        fbm.sample_posterior(y[0], process="two_powers")
    with pytest.raises(fbm.InputError, match="of H alone"):
        fbm.fit(y, process="rough_floor", method="reml").population()


@short_series
@pytest.mark.slow
@every_case
def test_reports_show_every_parameter_and_robust_errors_match_on_gaussian_data(case):
    y = xr.DataArray([path(case, 500, seed) for seed in range(4)], dims=("cell", "time"))
    result, values = fitted(case, y, pool="cell", method="reml")
    summary, frame, dataset = result.summary(), result.to_frame(), result.to_xarray()
    assert summary.startswith(case.process.title)
    for name, value in zip(case.truth, values, strict=True):
        assert f"\n{name} " in summary
        assert frame[name].iloc[0] == dataset[name] == value
        assert frame[f"{name}_lower"].iloc[0] <= value <= frame[f"{name}_upper"].iloc[0]
        assert result.se(name, robust=True) == pytest.approx(result.se(name), rel=0.15)
