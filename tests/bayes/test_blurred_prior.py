"""With blur and known noise, NUTS has the same default prior on σ as quadrature."""

import jax
import numpy as np
import pytest
import reference
from numpyro import handlers

import fbm_jax as fbm
from fbm_jax.bayes.numpyro_model import target_model
from fbm_jax.bayes.target import tabulated_target
from fbm_jax.inference.posterior.grid import grids
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.runtime.setup import make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.panel import as_panel

NOISE = 0.5
Y = fbm.simulate(30, 0.1, exposure=1.0, seed=0) + NOISE * np.random.default_rng(0).normal(size=31)


@pytest.mark.parametrize(("hurst", "exposure"), [(0.01, 1.0), (0.3, 0.4), (0.9, 1.0), (0.3, 0.0)])
def test_the_prior_is_flat_in_the_log_of_a_measured_steps_variance(hurst, exposure):
    setup = make_setup(as_panel(Y), hurst, {"noise": NOISE, "exposure": exposure})
    problem = next(Study(setup).chunks()).problem
    target = tabulated_target(next(grids(Integrand(problem, Prior()))))
    with jax.enable_x64():
        model = handlers.substitute(target_model, {"sigma_z": 0.5, "mu_z": 0.0})
        sites = handlers.trace(model).get_trace(jax.device_put(target), {}, True)
        sigma, density = float(sites["sigma"]["value"]), np.exp(sites["sigma_prior"]["fn"].log_factor)
    total = sigma**2 * float(reference.msd(1, hurst, exposure)) + 2 * NOISE**2
    assert density == pytest.approx(sigma**2 / total, rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")  # so short a series says little about H
def test_nuts_agrees_with_quadrature():
    exact = fbm.posterior(Y, noise=NOISE, exposure=1.0)
    draws = fbm.sample_posterior(Y, noise=NOISE, exposure=1.0, draws=2000, target_accept=0.97).posterior
    for name in ("sigma", "hurst"):
        shares = [float((draws[name] < exact.quantile(name, q)).mean()) for q in (0.1, 0.5, 0.9)]
        assert shares == pytest.approx([0.1, 0.5, 0.9], abs=0.04), name
