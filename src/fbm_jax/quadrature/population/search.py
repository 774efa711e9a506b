"""The law that makes the members most likely."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from fbm_jax.arrays import Floats
from fbm_jax.quadrature.population.curves import Curves
from fbm_jax.quadrature.population.law import COMPONENTS, NOISE_VARIANCE, SLOPE
from fbm_jax.quadrature.population.marginal import marginals

_NO_VARIANCE = 1e-5  # of the most precise member's own error variance: a law this narrow counts as a point
_SLOPE_SD = 5.0  # of a weak prior, without which the slope is undefined when all share one H
_MOST_COMPONENTS = 3
_ENOUGH = 1000  # members, on which the number of components is chosen
_SETTLED = 2e-4  # in log-likelihood
_ROUNDS, _STEPS = 20, 15  # the curvature is taken anew in each round


class Fitted(NamedTuple):
    """A law, its log-likelihood, and a rough curvature of that."""

    law: Floats
    value: float
    curvature: Floats


class Search:
    """The search for some members. `noise_variance` is τ² if that is known."""

    def __init__(self, curves: Curves, noise_variance: float | None) -> None:
        self.curves, self._noise_variance = curves, noise_variance
        self._log_scales = np.sort(curves.log_scales[curves.contrasts > 0])

    def limits(self, size: int) -> Floats:
        """Return the least and the greatest value of each parameter, and a step that is large for it."""
        least, scales, known = (
            _NO_VARIANCE / self.curves.contrasts.max(),
            self._log_scales,
            self._noise_variance,
        )
        loudest = math.exp(2 * scales[-1])
        noise = (0, loudest, math.exp(2 * np.median(scales))) if known is None else (known, known, 1)
        widest = (2 + np.ptp(scales) / 2) ** 2
        component = [(scales[0] - 10, scales[-1] + 10, 1), (least, widest, 1), (-10, 10, 2)]
        rows = [
            (0.002, 0.998, 0.2),
            (least, 0.9, 0.2),
            noise,
            (-30, 30, _SLOPE_SD),
            *component * _MOST_COMPONENTS,
        ]
        rows[COMPONENTS + 2] = (0, 0, 1)  # the other weights are relative to the first
        return np.array(rows[:size]).T

    def best(self) -> Fitted:
        """Return the maximum. With noise, BIC says how many components the law of the scale has."""
        start = np.array([0.5, 0.05])
        if not self.curves.nodes.noisy:
            return self.climb(start)
        if (stride := len(self._log_scales) // _ENOUGH) > 1:
            order = np.lexsort((self.curves.log_scales, self.curves.contrasts == 0))
            some = self.curves.take(order[stride // 2 : len(self._log_scales) : stride])
            return self.climb(Search(some, self._noise_variance).best().law)
        noise = 0.1 * math.exp(2 * np.quantile(self._log_scales, 0.1))
        found, count = self.climb(np.r_[start, noise, 0, self._mixture(1)]), len(self._log_scales)
        for size in range(2, min(_MOST_COMPONENTS, count // 5) + 1):
            start = np.r_[found.law[:SLOPE], 0, self._mixture(size)]
            if (richer := self.climb(start, rounds=1)).value < found.value + 1.5 * math.log(count):
                break
            found = self.climb(richer.law)
        return found

    def _mixture(self, size: int) -> Floats:
        """Return components to start from: the members' scales, cut into classes by k-means."""
        scales = self._log_scales
        centres = np.quantile(scales, np.linspace(0.05, 0.95, size))
        for _ in range(20):
            cuts = scales.searchsorted((centres[1:] + centres[:-1]) / 2)
            classes = [one if len(one) else scales for one in np.split(scales, cuts)]
            centres = np.sort([one.mean() for one in classes])
        return np.ravel(
            [(one.mean(), one.var() + 0.01, math.log(len(one) / len(classes[0]))) for one in classes]
        )

    def climb(self, start: Floats, held: int | None = None, rounds: int = _ROUNDS) -> Fitted:
        """Return the maximum above a start, with one parameter perhaps held."""
        lower, upper, _ = self.limits(len(start))
        found = self._evaluate(np.clip(start, lower, upper))
        if held is not None:
            lower[held] = upper[held] = found[0].law[held]
        for _ in range(rounds):
            before, (found, converged) = found[0].value, self._round(*found, lower, upper)
            if found[0].value - before < (0.5 if converged else _SETTLED):
                break
        return found[0]

    def _evaluate(self, law: Floats) -> tuple[Fitted, Floats]:
        """Return the law with its value, and the gradient. The curvature is the scatter of the scores."""
        values, scores = marginals(self.curves, law)
        value, gradient, centred = values.sum(), scores.sum(axis=0), scores - scores.mean(axis=0)
        if len(law) > NOISE_VARIANCE:
            value -= (law[SLOPE] / _SLOPE_SD) ** 2 / 2
            gradient[SLOPE] -= law[SLOPE] / _SLOPE_SD**2
        curvature = centred.T @ centred + np.diag(self.limits(len(law))[2] ** -2)
        return Fitted(law, float(value), curvature), gradient

    def _round(
        self, start: Fitted, gradient: Floats, lower: Floats, upper: Floats
    ) -> tuple[tuple[Fitted, Floats], bool]:
        """Take quasi-Newton steps, in coordinates in which the curvature at the start is the identity."""
        free = lower < upper
        curvature = start.curvature[np.ix_(free, free)]
        units = curvature.diagonal() ** -0.5
        bends, directions = np.linalg.eigh(curvature * np.outer(units, units))
        whitened = directions / np.sqrt(np.maximum(bends, 1e-10))
        axes, seen = units[:, None] * whitened, [(start, gradient)]

        def objective(x: Floats) -> tuple[float, Floats]:
            law = start.law.copy()
            law[free] += axes @ x
            seen.append(self._evaluate(_within(law, lower, upper)) if x.any() else seen[0])
            return start.value - seen[-1][0].value, -seen[-1][1][free] @ axes

        walls = np.vstack([whitened, -whitened])
        room = np.r_[(start.law - lower)[free] / units, (upper - start.law)[free] / units]
        outcome = minimize(
            objective,
            np.zeros(len(axes)),
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda x: room + walls @ x, "jac": lambda x: walls},
            options={"ftol": _SETTLED, "maxiter": _STEPS},
        )
        return max(seen, key=lambda pair: pair[0].value), bool(outcome.success)


def _within(law: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the law with any parameter that is past a limit, or within rounding of the lower, on it."""
    return np.where(law < lower + 1e-13 * (upper - lower), lower, np.minimum(law, upper))
