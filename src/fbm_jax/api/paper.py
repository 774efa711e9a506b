"""The simulation study of Hu, Xiao and Zhang, beside exact theory and their printed values."""

from collections.abc import Iterator
from typing import Literal, TypeAlias

import numpy as np

from fbm_jax.api.fitting import fit
from fbm_jax.api.simulation import simulate
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.solvers.fourier.precision import precision
from fbm_jax.series import arguments
from fbm_jax.series.parameter_names import Parameter

HURSTS = (0.25, 0.45, 0.55, 0.75)
# The paper states no N. These are within the range that each table's spread of σ² implies.
LENGTHS = {1: 200, 2: 200, 3: 4000}
TRUTH = {
    1: {"mu": 0.7880, "sigma2": 0.8116},
    2: {"mu": 1.5880, "sigma2": 1.8116},
    3: {"mu": 3.5880, "sigma2": 5.8116},
}
PRINTED = {  # (mean, standard deviation) at each H
    (1, "mu"): ((0.7862, 0.0116), (0.7884, 0.0112), (0.7911, 0.0514), (0.7678, 0.0974)),
    (1, "sigma2"): ((0.8152, 0.0830), (0.8153, 0.0937), (0.8126, 0.0692), (0.7910, 0.0736)),
    (2, "mu"): ((1.5863, 0.0148), (1.5882, 0.0456), (1.5961, 0.0710), (1.5925, 0.1879)),
    (2, "sigma2"): ((1.8694, 0.1724), (1.8719, 0.1786), (1.8647, 0.1567), (1.7864, 0.1644)),
    (3, "mu"): ((3.5861, 0.0314), (3.5810, 0.0792), (3.5837, 0.0905), (3.5834, 0.0526)),
    (3, "sigma2"): ((5.8133, 0.1648), (5.8192, 0.1737), (5.8229, 0.1031), (5.8346, 0.1026)),
}


_SIMULATORS: tuple[Literal["exact", "paxson"], ...] = ("exact", "paxson")
SOURCES = (*_SIMULATORS, "theory", "printed")

Record: TypeAlias = dict[str, str | float]


def tables(runs: int = 1000, n: int | None = None, dt: float = 1.0, seed: int = 0) -> list[Record]:
    """Return a row for each table, H and parameter, with a mean and an sd from each source."""
    runs = arguments.whole_number("runs", runs, 2)
    rng = np.random.default_rng(arguments.whole_number("seed", seed, 0))
    lengths = LENGTHS if n is None else dict.fromkeys(LENGTHS, arguments.whole_number("n", n, 2))
    return [
        row
        for table in TRUTH
        for hurst in HURSTS
        for row in _cell(table, hurst, lengths[table], dt, runs, rng)
    ]


def _cell(
    table: int, hurst: float, n: int, dt: float, runs: int, rng: np.random.Generator
) -> Iterator[Record]:
    mu, sigma2 = TRUTH[table]["mu"], TRUTH[table]["sigma2"]
    paths = [
        simulate(n, hurst, mu=mu, sigma=sigma2**0.5, dt=dt, size=runs, seed=rng, method=name)
        for name in _SIMULATORS
    ]
    fits = [fit(y, hurst, dt=dt) for y in paths]
    point = Point(hurst=np.array(hurst))
    variance = precision(n, FBM, point).mean_variance
    theory: dict[Parameter, tuple[float, float]] = {
        "mu": (mu, float(np.sqrt(sigma2 * variance)) * FBM.step_sd(dt, point) / dt),
        "sigma2": (sigma2 * (n - 1) / n, sigma2 * np.sqrt(2 * (n - 1)) / n),
    }
    for name, exact in theory.items():
        simulated = [(result.estimate(name).mean(), result.estimate(name).std(ddof=1)) for result in fits]
        means, sds = np.transpose([*simulated, exact, PRINTED[table, name][HURSTS.index(hurst)]])
        row: Record = {"table": table, "n": n, "hurst": hurst, "parameter": name, "true": TRUTH[table][name]}
        row |= {f"{source}_mean": float(mean) for source, mean in zip(SOURCES, means, strict=True)}
        yield row | {f"{source}_sd": float(sd) for source, sd in zip(SOURCES, sds, strict=True)}
