"""Each row of a problem gets the coarsest mixture over the shape parameters that serves it.

A row is a series, or a pool of series that share those parameters. The choice depends on the values, so this
step needs NumPy's arrays.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints, pieces
from fbm_jax.inference.mixture import RULES, Mixture, Rule, mixture
from fbm_jax.inference.search import best, considered_range, span_of_twins, with_weighed_modes
from fbm_jax.kernels.parameters import ProcessParameter
from fbm_jax.likelihood.problem import Problem

_NODES_AT_ONCE = 2**19


def by_first_good_rule(
    problem: Problem,
    level: float,
    on_mixture: Callable[[Mixture], tuple[list[Floats], Bools]],
    adaptively: Callable[[Ints], list[Floats]],
    rules: Sequence[Rule] = RULES,
) -> list[Floats]:
    """Return arrays with a row for each pool, each from the first of the rules that leaves it in no doubt.

    Args:
        problem: The pools.
        level: That of the intervals that the mixtures are for.
        on_mixture: Gives the arrays of a mixture's rows, and which of those rows are in doubt.
        adaptively: Gives those of some rows by the posterior's own quadrature. It takes the rows that are
            left, and all rows if no shape parameter varies or there is no table.
        rules: Those to try, from the coarsest.
    """
    varying = problem.model.varying
    peak = best(problem, restricted=True).point
    ranges = {
        one.name: considered_range(problem, one) for one in varying if isinstance(one, ProcessParameter)
    }
    coarse = with_weighed_modes(problem).coarse(peak) if varying else problem
    has_twin = np.ptp(span_of_twins(problem), axis=0) > 0  # a mixture's window might hold only one mode
    waiting = problem.rows[~has_twin]
    done: list[tuple[Ints, list[Floats]]] = []
    for rule in rules if varying and not problem.sampled else ():
        size = math.prod(rule.nodes[: len(varying)]) * problem.pools.size * (1 + problem.terms.count**2 / 8)
        doubtful = [waiting[:0]]
        for rows in (waiting[some] for some in pieces(len(waiting), _NODES_AT_ONCE / size)):
            found, in_doubt = on_mixture(mixture(coarse, rows, peak, ranges, level, rule))
            doubtful.append(rows[in_doubt])
            done.append((rows[~in_doubt], [one[~in_doubt] for one in found]))
        waiting = np.concatenate(doubtful)
    if len(waiting := np.union1d(waiting, problem.rows[has_twin])):
        done.append((waiting, adaptively(waiting)))
    covered, parts = zip(*done, strict=True)
    order = np.concatenate(covered).argsort()
    return [np.concatenate(own)[order] for own in zip(*parts, strict=True)]
