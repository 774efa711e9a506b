"""fbm-jax's tasks, through its public functions. Large batches use a GPU if there is one."""

import threading
import time
from functools import partial
from typing import Any

import numpy as np
from timing import resident, serve, warm_time

import fbm_jax as fbm


def fit(file: str) -> float:
    """Seconds a series."""
    y = np.load(file)
    return warm_time(lambda: fbm.fit(y), 3, max(1, min(50, 2**17 // y.size))) / len(np.atleast_2d(y))


def one_by_one(file: str) -> float:
    """Seconds a series, if each has a call of its own."""
    y = np.load(file)
    return warm_time(lambda: [fbm.fit(one) for one in y], 5) / len(y)


def batch(file: str) -> dict[str, float]:
    """Seconds for several jobs on one batch."""
    y = np.load(file)
    increments = np.diff(y)

    jobs = {
        "fit": lambda: fbm.fit(y),
        "known": lambda: fbm.fit(y, 0.7),
        "fft": lambda: np.fft.rfft(increments),
        "posterior": lambda: fbm.posterior(y),
    }
    return {name: warm_time(job, 2) for name, job in jobs.items()}


def arfima(file: str) -> dict[str, float]:
    """Seconds for a fit of each process."""
    y = np.load(file)
    return {name: warm_time(partial(fbm.fit, y, process=name), 5) for name in ("fbm", "arfima")}


def robust(file: str) -> dict[str, float]:
    """Seconds for a fit, for one with robust intervals of H, and for the checks that a fit makes."""
    y = np.load(file)
    jobs = {"fit": lambda: fbm.fit(y), "robust": lambda: fbm.fit(y).conf_int("hurst", robust=True)}
    times = {name: warm_time(job, 5) for name, job in jobs.items()}
    result = fbm.fit(y)
    # The checks are too quick to show in a difference of two fits. Building the result again repeats them.
    times["checks"] = warm_time(lambda: fbm.FitResult(result._study, result._estimates, "ml"), 5)
    return times


def cold(file: str) -> str:
    """What a new process does with one series."""
    return fbm.fit(np.load(file)).summary()


def cold_fit(file: str) -> float:
    """The same without the summary, for one series or an archive of many."""
    data = np.load(file)
    return float(np.mean(fbm.fit(data if file.endswith("npy") else list(data.values())).hurst))


def cold_tracks(file: str) -> int:
    """What a new process does with a file of tracks."""
    return len(fbm.fit_tracks(file).hurst)


def simulate() -> float:
    """Seconds for 1,000 paths of 4,096 steps."""
    return warm_time(lambda: fbm.simulate(4096, 0.7, size=1000, seed=0))


def tracks(file: str) -> float:
    """Seconds a track, with noise and no drift."""
    import pandas as pd

    positions = np.load(file)
    track, frame = np.divmod(np.arange(positions[:, 0].size), positions.shape[2])
    table = pd.DataFrame(
        {"track": track, "frame": frame, "x": positions[:, 0].ravel(), "y": positions[:, 1].ravel()}
    )
    return warm_time(lambda: fbm.fit_tracks(table, noise=True, drift=False)) / len(positions)


def peak_memory(file: str) -> float:
    """Peak memory over the idle process, as a multiple of the input, which counts too."""
    fbm.fit(fbm.simulate(100, 0.5, seed=0))
    idle, y = resident("VmRSS"), np.load(file)
    fbm.fit(y)
    return (resident("VmHWM") - idle) / y.nbytes


def mapped_memory(file: str) -> float:
    """Peak gigabytes that are not the mapping."""
    samples = []

    def watch() -> None:
        while True:
            samples.append(resident("RssAnon"))
            time.sleep(0.01)

    threading.Thread(target=watch, daemon=True).start()
    fbm.fit(np.load(file, mmap_mode="r"))
    return max(samples) / 1e9


def _fewest_effective(samples: Any) -> float:
    from numpyro.diagnostics import effective_sample_size

    return min(float(effective_sample_size(np.asarray(samples[name]))) for name in ("mu", "sigma", "hurst"))


def nuts_rate(file: str) -> float:
    """Effective samples a second of a whole warm call, warm-up included."""
    y = np.load(file)
    return _fewest_effective(fbm.sample_posterior(y).posterior) / warm_time(
        lambda: fbm.sample_posterior(y), 2
    )


def dense_nuts_rate(file: str) -> float:
    """The same for the textbook model, charged only for its gradients after warm-up.

    A dense run is very slow. NUTS follows the same path on any code for the same density, so the
    steps are counted on the fast one, and each is charged the measured time of a dense gradient.
    """
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS
    from numpyro.infer.util import potential_energy

    numpyro.enable_x64()
    y = np.load(file)
    small, lag = fbm.compress(y), jnp.arange(len(y) - 1.0)

    def model(dense: bool) -> None:
        hurst, mu = numpyro.sample("hurst", dist.Uniform(0, 1)), numpyro.sample("mu", dist.Normal(0, 100))
        sigma, power = numpyro.sample("sigma", dist.LogNormal(0, 5)), 2 * hurst
        if not dense:
            numpyro.factor("x", fbm.log_likelihood(small, mu, sigma, hurst))
            return
        gamma = ((lag + 1) ** power - 2 * lag**power + abs(lag - 1) ** power) / 2
        covariance = sigma**2 * gamma[abs(lag[:, None] - lag).astype(int)]
        numpyro.sample("x", dist.MultivariateNormal(jnp.full(len(lag), mu), covariance), obs=np.diff(y))

    sampler = MCMC(NUTS(model), num_warmup=300, num_samples=1000, progress_bar=False)
    sampler.run(jax.random.key(0), False, extra_fields=("num_steps",))
    potential = jax.jit(jax.value_and_grad(lambda z: potential_energy(model, (True,), {}, z)))
    energy = sampler.last_state.potential_energy
    np.testing.assert_allclose(potential(sampler.last_state.z)[0], energy, rtol=1e-8)
    gradient = warm_time(lambda: jax.block_until_ready(potential(sampler.last_state.z)))
    seconds = gradient * int(sampler.get_extra_fields()["num_steps"].sum())
    return _fewest_effective(sampler.get_samples(group_by_chain=True)) / seconds


def nuts_step(*files: str) -> list[float]:
    """Seconds a leapfrog step for each series, from the difference between a long and a short run."""

    def step(y: np.ndarray) -> float:
        short, long = (
            warm_time(lambda n=draws: fbm.sample_posterior(y, draws=n), 2) for draws in (500, 8500)
        )
        return (long - short) / (4 * 8000 * float(fbm.sample_posterior(y).sample_stats["n_steps"].mean()))

    return [step(np.load(file)) for file in files]


def model_step(*files: str) -> list[float]:
    """Seconds for the gradient of the public NumPyro model on each compressed series."""
    import jax
    from numpyro.infer.util import potential_energy

    jax.config.update("jax_enable_x64", True)
    gradient = jax.jit(jax.value_and_grad(lambda z, data: potential_energy(fbm.bayes.model, (data,), {}, z)))
    z = {name: jax.numpy.array(0.3) for name in ("hurst_z", "sigma_z")} | {"mu_z": jax.numpy.zeros(1)}
    series = [fbm.compress(np.load(file)) for file in files]
    return [warm_time(lambda data=data: jax.block_until_ready(gradient(z, data)), 5, 50) for data in series]


if __name__ == "__main__":
    serve(globals())
