"""`ar="auto"`: the number of lags of each pool, by BIC."""

from dataclasses import replace

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.search import best
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study

_MOST_LAGS = 8
_TWIN_BELOW = 0.4  # in H
_INCREMENTS_A_LAG = 20  # a shorter series is offered fewer


def with_orders(setup: Setup) -> Setup:
    """Return the setup with its lags settled. A series that no lag suits is refused, as for `ar=1`."""
    if not setup.auto_order:
        return setup
    setup = replace(setup, panel=setup.panel.on_host())
    reading = Study(replace(setup, design=setup.design.with_lags(0, skipped=1)))
    counts = reading.read().counts[setup.pools]
    shortest = np.where(counts > 0, counts, counts.max(axis=1, keepdims=True)).min(axis=1)
    offered = np.minimum(shortest // _INCREMENTS_A_LAG, _MOST_LAGS)
    setup = replace(setup, refused=tuple(reading.read_report.refusals.values()))
    orders = np.zeros_like(offered)
    for most in np.unique(offered[offered > 0]).tolist():
        pools = np.flatnonzero(offered == most)
        orders[pools] = _best_orders(setup, pools, most)
    design = setup.design.with_lags(int(orders.max()))
    return replace(setup, design=replace(design, orders=setup.spread(orders)))


def most_lags(setup: Setup) -> int:
    """Return the most lags that a complete series of the batch is offered."""
    increments = int(setup.panel.lengths.max()) - setup.design.values_spent - 1
    return min(max(increments, 0) // _INCREMENTS_A_LAG, _MOST_LAGS)


def _best_orders(setup: Setup, pools: Ints, most: int) -> Ints:
    """Return the lags with the least BIC. All candidates skip `most`, and so describe one sample."""
    fullest, price = _fitted(setup, pools, most, most)
    least = fullest + most * price
    orders = np.full(len(pools), most)
    for lags in range(most):
        # Fewer lags never fit better than all, so most candidates need no fit.
        if len(undecided := np.flatnonzero(~(fullest + lags * price >= least))):
            deviance, own_price = _fitted(setup, pools[undecided], lags, most)
            criteria = deviance + lags * own_price
            better = criteria < np.nan_to_num(least[undecided], nan=np.inf)
            least[undecided[better]] = criteria[better]
            orders[undecided[better]] = lags
    return orders


def _fitted(setup: Setup, pools: Ints, lags: int, skipped: int) -> tuple[Floats, Floats]:
    """Return −2 log L of some pools, and what BIC charges each for a lag."""

    def work(chunk: Chunk) -> list[np.ndarray]:
        problem = chunk.problem
        full, guide = best(problem, restricted=False), best(problem, restricted=True)
        # Lags must not earn their place by the twin mode, even where the full likelihood has no other.
        twin = guide.point.hurst - full.point.hurst > _TWIN_BELOW
        value = np.where(twin, problem.profile(problem.rows, guide.point, False, guide.gls), full.value)
        loglik = value + problem.log_jacobian(restricted=False)
        return [-2 * loglik, np.log(problem.n) * problem.members]

    study = Study(replace(setup, design=setup.design.with_lags(lags, skipped)), only=pools)
    deviance, price = study.map(work, list(np.full((2, len(setup.pools)), np.nan)), f"Trying ar={lags}")
    return deviance[pools], price[pools]
