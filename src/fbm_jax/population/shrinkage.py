"""Each member's H, given its own data and the population."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, expit, ndtr

from fbm_jax.arrays import Floats
from fbm_jax.kernels.parameters import LOGIT_LIMIT
from fbm_jax.population.curves import Curves
from fbm_jax.population.law import HurstRule
from fbm_jax.population.marginal import integrate

_CELLS = 5.0  # in a likelihood's standard deviation, which gives limits to about 1% of that
_QUANTILES = ndtr(np.linspace(-4, 4, 41))
_LEAST_MASS = 1e-280


class Predictive(NamedTuple):
    """The law of one more member's H: an even mixture of Beta laws, which carries the population's error."""

    mean: float
    variances: Floats

    @property
    def _shapes(self) -> tuple[Floats, Floats]:
        size = np.maximum(self.mean * (1 - self.mean) / self.variances - 1, 0.1)[:, None]
        return self.mean * size, (1 - self.mean) * size

    def masses(self, edges: Floats) -> Floats:
        """Return the chance that H lies between each two edges. Both tails keep their digits."""
        a, b = self._shapes
        below, above = np.diff(betainc(a, b, edges)), -np.diff(betainc(b, a, 1 - edges))
        return np.where(edges[1:] < self.mean, below, above).mean(axis=0)

    def cells(self, information: float) -> Floats:
        """Return edges that resolve this law, and likelihoods with that curvature in logit H."""
        even = np.linspace(-1, 1, 2 * math.ceil(_CELLS * LOGIT_LIMIT * math.sqrt(information + 1)) + 1)
        lattice = expit(LOGIT_LIMIT * even)
        a, b = self._shapes
        own = betaincinv(a[[0, -1]], b[[0, -1]], _QUANTILES).ravel()
        return np.unique(np.append(lattice, own.clip(lattice[0], lattice[-1])))


def own_peaks(curves: Curves, law: Floats) -> Floats:
    """Return the H at which each member's own likelihood peaks, to 0.005. The `law` has any noise."""
    hursts = np.linspace(0.005, 0.995, 100)
    flat = HurstRule(hursts, np.zeros(len(hursts)), np.zeros((len(hursts), 2)), np.zeros(len(hursts)))
    peaks = np.empty(len(curves.contrasts))
    for members, _, found in integrate(curves, law, lambda information, reach: flat):
        peaks[members] = hursts[found.posterior.argmax(axis=1)]
    return peaks


def shrunken(curves: Curves, law: Floats, predictive: Predictive, probabilities: tuple[float, ...]) -> Floats:
    """Return a row for each member: its posterior mean and standard deviation, and then its quantiles."""
    result = np.empty((len(curves.contrasts), 2 + len(probabilities)))
    edges: Floats = np.empty(0)

    def rule_for(information: float, reach: float) -> HurstRule:
        nonlocal edges
        edges = predictive.cells(information)
        masses = np.maximum(predictive.masses(np.r_[0, edges[1:-1], 1]), _LEAST_MASS)
        middles = (edges[1:] + edges[:-1]) / 2
        return HurstRule(middles, np.log(masses), np.zeros((len(masses), 2)), np.zeros(len(masses)))

    for members, rule, (_, posterior, _, _) in integrate(curves, law, rule_for):
        mean = posterior @ rule.hurst
        columns = [mean, np.sqrt(np.vecdot(posterior, (rule.hurst - mean[:, None]) ** 2))]
        below = posterior.cumsum(axis=1)
        for probability in probabilities:
            cell = np.minimum((below < probability).sum(axis=1), len(rule.hurst) - 1)
            at = np.arange(len(members)), cell
            share = np.clip((below[at] - probability) / np.maximum(posterior[at], _LEAST_MASS), 0, 1)
            columns.append(edges[cell + 1] - share * np.diff(edges)[cell])
        result[members] = np.transpose(columns)
    return result
