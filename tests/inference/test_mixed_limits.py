"""The fixed rules behind confidence limits: against adaptive quadrature, and traced by JAX."""

import warnings
from dataclasses import fields
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax.inference.mixed_limits import mixed_quantiles
from fbm_jax.inference.mixture import RULES, mixture
from fbm_jax.inference.ratio_limits import noise_limit, process_limits
from fbm_jax.inference.search import best
from fbm_jax.kernels.parameters import HURST, Point
from fbm_jax.likelihood.problem import Likelihood, Optimum
from fbm_jax.likelihood.table import Table


def noisy_paths(n, count, sd):
    rng = np.random.default_rng(n)
    return fbm.simulate(n, np.linspace(0.05, 0.95, count), seed=rng) + rng.normal(0, sd, (count, n + 1))


@pytest.mark.parametrize(
    ("n", "count", "options"),
    [
        (5, 10, {}),  # too few degrees of freedom for any rule
        (20, 40, {}),
        (1000, 40, {"dt": 1 / 252}),  # H all but fixes σ
        (300, 20, {"ar": 1}),
        (60, 8, {"noise": True}),
        (1000, 8, {"noise": True}),
        (300, 8, {"noise": 0.4}),
    ],
)
def test_limits_are_within_a_hundredth_of_an_error_of_the_posteriors(n, count, options):
    y = noisy_paths(n, count, 0.4 * ("noise" in options))
    with warnings.catch_warnings(action="ignore", category=fbm.FitWarning):  # H covers its whole range
        result, posterior = fbm.fit(y, **options), fbm.posterior(y, **options)
        for name in ("mu", "sigma"):
            errors = np.subtract(result.conf_int(name), posterior.credible_interval(name)) / result.se(name)
            assert abs(errors).max() < 0.01


def traced_limits(problem, row):
    """Return one row's limits of μ, σ, H and a free noise, from JAX's arrays alone."""
    series, own, peak = jax.tree.map(lambda field: field[None], row)
    table = Table(
        **{field.name: getattr(problem.table, field.name) for field in fields(Table)[:5]}, series=series[0]
    )
    shared = {name: getattr(problem, name) for name in ("model", "terms", "scales")}
    likelihood = Likelihood(table=table, held=Point(), **shared, **own)
    peak = Optimum(Point(peak[0]), *peak[1:])
    ends, z = jnp.array(HURST.bounds)[:, None], jnp.full(1, 1.959963984540054)
    nodes = mixture(likelihood, likelihood.rows, peak.point, {"hurst": ends}, 0.95, RULES[0])
    (mu, sigma), doubtful = mixed_quantiles(likelihood, nodes, ["mu", "sigma"], [0.025, 0.975])
    limits = {"mu": mu[0, 0], "sigma": sigma[0], "hurst": process_limits(likelihood, peak, HURST, ends, z)[0]}
    if "noise" in problem.model.estimated:
        variances = [noise_limit(likelihood, peak, likelihood.rows, side, z) for side in (-1, 1)]
        limits["noise"] = jnp.concatenate(variances) ** 0.5 * likelihood.units.noise
    return limits, doubtful[0]


@pytest.mark.slow
@pytest.mark.parametrize(("count", "options"), [(1200, {}), (6, {"noise": True}), (6, {"noise": 0.4})])
def test_under_jit_and_vmap_the_limits_are_the_hosts(count, options):
    result = fbm.fit(noisy_paths(1000, count, 0.4 * bool(options)), method="reml", **options)
    (chunk,) = result._study.chunks()
    problem = chunk.problem
    table = Table(**{field.name: getattr(problem.table, field.name) for field in fields(Table)[:5]})
    series = table.filled(Point(), partial(problem.pools.on_grid, problem.rows)).series
    own = {name: getattr(problem, name) for name in ("units", "known_noise", "n", "present", "centres")}
    point, *rest = best(problem, restricted=True)
    limits, doubtful = jax.jit(jax.vmap(partial(traced_limits, problem)))((series, own, (dict(point), *rest)))
    assert doubtful.mean() < 0.35
    for name, found in limits.items():
        with warnings.catch_warnings(action="ignore", category=fbm.FitWarning):
            errors = (found.T - np.array(result.conf_int(name))) / result.se(name)
        assert_allclose(errors[:, ~doubtful], 0, atol=2e-3 if name in ("mu", "sigma") else 1e-5)
