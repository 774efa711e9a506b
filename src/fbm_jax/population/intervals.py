"""Intervals and tests for a population's law, from its profile likelihood."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri, stdtr

from fbm_jax.arrays import Floats
from fbm_jax.caching import lazy
from fbm_jax.inference.diagnostics import TestResult
from fbm_jax.population.ascent import Fitted
from fbm_jax.population.law import DISPERSION, MEAN, spread
from fbm_jax.population.search import Search
from fbm_jax.population.shrinkage import Predictive, own_peaks, shrunken

_FURTHEST = 3.0  # the z-score to which a profile is followed; further out it is extrapolated
_MOST_STEPS = 16
_HIGHER = 0.01  # in log-likelihood: a profile that rises by this has found a better maximum
_DENSE = 801
_SPREADS = (np.arange(9) + 0.5) / 9  # the quantiles of the spread that a member's interval mixes over


class Profile(NamedTuple):
    """The z-score of a parameter's values, on a dense grid that rises through 0 at its estimate."""

    values: Floats
    scores: Floats

    @classmethod
    def through(cls, values: Floats, scores: Floats, limits: tuple[float, float]) -> "Profile":
        """Interpolate some points, and go on in straight lines to the parameter's limits."""
        values, first = np.unique(values, return_index=True)
        scores = scores[first]
        dense = np.interp(np.linspace(0, len(values) - 1, _DENSE), np.arange(len(values)), values)
        slopes = np.diff(scores)[[0, -1]] / np.diff(values)[[0, -1]]
        ends = scores[[0, -1]] + slopes * (np.array(limits) - values[[0, -1]])
        inside = PchipInterpolator(values, scores)(dense)
        return cls(np.r_[limits[0], dense, limits[1]], np.maximum.accumulate(np.r_[ends[0], inside, ends[1]]))

    def at(self, scores: Floats | float) -> Floats:
        """Return the values that have these z-scores, or the nearer limit."""
        return np.asarray(np.interp(scores, self.scores, self.values))

    def score(self, values: Floats) -> Floats:
        """Return the z-scores of these values."""
        return np.interp(values, self.values, self.scores)


class Group:
    """The fitted law of some members. Its profiles are computed when they are first needed."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._peak = search.best()
        while True:
            path = self._walk(MEAN, self._like_student)
            if (highest := max(path, key=lambda found: found.value)).value < self._peak.value + _HIGHER:
                break
            self._peak = search.climb(highest.law)
        self.law = self._peak.law
        self.mean = float(self._peak.law[MEAN])
        self._least = search.limits(len(self.law))[0, DISPERSION]
        self.spread = float(self._spread(self.law))
        means = np.array([found.law[MEAN] for found in path])
        scores = np.sign(means - self.mean) * [self._like_student(self._fall(found)) for found in path]
        self.mean_profile = Profile.through(means, scores, (0.0, 1.0))

    def _spread(self, law: Floats) -> Floats:
        return spread(law[MEAN], law[DISPERSION]) * (law[DISPERSION] > self._least)

    def _fall(self, found: Fitted) -> float:
        """Return the root of the likelihood ratio statistic."""
        return math.sqrt(2 * max(self._peak.value - found.value, 0))

    def _like_student(self, root: float) -> float:
        """Return the z-score of the mean's ratio. It is exact for few, precise and normal members."""
        contrasts = self._search.curves.contrasts
        weights = contrasts / (1 + 0.6 * contrasts * self._peak.law[DISPERSION])  # roughly their precisions
        count = max(weights.sum() ** 2 / (weights @ weights), 2)
        t = math.sqrt((count - 1) * math.expm1(min(root**2 / count, 50)))
        return float(-ndtri(max(stdtr(count - 1, -t), 1e-300)))

    def _walk(self, place: int, score: Callable[[float], float]) -> list[Fitted]:
        """Return the peak, and maxima with one parameter held, about a z-score apart on either side."""
        peak = self._peak
        lower, upper, _ = self._search.limits(len(peak.law))
        moving = (lower < peak.law) & (peak.law < upper) | (np.arange(len(lower)) == place)
        covariance = np.zeros(peak.curvature.shape)
        path = [peak]
        covariance[np.ix_(moving, moving)] = np.linalg.inv(peak.curvature[np.ix_(moving, moving)])
        for side, end in ((-1, lower[place]), (1, upper[place])):
            last, reached = peak, 0.0
            step = side * covariance[place] / math.sqrt(covariance[place, place])
            for _ in range(_MOST_STEPS):
                if side * (end - last.law[place]) <= 0 or side * step[place] <= 0 or reached >= _FURTHEST:
                    break
                for _ in range(_MOST_STEPS):
                    room = (end - last.law[place]) / step[place]
                    start = last.law + step * min(room, 1)
                    start[place] = end if room <= 1 else start[place]
                    found = self._search.climb(start, held=place)
                    if (gain := score(self._fall(found)) - reached) < 1.7:
                        break
                    step = (found.law - last.law) / gain
                step = (found.law - last.law) / max(gain, 0.3)
                last = found
                reached = reached + gain
                path.append(found)
        return path

    @lazy
    def spread_profile(self) -> Profile:
        """The profile of H's standard deviation."""
        path = self._walk(DISPERSION, float)
        spreads = np.array([self._spread(found.law) for found in path])
        scores = np.sign(spreads - self.spread) * [self._fall(found) for found in path]
        return Profile.through(spreads, scores, (0.0, 0.5))

    @lazy
    def common(self) -> TestResult:
        """The test that all share one H. A variance of 0 is on the edge, so half the statistics are 0."""
        start = self.law.copy()
        start[DISPERSION] = self._least
        root = self._fall(self._search.climb(start, held=DISPERSION)) if self.spread else 0.0
        return TestResult(np.float64(root**2), ndtr(-root) if root else np.float64(1))

    @lazy
    def predictive(self) -> Predictive:
        """The law of one more member. The spread has a flat prior."""
        spreads, scores = self.spread_profile
        below = np.cumsum(np.exp(-(scores**2) / 2) * np.gradient(np.clip(spreads, *spreads[[1, -2]])))
        error = np.ptp(self.mean_profile.at(np.array([-1.0, 1.0]))) / 2
        return Predictive(self.mean, np.interp(_SPREADS * below[-1], below, spreads) ** 2 + error**2)

    @property
    def own_peaks(self) -> Floats:
        """The H that each member would have alone, given the common noise."""
        return own_peaks(self._search.curves, self.law)

    def members(self, probabilities: tuple[float, ...]) -> Floats:
        """Return a row for each member: the mean, the standard deviation and the quantiles of its H."""
        return shrunken(self._search.curves, self.law, self.predictive, probabilities)


def difference(first: Profile, second: Profile, z: float) -> tuple[float, float, float]:
    """Return the limits of the second value less the first, and the p-value of no difference.

    Independent groups' squared z-scores add. So the limits are the extremes over a circle of radius z.
    """
    angles = np.linspace(0, 2 * np.pi, _DENSE)
    changes = second.at(z * np.cos(angles)) - first.at(z * np.sin(angles))
    between = np.linspace(first.at(0.0), second.at(0.0), _DENSE)
    statistic = np.hypot(first.score(between), second.score(between)).min()
    return changes.min(), changes.max(), 2 * ndtr(-statistic)
