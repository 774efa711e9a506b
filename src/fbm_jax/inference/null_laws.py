"""P-values from simulation, for statistics whose law is not χ².

Series are drawn from the fitted null model, at the same times and with the same design. The fit is first
rounded to a grid, so that series with like estimates share their draws. The seed goes by what is drawn, so a
p-value does not depend on the other series of a batch.
"""

import hashlib
import threading
from collections.abc import Callable, Sequence

import numpy as np
from cachetools import LRUCache

from fbm_jax.arrays import Floats
from fbm_jax.inference.search import best
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.problem import Problem
from fbm_jax.series.sample import Sample

_GRID = 0.25  # in the coordinates of the search, which is 0.06 in H at most
_TAIL = 0.03  # of the draws: past these, the p-value falls exponentially, at the rate that they show
_FEWEST_IN_TAIL = 20  # so with few draws, that starts at a larger p-value
_LAWS = LRUCache[bytes, Floats](1024)
_LOCK = threading.Lock()


def null_point(problem: Problem, row: int) -> Point:
    """Return a row's restricted maximum, rounded to the grid, as a list of one point."""
    point = best(problem, restricted=True).point.take([row])
    if not problem.model.varying:
        return point
    chart = problem.chart(problem.model.varying)
    return chart.moved(point, np.clip(np.round(chart.positions(point) / _GRID) * _GRID, *chart.limits))


def null_law(
    question: Sequence[object], samples: Sequence[Sample], simulate: Callable[[np.random.Generator], Floats]
) -> Floats:
    """Return the simulated statistics in rising order. They are remembered.

    Args:
        question: Whatever the statistics depend on, besides the samples. Each item is an array, or has a
            `repr` that tells it from others.
        samples: Those whose times, errors and designs the draws have.
        simulate: Draws the statistics.
    """
    digest = hashlib.sha256()
    designs = [(one.layout.spans, one.layout.errors, one.regressors.round(9) + 0.0) for one in samples]
    for item in (*question, *(part for design in designs for part in design)):
        digest.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
    key = digest.digest()
    with _LOCK:
        law = _LAWS.get(key)
    if law is None:
        law = np.sort(simulate(np.random.default_rng(list(key[:16]))))
        with _LOCK:
            _LAWS[key] = law
    return law


def pvalue(statistic: float, law: Floats) -> float:
    """Return the chance of a statistic at least so large, given its simulated law in rising order."""
    in_tail = max(round(_TAIL * len(law)), _FEWEST_IN_TAIL)
    edge = law[-in_tail - 1]
    if statistic <= edge:
        return (1 + len(law) - int(law.searchsorted(statistic))) / (1 + len(law))
    mean_excess = max(law[-in_tail:].mean() - edge, 1e-9)
    return float((1 + in_tail) / (1 + len(law)) * np.exp((edge - statistic) / mean_excess))
