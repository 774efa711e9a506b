"""The likelihood on a grid of H and the scale, and the derivatives of mixtures over it."""

import numpy as np
import pytest
import reference
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

import fbm_jax as fbm
from fbm_jax.population.members import members_of
from fbm_jax.runtime.setup import make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.panel import as_panel
from fbm_jax.states.kinds import Kinds
from fbm_jax.states.nodes import Nodes
from fbm_jax.states.surfaces import Surfaces

Y = fbm.simulate(14, 0.4, sigma=np.geomspace(1, 9, 6), mu=0.3, seed=0)


def surfaces(**options):
    setup = make_setup(as_panel(Y), None, options)
    study = Study(setup)
    study.read()
    members = members_of(study, setup)
    return Surfaces(members.curves, members.unit)


@pytest.mark.parametrize("noise", [0.0, 0.7])
def test_a_surface_is_the_dense_density_of_the_contrasts(noise):
    nodes = Nodes.spanning((0.1, 0.9), (0, 2.5), noise / 2, (4, 5))
    contrasts = null_space(np.ones((1, 14))).T
    of_noise = noise**2 * (2 * np.eye(14) - np.eye(14, k=1) - np.eye(14, k=-1))
    expected = np.transpose(
        [
            multivariate_normal(
                cov=contrasts
                @ (np.exp(2 * log_sd) * reference.fgn_covariance(14, hurst) + of_noise)
                @ contrasts.T
            ).logpdf(np.diff(Y) @ contrasts.T)
            for hurst in nodes.hursts
            for log_sd in nodes.log_sd(nodes.scales)
        ]
    )
    found = surfaces(noise=noise).values(nodes, noise**2)
    np.testing.assert_allclose(found - found[:, -1:], expected - expected[:, -1:], rtol=1e-3, atol=2e-3)


def test_the_scores_of_kinds_are_the_likelihoods_derivatives():
    nodes = Nodes.spanning((0.025, 0.975), (-2, 3), 0.2, (12, 20))
    mixture = Kinds(surfaces(noise=True), np.arange(6) % 2, nodes, 2, (0, 9))
    law = np.array([0.3, 0.4, 0.2, 0.02, 0.2, 0.5, 0.6, 1.5, 0.03, 0.3, -1, 0.4, -0.7])
    steps = 1e-6 * np.eye(len(law))
    slopes = [
        (mixture.evaluate(law + step).value - mixture.evaluate(law - step).value) / 2e-6 for step in steps
    ]
    np.testing.assert_allclose(mixture.evaluate(law).gradient, slopes, rtol=1e-4, atol=1e-5)
