"""The tasks that need JAX, in float64 on its first device."""

import cProfile
import pstats
import statistics
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from timing import serve, warm_time

import fbm_jax as fbm


def _in_turns(jobs: Mapping[str, Callable[[], Any]], calls: int = 1) -> dict[str, float]:
    """Return each job's median seconds over rounds in which they alternate."""
    rounds = [
        {
            name: warm_time(lambda job=job: jax.block_until_ready(job()), 2, calls)
            for name, job in jobs.items()
        }
        for _ in range(9)
    ]
    return {name: statistics.median(times[name] for times in rounds) for name in jobs}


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


def device_fit(file: str) -> dict[str, float]:
    """Seconds for `fit` on the host and on a device, for its kernels alone, and for its wait on them."""
    from fbm_jax.functional.likelihood import Objective
    from fbm_jax.inference.devices import dispatch
    from fbm_jax.runtime.setup import make_setup
    from fbm_jax.series.panel import as_panel

    y, devices = np.load(file), jax.devices()[:1]
    chunks = [
        jnp.asarray(y[task.series]) for task in dispatch.plan(make_setup(as_panel(y), None, {}), devices)
    ]
    kernel = dispatch._program(chunks[0].shape, "path", Objective())
    times = _in_turns(
        {
            "host": partial(fbm.fit, y, devices=[]),
            "device": partial(fbm.fit, y, devices=devices),
            "kernels": lambda: [kernel(chunk, None, None, np.finfo(float).eps) for chunk in chunks],
        },
        calls=3,
    )
    profile = cProfile.Profile()
    profile.runcall(lambda: [fbm.fit(y, devices=devices) for _ in range(20)])
    stats = pstats.Stats(profile).get_stats_profile()
    return times | {
        "profiled": stats.total_tt / 20,
        "waiting": stats.func_profiles["device_get"].cumtime / 20,
    }


def hierarchical(file: str) -> dict[str, float]:
    """Seconds for a gradient of the model in docs/bayes.md, and of the same with a normal observation."""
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
