"""Public series on JAX's default device, beside the host's fit, which `test_published.py` checks."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbm_jax as fbm

pytestmark = [pytest.mark.device, pytest.mark.slow]


def last_column(folder, name):
    return pd.read_csv(folder / f"{name}.csv").iloc[:, -1].to_numpy(float)[None]


def vesicles(folder):
    spots = pd.read_csv(folder / "vesicles_25C_tracks.csv")
    return np.concatenate([spots[axis].to_numpy().reshape(111, 200) for axis in "xy"])


SERIES = {
    "nile_minima": (lambda folder: last_column(folder, "nile_minima"), "increments"),
    "ibm_close": (lambda folder: last_column(folder, "ibm_close"), "prices"),
    "realized_variance": (lambda folder: np.log(last_column(folder, "sp500_realized_variance")), "path"),
    "vesicles": (vesicles, "path"),
}


@pytest.mark.parametrize("name", SERIES)
def test_a_device_equals_the_host(published, name):
    read, kind = SERIES[name]
    y = read(published)
    host = fbm.fit(y, kind=kind, devices=[])
    estimate = jax.jit(jax.vmap(lambda one: fbm.joint_mle(one, kind=kind)))
    for found in (estimate(y), fbm.fit(y, kind=kind, devices=jax.devices())):
        assert_allclose([found.hurst, found.loglik], [host.hurst, host.loglik], atol=1e-6, rtol=0)
        assert_allclose(found.sigma2, host.sigma2, rtol=1e-5)
    with jax.enable_x64(False):
        single = np.asarray(estimate(jnp.asarray(y)).hurst)
    assert (abs(single - host.hurst) < 0.1 * host.se("hurst")).all()
