"""The marginal of a shape parameter that is not the first."""

import numpy as np
import pytest
from processes import CASES
from scipy.integrate import cumulative_trapezoid

import fbm_jax as fbm
from fbm_jax.kernels.model import PROCESSES
from fbm_jax.kernels.parameters import Point


def test_a_sharp_peak_with_a_long_tail_gets_the_nodes_that_it_needs(monkeypatch):
    monkeypatch.setitem(PROCESSES, "rough_floor", CASES["rough_floor"].process)
    y = fbm.simulate(4000, 0.85, seed=3) + 1.4 * fbm.simulate(4000, 0.1, seed=53)
    post = fbm.posterior(y, process="rough_floor")

    # The trapezoid rule on the restricted likelihood. The priors are flat in H and in the level's logarithm.
    logs = np.linspace(np.log(0.1), np.log(10), 3001)
    hurst, level = np.meshgrid(np.linspace(0.6, 0.999, 400), np.exp(logs))
    problem = next(post._study.chunks()).problem
    values = problem.profile(np.zeros(hurst.shape, dtype=int), Point(hurst=hurst, level=level), True)
    below = cumulative_trapezoid(np.trapezoid(np.exp(values - values.max())), logs, initial=0)
    expected = np.exp(np.interp(0.025 * below[-1], below, logs))
    assert post.quantile("level", 0.025) == pytest.approx(expected, abs=2e-3 * post.sd("level"))
