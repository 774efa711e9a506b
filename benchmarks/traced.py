"""The tasks that need JAX, in float64 on its first device."""

import statistics
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from timing import serve, warm_time

import fbm_jax as fbm
from fbm_jax.devices import dispatch


def _in_turns(jobs: Mapping[str, Callable[[], Any]], calls: int = 1, rounds: int = 9) -> dict[str, float]:
    """Return each job's median seconds over rounds in which they alternate."""
    turns = [
        {
            name: warm_time(lambda job=job: jax.block_until_ready(job()), 2, calls)
            for name, job in jobs.items()
        }
        for _ in range(rounds)
    ]
    return {name: statistics.median(times[name] for times in turns) for name in jobs}


def joint(file: str) -> float:
    """Seconds a series."""
    y, estimate = jnp.asarray(np.load(file)), jax.jit(jax.vmap(fbm.joint_mle))
    return warm_time(lambda: jax.block_until_ready(estimate(y))) / len(y)


def beside_fft(file: str) -> dict[str, float]:
    """Seconds for an FFT, for the closed forms at one H, and for the gradient at each series' own H."""
    y = jnp.asarray(np.load(file))
    slope = jax.jit(jax.vmap(jax.grad(fbm.profile_log_likelihood, argnums=1)))
    return _in_turns(
        {
            "fft": partial(jax.jit(jnp.fft.rfft), jnp.diff(y)),
            "known": partial(jax.jit(jax.vmap(fbm.mle, in_axes=(0, None))), y, 0.7),
            "slope": partial(slope, fbm.compress(y), jnp.linspace(0.1, 0.9, len(y))),
        }
    )


def first_joint(file: str) -> float:
    """What a new process does."""
    return float(np.asarray(jax.jit(jax.vmap(fbm.joint_mle))(np.load(file)).hurst)[0])


def first_fft(file: str) -> float:
    """The least that a new process can do with JAX."""
    return float(np.asarray(jax.jit(jnp.fft.rfft)(np.load(file)))[0, 0].real)


def noisy_joint(file: str) -> dict[str, float]:
    """Seconds for the estimates with noise: traced, with their compression, and on the host."""
    y = np.load(file)
    y += np.random.default_rng(0).normal(0, 0.5, y.shape)
    traced = partial(jax.jit(partial(fbm.joint_mle, noise=True)), jnp.asarray(y))
    return _in_turns({"traced": traced, "host": partial(fbm.fit, y, noise=True)})


def intervals(file: str) -> dict[str, float]:
    """Seconds for all intervals: traced, with their compression, and on the host."""
    y = np.load(file)
    traced = partial(jax.jit(fbm.conf_int), jnp.asarray(y))
    return _in_turns({"traced": traced, "host": lambda: fbm.fit(y).to_frame()})


def noisy_bytes(file: str) -> int:
    """The size of one series that is compressed with noise."""
    return sum(leaf.nbytes for leaf in jax.tree.leaves(fbm.compress(np.load(file), noise=True)))


def device_fit(file: str) -> dict[str, float]:
    """See `_on_a_device`."""
    return _on_a_device(partial(fbm.fit, np.load(file)), calls=3)


def device_grid(file: str) -> dict[str, float]:
    """The same for a grid with a trend, a cycle, all intervals and the trend's test."""
    import xarray as xr

    x = np.diff(np.load(file))
    grid = xr.DataArray(x.reshape(100, -1, x.shape[1]), dims=("lat", "lon", "time"))
    options = {"kind": "increments", "trend": True, "seasonal": {12: 1}, "method": "reml"}
    return _on_a_device(partial(fbm.fit_dataset, grid, checks=False, **options), calls=1, rounds=3)


def _on_a_device(work: Callable[..., Any], calls: int, rounds: int = 9) -> dict[str, float]:
    """Seconds for some work on the host, on a device, and on a device whose kernels take no time.

    For the last, each kernel returns what it returned in a first run. The data are still sent.
    """
    on_device = partial(work, devices=jax.devices()[:1])
    results = []

    def with_kernels(replace: Callable[[Callable[..., Any]], Callable[..., Any]]) -> None:
        reading, answering = dispatch._reading, dispatch._answering
        with mock.patch.multiple(
            dispatch,
            _reading=lambda *key: replace(reading(*key)),
            _answering=lambda *key: replace(answering(*key)),
        ):
            on_device()

    def recorded(kernel: Callable[..., Any], *inputs: Any) -> Any:
        results.append(kernel(*inputs))
        return results[-1]

    def without_kernels() -> None:
        replayed = iter(results)
        with_kernels(lambda _: lambda *inputs: (jax.block_until_ready(inputs), next(replayed))[1])

    with_kernels(lambda kernel: partial(recorded, kernel))
    jobs = {"host": partial(work, devices=[]), "device": on_device, "outside": without_kernels}
    return _in_turns(jobs, calls, rounds)


def hierarchical(file: str) -> dict[str, float]:
    """Seconds for a gradient of a hierarchical model of H, and of the same with a normal observation."""
    import numpyro
    from numpyro import distributions as dist
    from numpyro.infer.util import potential_energy

    def population(y: Any, law: Callable[[jax.Array], Any]) -> None:
        centre = numpyro.sample("centre", dist.Normal(0, 2))
        spread = numpyro.sample("spread", dist.HalfNormal(1))
        with numpyro.plate("series", len(y)):
            logit = numpyro.sample("logit", dist.Normal(centre, spread))
            numpyro.sample("y", law(jax.nn.sigmoid(logit)), obs=y)

    small = fbm.compress(np.load(file))
    point = {"centre": jnp.array(0.5), "spread": jnp.array(0.1), "logit": jnp.linspace(-2, 2, len(small))}
    models = {
        "fbm": (small, lambda hurst: fbm.bayes.FractionalBrownianMotion(0.0, 1.0, hurst, small.n)),
        "normal": (fbm.joint_mle(small).hurst, lambda hurst: dist.Normal(hurst, 0.05)),
    }
    return _in_turns(
        {
            name: partial(
                jax.jit(jax.value_and_grad(partial(potential_energy, population, given, {}))), point
            )
            for name, given in models.items()
        },
        calls=200,
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    serve(globals())
