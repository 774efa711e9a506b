"""With noise: each member's likelihood, integrated over one normal component of the law of its scale."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, pieces
from fbm_jax.population.curves import Curves, NoisyGrid
from fbm_jax.population.law import NOISE_VARIANCE, SLOPE, Component, HurstRule, normal_rule

_VALUES_AT_ONCE = 2**17
_MOST_NODES = 2**16  # that members share; on a finer rule, each is integrated over its own small part
_COARSE_NODES = 2**13
_NEGLIGIBLE = -50.0  # log weights below this are raised to it, since subnormal numbers are slow
_TAIL = 20.0  # in log weight, below a member's peak


class Marginals(NamedTuple):
    """Likelihoods that are integrated over a law, with a row for each member.

    Attributes:
        log_marginal: The log of its likelihood's mean under the law.
        posterior: The chance of each value of H, given its data.
        scores: The derivatives of `log_marginal` in the law's parameters.
        edge: The chance of the rule's outermost scales.
    """

    log_marginal: Floats
    posterior: Floats
    scores: Floats
    edge: Floats


def over_scales(
    curves: Curves, rule: HurstRule, law: Floats, component: Component, reach: float
) -> Marginals:
    """Integrate over H by its rule, and over so many standard deviations of the component.

    The scores are those of τ², the slope, and the component's centre and variance.
    """
    # A contrast has the information 2, and a little less gives five digits. The 6 allows for the skew of few.
    information = 1.3 * (curves.contrasts.max() + 6) * component.variance
    grid = _ProductRule(rule, law, component, *normal_rule(information, reach))
    count = len(curves.contrasts)
    posterior = np.zeros((count, len(rule.hurst)))
    found = Marginals(np.empty(count), posterior, np.empty((count, 4)), np.empty(count))
    if grid.log_weights.size <= _MOST_NODES:
        grid.integrate(curves, np.s_[:], np.s_[:], found)
        return found
    for member, (hursts, scales) in enumerate(grid.boxes(curves)):
        own = slice(member, member + 1)
        grid.integrate(curves.take(own), hursts, scales, Marginals(*(field[own] for field in found)))
    return found


class _ProductRule:
    """The product of a rule in H and one in the standardised scale z."""

    def __init__(
        self, rule: HurstRule, law: Floats, component: Component, z: Floats, log_weights: Floats
    ) -> None:
        self._hurst = rule.hurst
        self._noise_variance = law[NOISE_VARIANCE]
        sd = math.sqrt(component.variance)
        self._log_sd = (component.centre + law[SLOPE] * (rule.hurst - 0.5))[:, None] + sd * z
        self.log_weights = rule.log_weights[:, None] + log_weights
        squares = z**2 - np.exp(log_weights) @ z**2
        self._columns = np.stack([np.ones_like(z), z / sd, squares / (2 * sd**2), abs(z) == z[-1]], axis=1)

    def _part(self, curves: Curves, hursts: slice, scales: slice) -> tuple[Floats, Floats, NoisyGrid]:
        hurst, log_sd = self._hurst[hursts], self._log_sd[hursts, scales]
        shared = NoisyGrid.at(curves.table, hurst, log_sd, self._noise_variance)
        return hurst, self.log_weights[hursts, scales], shared

    def integrate(self, curves: Curves, hursts: slice, scales: slice, into: Marginals) -> None:
        """Fill in the integrals over a part of the grid."""
        hurst, log_weights, shared = self._part(curves, hursts, scales)
        for some in pieces(len(curves.contrasts), _VALUES_AT_ONCE / log_weights.size):
            weights, derivative = shared.log_likelihood(curves.take(some), hurst)
            weights += log_weights[:, None]
            peaks = weights.max(axis=0).max(axis=1)
            weights -= peaks[:, None]
            np.exp(np.maximum(weights, _NEGLIGIBLE, out=weights), out=weights)
            sums = weights @ self._columns[scales]
            total, centre, variance, edge = sums.sum(axis=0).T
            slope = (hurst - 0.5) @ sums[..., 1]
            into.log_marginal[some], into.edge[some] = peaks + np.log(total), edge / total
            into.posterior[some, hursts] = (sums[..., 0] / total).T
            into.scores[some] = (np.array([derivative(weights), slope, centre, variance]) / total).T

    def boxes(self, curves: Curves) -> Iterator[tuple[slice, ...]]:
        """Yield the part of the grid that holds each member's posterior, from a coarse look at it all."""
        stride = math.ceil(math.sqrt(self.log_weights.size / _COARSE_NODES))
        hurst, log_weights, shared = self._part(curves, np.s_[::stride], np.s_[::stride])
        for member in range(len(curves.contrasts)):
            alone = curves.take(np.s_[member : member + 1])
            values = shared.log_likelihood(alone, hurst)[0][:, 0] + log_weights
            # A node is at most a standard deviation from the next, so a peak hides no more than stride².
            near = np.nonzero(values >= values.max() - _TAIL - stride**2)
            yield tuple(slice(max(one.min() - 1, 0) * stride, (one.max() + 1) * stride + 1) for one in near)
