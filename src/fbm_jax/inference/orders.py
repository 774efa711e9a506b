"""`ar="auto"` and `arma="auto"`: the orders of each pool, by BIC."""

from dataclasses import replace

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.search import best
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.rivals import MOST_LAGS
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.design import Design

_TWIN_BELOW = 0.4  # in H
_INCREMENTS_A_LAG = 20  # a shorter series is offered fewer
_ALWAYS_TRIED = 2  # of each side of an exact filter; higher orders are tried beside the best so far


def with_orders(setup: Setup) -> Setup:
    """Return the setup with its orders settled. A series that `ar=1` would refuse is refused here too."""
    setup = replace(setup, panel=setup.panel.on_host(), orders=None, design=setup.design.with_filter((0, 0)))
    exact = setup.rivals.auto_filter
    reading = Study(setup if exact else replace(setup, design=setup.design.with_lags(0, skipped=1)))
    counts = reading.read().counts[setup.pools]
    shortest = np.where(counts > 0, counts, counts.max(axis=1, keepdims=True)).min(axis=1)
    offered = np.minimum(shortest // _INCREMENTS_A_LAG, sum(exact or (MOST_LAGS,)))
    setup = replace(setup, refused=tuple(reading.read_report.refusals.values()))
    orders = np.zeros((len(offered), 2), dtype=int)
    is_exact = reading.read_report.gaps[setup.pools].any(axis=1) | bool(exact)
    for most in np.unique(offered[offered > 0]).tolist():
        if len(pools := np.flatnonzero((offered == most) & is_exact)):
            orders[pools] = _best_filters(setup, pools, exact or (MOST_LAGS, 0), most)
        if len(pools := np.flatnonzero((offered == most) & ~is_exact)):
            orders[pools, 0] = _best_lags(setup, pools, most)
    p, q = orders.max(axis=0).tolist()
    return replace(
        setup, design=setup.design.with_filter((p, q)) if exact else setup.design.with_lags(p), orders=orders
    )


def most_orders(setup: Setup) -> tuple[int, int]:
    """Return the highest AR and MA orders that BIC may give a series of the batch."""
    increments = int(setup.panel.lengths.max()) - setup.design.values_spent - (not setup.rivals.auto_filter)
    p, q = setup.rivals.auto_filter or (MOST_LAGS * setup.rivals.auto_lags, 0)
    offered = max(increments, 0) // _INCREMENTS_A_LAG
    return min(p, offered), min(q, offered)


def _best_filters(setup: Setup, pools: Ints, most: tuple[int, int], together: int) -> Ints:
    """Return the orders with the least BIC, up to the `most` on each side and to so many `together`."""
    candidates = [(p, q) for p in range(most[0] + 1) for q in range(most[1] + 1) if p + q <= together]
    orders, least = np.zeros((len(pools), 2), dtype=int), np.full(len(pools), np.inf)
    for candidate in sorted(candidates, key=lambda pair: (max(*pair, _ALWAYS_TRIED), sum(pair))):
        wanted = np.flatnonzero(
            (max(candidate) <= _ALWAYS_TRIED) | (abs(orders - candidate).sum(axis=1) == 1)
        )
        if len(wanted):
            design = setup.design.with_filter(candidate)
            deviance, price = _fitted(setup, pools[wanted], design, f"Trying arma={candidate}")
            criteria = deviance + sum(candidate) * price
            better = criteria < least[wanted]
            least[wanted[better]], orders[wanted[better]] = criteria[better], candidate
    return orders


def _best_lags(setup: Setup, pools: Ints, most: int) -> Ints:
    """Return the lags with the least BIC. All candidates skip `most`, and so describe one sample."""

    def fitted(some: Ints, lags: int) -> tuple[Floats, Floats]:
        return _fitted(setup, some, setup.design.with_lags(lags, most), f"Trying ar={lags}")

    fullest, price = fitted(pools, most)
    least = fullest + most * price
    orders = np.full(len(pools), most)
    for lags in range(most):
        # Fewer lags never fit better than all, so most candidates need no fit.
        if len(undecided := np.flatnonzero(~(fullest + lags * price >= least))):
            deviance, own_price = fitted(pools[undecided], lags)
            criteria = deviance + lags * own_price
            better = criteria < np.nan_to_num(least[undecided], nan=np.inf)
            least[undecided[better]] = criteria[better]
            orders[undecided[better]] = lags
    return orders


def _fitted(setup: Setup, pools: Ints, design: Design, description: str) -> tuple[Floats, Floats]:
    """Return −2 log L of some pools under a design, and what BIC charges each for a further order."""

    def work(chunk: Chunk) -> list[np.ndarray]:
        problem = chunk.problem
        full = best(problem, restricted=False)
        value = full.value
        if problem.terms.lags:  # if the full likelihood's peak is the rough twin, use the restricted one's
            guide = best(problem, restricted=True)
            twin = guide.point.hurst - full.point.hurst > _TWIN_BELOW
            value = np.where(twin, problem.profile(problem.rows, guide.point, False, guide.gls), value)
        loglik = value + problem.log_jacobian(restricted=False)
        return [-2 * loglik, np.log(problem.n) * (problem.members if design.skipped else 1)]

    study = Study(replace(setup, design=design), only=pools)
    deviance, price = study.map(work, list(np.full((2, len(setup.pools)), np.nan)), description)
    return deviance[pools], price[pools]
