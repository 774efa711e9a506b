"""Checks that need a new process with two CPU devices. `test_several.py` runs each by name."""

import sys
import threading
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax.devices import dispatch


def mixed(n, count):
    return fbm.simulate(n, np.random.default_rng(n).uniform(0.05, 0.95, count), mu=0.1, seed=0)


def split(array, mesh, *axes):
    return jax.device_put(array, jax.NamedSharding(mesh, jax.P(*axes)))


def fits():
    compiles_side_by_side()
    for n, count in ((1024, 1400), (1024, 2000), (128, 5001)):
        y = mixed(n, count)
        shared, alone = fbm.fit(y, devices=jax.devices()), fbm.fit(y, devices=[])
        assert_allclose(
            [shared.hurst, shared.mu, shared.sigma], [alone.hurst, alone.mu, alone.sigma], atol=1e-6
        )
        assert_allclose(shared.hurst, alone.hurst, atol=1e-7, rtol=0)

    y = y[:5000].reshape(2, 2500, -1)
    y[1, 7, 9] = np.nan
    alone, mesh = fbm.fit(y, devices=[]), jax.make_mesh((2,), ("series",))
    for axes in (("series",), (None, "series"), ()):
        with jax.enable_x64():
            resident = split(y, mesh, *axes)
        with jax.set_mesh(mesh):
            assert_allclose(fbm.fit(resident, devices=jax.devices()).hurst, alone.hurst, atol=1e-7, rtol=0)
    with jax.enable_x64():
        over_time = split(y[0, :, 1:], mesh, None, "series")
    assert_allclose(fbm.fit(over_time, devices=jax.devices()).hurst, fbm.fit(y[0, :, 1:]).hurst, atol=1e-7)
    assert not jax.config.jax_enable_x64


def compiles_side_by_side():
    """Each device's first chunk waits until the other's has begun, which in turn it never would."""
    both, start = threading.Barrier(2, timeout=60), dispatch._start
    dispatch._start = lambda *task: (both.wait(), start(*task))[1]
    y = mixed(1024, 20)
    assert_allclose(fbm.fit(y, devices=jax.devices()).hurst, fbm.fit(y).hurst, atol=1e-7, rtol=0)
    dispatch._start = start


def whole_answers():
    """Covariates, intervals and noise, on thousands of series."""
    warnings.filterwarnings("ignore", ".*lie outside")
    options = {"kind": "increments", "trend": True, "seasonal": {12: 1}}
    x = np.diff(mixed(240, 2000))
    shared, alone = (fbm.fit(x, method="reml", devices=chosen, **options) for chosen in (jax.devices(), []))
    for name in ("mu", "sigma", "hurst", "trend", "seasonal"):
        errors = np.subtract(shared.conf_int(name), alone.conf_int(name)) / alone.se(name)
        assert abs(errors).max() < 0.01

    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    exog = rng.normal(size=(129, 1))
    y = mixed(128, 2000) + rng.normal(0, 0.5, (2000, 129)) + exog[:, 0]
    with warnings.catch_warnings(action="ignore"):
        host = fbm.fit(y, noise=True, exog=exog, devices=[])
    sharded = split(y, jax.make_mesh((2,), ("series",)), "series")
    limits = jax.jit(lambda y: fbm.conf_int(y, hurst=0.5))(sharded)["sigma"]
    assert_allclose(limits, fbm.fit(y, 0.5).conf_int("sigma"), rtol=1e-5)
    found = jax.jit(jax.vmap(lambda one: fbm.joint_mle(one, noise=True, exog=exog)))(sharded)
    assert len(found.hurst.sharding.device_set) == 2
    assert_allclose(found.loglik, host.loglik, atol=1e-4, rtol=0)
    assert_allclose(found.beta, host.beta, atol=1e-4, rtol=0)


def chains():
    y = fbm.simulate(1000, 0.5, seed=0)
    draws = fbm.sample_posterior(y, draws=500).posterior["hurst"].values
    assert not jax.config.jax_enable_x64
    assert len(np.unique(draws[:, -1])) == 4
    assert abs(draws.mean() - fbm.posterior(y).mean("hurst")) < 0.003


def meshes():
    jax.config.update("jax_enable_x64", True)
    y = mixed(300, 2400)
    host, known = fbm.fit(y, devices=[]), fbm.fit(y, 0.6, origin=0.0, devices=[])
    explicit = jax.make_mesh((2,), ("series",))
    automatic = jax.sharding.Mesh(np.array(jax.devices()), ("series",))

    def check(estimate, expected):
        assert len(estimate.hurst.sharding.device_set) == 2
        assert_allclose(estimate.hurst, expected.hurst, atol=1e-7, rtol=0)
        assert_allclose([estimate.mu, estimate.loglik], [expected.mu, expected.loglik], atol=1e-6, rtol=0)

    for mesh in (explicit, automatic):
        check(fbm.joint_mle(split(y, mesh, "series")), host)
        check(fbm.mle(split(y, mesh, "series"), 0.6, origin=0.0), known)
    sharded, hursts = split(y, explicit, "series"), split(host.hurst, explicit, "series")
    check(jax.jit(jax.vmap(fbm.joint_mle))(sharded), host)
    check(fbm.mle(sharded, 0.6, origin=np.zeros(len(y)), dt=np.ones(len(y))), known)
    assert_allclose(fbm.mle(fbm.compress(sharded, origin=0.0), np.full(len(y), 0.6)).mu, known.mu, atol=1e-9)
    each = jax.P("series")
    check(jax.jit(jax.shard_map(fbm.joint_mle, mesh=explicit, in_specs=each, out_specs=each))(sharded), host)
    assert_allclose(fbm.profile_log_likelihood(y[0], hursts), fbm.fit(y[0]).profile(host.hurst), atol=1e-6)

    def total(y, hurst):
        return fbm.log_likelihood(y, host.mu.mean(), 1.0, hurst).sum()

    gradient = jax.grad(total, argnums=(0, 1))
    expected = gradient(jnp.asarray(y), host.hurst)
    errors = fbm.standard_errors(y, fbm.joint_mle(y))
    assert_allclose(fbm.standard_errors(sharded, fbm.joint_mle(sharded)), errors, rtol=1e-6)
    with jax.set_mesh(explicit):
        estimate = fbm.joint_mle(sharded)
        check(estimate, host)
        assert_allclose(fbm.standard_errors(sharded, estimate), errors, rtol=1e-6)
        assert_allclose(fbm.joint_mle(y).hurst, host.hurst, atol=1e-7, rtol=0)
        for found in (gradient, jax.shard_map(gradient, in_specs=each, out_specs=each)):
            for ours, theirs in zip(jax.jit(found)(sharded, hursts), expected, strict=True):
                assert_allclose(ours, theirs, atol=1e-7)
        pulls = jax.jit(jax.grad(lambda y: fbm.joint_mle(y).hurst.sum()))
        assert_allclose(np.asarray(pulls(sharded))[:3], pulls(y[:3]), atol=1e-9)
        paths = fbm.sample_paths(jax.random.key(0), 30, hursts)
    assert_allclose(paths, fbm.sample_paths(jax.random.key(0), 30, host.hurst), atol=1e-12)


if __name__ == "__main__":
    warnings.simplefilter("error", fbm.FitWarning)  # so that falling back to the host fails
    assert jax.device_count() == 2
    globals()[sys.argv[1]]()
