"""The simulation study of Hu, Xiao and Zhang, beside exact theory and their printed values."""

from typing import Any

import numpy as np

from fbm_jax.api.fitting import fit
from fbm_jax.api.simulation import simulate
from fbm_jax.data import arguments
from fbm_jax.likelihood.plan import plan_for
from fbm_jax.likelihood.precision import precision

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


def tables(runs: int = 1000, n: int | None = None, dt: float = 1.0, seed: int = 0) -> list[dict[str, Any]]:
    """Return a record for each table, H and parameter, with a mean and an sd from each source."""
    runs, rng = (
        arguments.whole_number("runs", runs, 2),
        np.random.default_rng(arguments.whole_number("seed", seed, 0)),
    )
    records = []
    for table, truth in TRUTH.items():
        length, sigma2 = LENGTHS[table] if n is None else arguments.whole_number("n", n, 2), truth["sigma2"]
        for column, hurst in enumerate(HURSTS):
            settings: dict[str, Any] = {
                "mu": truth["mu"],
                "sigma": sigma2**0.5,
                "dt": dt,
                "size": runs,
                "seed": rng,
            }
            fits = {
                name: fit(simulate(length, hurst, method=name, **settings), hurst, dt=dt)
                for name in ("exact", "paxson")
            }
            variance = precision(plan_for(length), np.array(hurst), np.array(0.0)).mean_variance
            theory = {
                "mu": (truth["mu"], np.sqrt(sigma2 * variance) * dt ** (hurst - 1)),
                "sigma2": (sigma2 * (length - 1) / length, sigma2 * np.sqrt(2 * (length - 1)) / length),
            }
            for name in truth:
                estimates = {method: getattr(result, name) for method, result in fits.items()}
                sources = {
                    method: (values.mean(), values.std(ddof=1)) for method, values in estimates.items()
                }
                sources |= {"theory": theory[name], "printed": PRINTED[table, name][column]}
                record = {"table": table, "n": length, "hurst": hurst, "parameter": name, "true": truth[name]}
                for k, statistic in enumerate(("mean", "sd")):
                    record |= {f"{source}_{statistic}": float(pair[k]) for source, pair in sources.items()}
                records.append(record)
    return records
