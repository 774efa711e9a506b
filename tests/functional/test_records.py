"""`compress` of series with gaps, times and different lengths."""

import jax
import numpy as np
import numpyro
import pytest
import reference
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density

import fbm_jax as fbm

RNG = np.random.default_rng(0)
Y = fbm.simulate(150, 0.7, mu=0.2, size=3, seed=0)
HOLED = np.where(RNG.random(Y.shape) < 0.1, np.nan, Y)
TIMES = np.cumsum(10 ** RNG.uniform(-2, 1, 151))
CASES = {
    "gaps": (HOLED, {"gaps": True}),
    "increments": (np.diff(HOLED), {"gaps": True, "kind": "increments"}),
    "times": (HOLED, {"gaps": True, "times": TIMES}),
    "own times": (Y, {"times": [TIMES, 2 * np.arange(151), TIMES**0.5]}),
    "lengths": ([Y[0], Y[1, :20], Y[2, :77]], {}),
}


def dense(y, options, i):
    times = options.get("times")
    return reference.Gaussian(
        y[i], times[i] if isinstance(times, list) else times, options.get("kind", "path")
    )


@pytest.mark.parametrize("case", CASES)
def test_the_jax_functions_give_the_dense_answers(case):
    y, options = CASES[case]
    data = fbm.compress(y, **options)
    complete = fbm.compress(Y)
    # Times that span more orders of magnitude need a table with more panels.
    same_form = jax.tree.structure(data) == jax.tree.structure(complete)
    assert same_form == (data.table.shape == complete.table.shape) == ("times" not in options)
    for hurst in (0.01, 0.4, 0.95):
        expected = []
        for one in (dense(y, options, i) for i in range(3)):
            covariance, x = one.covariance(hurst, 1.3), one.x - 0.2 * one.design[:, 0]
            expected.append(
                -(np.linalg.slogdet(2 * np.pi * covariance)[1] + x @ np.linalg.solve(covariance, x)) / 2
            )
        assert_allclose(fbm.log_likelihood(data, 0.2, 1.3, hurst), expected, rtol=1e-6)
    same = {name: value for name, value in options.items() if name != "gaps"}
    found, fitted = jax.jit(jax.vmap(fbm.joint_mle))(data), fbm.fit(y, **same)
    assert_allclose(found, [fitted.mu, fitted.sigma2, fitted.hurst, fitted.loglik], rtol=1e-5, atol=1e-6)
    assert_allclose(fbm.joint_mle(data[1], method="reml").loglik, fbm.fit(y, method="reml", **same).loglik[1])


def test_complete_series_give_the_same_pytree_either_way():
    ours, theirs = (jax.tree.leaves(fbm.compress(Y, gaps=gaps)) for gaps in (True, False))
    assert [(leaf.shape, leaf.dtype) for leaf in ours] == [(leaf.shape, leaf.dtype) for leaf in theirs]
    assert_allclose(fbm.mle(fbm.compress(Y, gaps=True, dt=2.0), 0.3), fbm.mle(Y, 0.3, dt=2.0), rtol=1e-9)


def test_a_hierarchical_model_runs_on_records():
    data, hurst = fbm.compress(HOLED, gaps=True, times=TIMES), np.array([0.3, 0.5, 0.8])

    def model(data):
        with numpyro.plate("series", 3):
            numpyro.sample(
                "y", fbm.bayes.FractionalBrownianMotion(0.1, 2.0, hurst, data.n, data.dt), obs=data
            )

    total = jax.jit(lambda data: log_density(model, (data,), {}, {})[0])(data)
    assert total == pytest.approx(fbm.log_likelihood(data, 0.1, 2.0, hurst).sum())


def test_what_cannot_be_compressed_is_refused_with_its_cause():
    with pytest.raises(fbm.InputError, match="gaps=True"):
        fbm.compress(HOLED, times=TIMES)
    with pytest.raises(fbm.InputError, match=r"y\[1\] is too short"):
        fbm.compress([Y[0], Y[1, :2]])
    with pytest.raises(fbm.InputError, match="cannot be traced"):
        jax.jit(lambda y: fbm.compress(y, gaps=True))(HOLED)
    with pytest.raises(fbm.InputError, match="dt and times"):
        fbm.compress(Y, times=TIMES, dt=1.0)
    with pytest.raises(fbm.InputError, match=r"Pass fbm\.compress"):
        fbm.joint_mle([Y[0], Y[1, :20]])
