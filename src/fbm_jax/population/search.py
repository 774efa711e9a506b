"""The law that makes the members most likely."""

import math
from functools import partial

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.numerics.clustering import k_means
from fbm_jax.population.ascent import Fitted, ascend
from fbm_jax.population.curves import Curves
from fbm_jax.population.law import COMPONENTS, DISPERSION, MEAN, NOISE_VARIANCE, SLOPE, spread
from fbm_jax.population.marginal import marginals

_NO_VARIANCE = 1e-5  # of the most precise member's own error variance: a law this narrow counts as a point
_SLOPE_SD = 5.0  # of a weak prior, without which the slope is undefined when all share one H
_MOST_COMPONENTS = 3
_WORTH_A_COMPONENT = 3.0  # in log-likelihood: its three parameters, as AIC charges them
_ENOUGH = 1000  # members, on which the number of components is chosen
_SETTLED, _HELD, _ROUGH = 2e-4, 2e-3, 0.05  # in log-likelihood: of the maximum, a profile and a trial


class Search:
    """The search for some members. `noise_variance` is τ² if that is known."""

    def __init__(self, curves: Curves, noise_variance: float | None) -> None:
        self.curves, self._noise_variance = curves, noise_variance
        self._log_scales = np.sort(curves.log_scales[curves.contrasts > 0])

    def limits(self, size: int) -> Floats:
        """Return the least and the greatest value of each parameter, and a step that is large for it."""
        scales, known = self._log_scales, self._noise_variance
        least = _NO_VARIANCE / self.curves.contrasts.max()
        loudest = math.exp(2 * scales[-1])
        noise = (0, loudest, math.exp(2 * np.median(scales))) if known is None else (known, known, 1)
        widest = (2 + np.ptp(scales) / 2) ** 2
        component = [(scales[0] - 10, scales[-1] + 10, 1), (least, widest, 1), (-10, 10, 2)]
        mean = (0.002, 0.998, 0.2)
        dispersion = (least, 0.9, 0.2)
        slope = (-30, 30, _SLOPE_SD)
        rows = [mean, dispersion, noise, slope, *component * _MOST_COMPONENTS]
        rows[COMPONENTS + 2] = (0, 0, 1)  # the other weights are relative to the first
        return np.array(rows[:size]).T

    def best(self) -> Fitted:
        """Return the maximum. With noise, AIC says how many components the law of the scale has."""
        start = np.array([0.5, 0.05])
        if not self.curves.noisy:
            return self.climb(start)
        if (stride := len(self._log_scales) // _ENOUGH) > 1:
            order = np.lexsort((self.curves.log_scales, self.curves.contrasts == 0))
            some = self.curves.take(order[stride // 2 : len(self._log_scales) : stride])
            return self.climb(Search(some, self._noise_variance).best().law)
        # The slope comes last. Else a law of H with two peaks could stand in for a fast and a slow group.
        start = np.r_[start, 0.1 * math.exp(2 * np.quantile(self._log_scales, 0.1)), 0]
        found = self.climb(np.r_[start, self._mixture(1)], held=SLOPE)
        for size in range(2, min(_MOST_COMPONENTS, len(self._log_scales) // 5) + 1):
            starts = [np.r_[found.law[:COMPONENTS], self._mixture(size)], self._with_stuck(found.law)]
            trials = (self.climb(one, held=SLOPE, rough=True) for one in starts)
            richer = max(trials, key=lambda trial: trial.value)
            if richer.value < found.value + _WORTH_A_COMPONENT:
                break
            found = self.climb(richer.law, held=SLOPE, rough=True)
        return self.climb(found.law)

    def _with_stuck(self, law: Floats) -> Floats:
        """Return a start with one more component, for members that do not move and show only the noise."""
        lowest = np.quantile(self._log_scales, 0.1)
        start = np.r_[law, 0, 0.01, -1.5]
        start[[NOISE_VARIANCE, -3]] = math.exp(2 * lowest) / 2, lowest - 2.5
        return start

    def _mixture(self, size: int) -> Floats:
        """Return components to start from: the members' scales, cut into classes by k-means."""
        classes = [self._log_scales[one] for one in k_means(self._log_scales, size)]
        return np.ravel(
            [(one.mean(), one.var() + 0.01, math.log(len(one) / len(classes[0]))) for one in classes]
        )

    def climb(self, start: Floats, held: int | None = None, rough: bool = False) -> Fitted:
        """Return the maximum above a start, with one parameter perhaps held. DISPERSION holds the spread."""
        lower, upper, _ = self.limits(len(start))
        start = np.clip(start, lower, upper)
        variance = None
        if held == DISPERSION and lower[held] < start[held] < upper[held]:
            variance = float(spread(start[MEAN], start[held])) ** 2
            lower[MEAN] = max(lower[MEAN], 0.5 - math.sqrt(0.25 - variance / upper[held]))
            upper[MEAN] = 1 - lower[MEAN]
        if held is not None:
            lower[held] = upper[held] = start[held]
        evaluate = partial(self._evaluate, variance=variance)
        tolerance = _ROUGH if rough else _SETTLED if held is None else _HELD
        return ascend(evaluate, start, np.array([lower, upper]), tolerance, rough)

    def _evaluate(self, law: Floats, variance: float | None) -> Fitted:
        """Return a law's likelihood. With `variance`, the dispersion follows the mean so that H keeps it."""
        room = law[MEAN] * (1 - law[MEAN])
        if variance is not None:
            law[DISPERSION] = variance / room
        values, scores = marginals(self.curves, law)
        if variance is not None:
            scores[:, MEAN] += scores[:, DISPERSION] * law[DISPERSION] * (2 * law[MEAN] - 1) / room
        value = values.sum()
        gradient = scores.sum(axis=0)
        centred = scores - scores.mean(axis=0)
        if len(law) > SLOPE:
            value -= (law[SLOPE] / _SLOPE_SD) ** 2 / 2
            gradient[SLOPE] -= law[SLOPE] / _SLOPE_SD**2
        curvature = centred.T @ centred + np.diag(self.limits(len(law))[2] ** -2)
        return Fitted(law, float(value), gradient, curvature)
