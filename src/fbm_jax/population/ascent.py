"""Climbing a likelihood that is a sum over members, whose scores show its curvature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from fbm_jax.arrays import Floats

_ROUNDS, _STEPS = 20, 15  # the curvature is taken anew in each round


class Fitted(NamedTuple):
    """A law and its log-likelihood. The curvature is a rough one: the scatter of the members' scores."""

    law: Floats
    value: float
    gradient: Floats
    curvature: Floats


def ascend(
    evaluate: Callable[[Floats], Fitted], start: Floats, limits: Floats, tolerance: float, rough: bool = False
) -> Fitted:
    """Return the maximum above a start, within a row of lower `limits` and one of upper ones.

    The tolerance is in log-likelihood. A `rough` climb takes only one round of steps.
    """
    found = evaluate(start)
    for _ in range(1 if rough else _ROUNDS):
        before = found.value
        found, converged = _round(evaluate, found, limits[0], limits[1], tolerance)
        if found.value - before < (0.5 if converged else tolerance):
            break
    return found


def _round(
    evaluate: Callable[[Floats], Fitted], start: Fitted, lower: Floats, upper: Floats, tolerance: float
) -> tuple[Fitted, bool]:
    """Take quasi-Newton steps, in coordinates in which the curvature at the start is the identity."""
    free = lower < upper
    curvature = start.curvature[np.ix_(free, free)]
    units = curvature.diagonal() ** -0.5
    bends, directions = np.linalg.eigh(curvature * np.outer(units, units))
    whitened = directions / np.sqrt(np.maximum(bends, 1e-10))
    axes = units[:, None] * whitened
    seen = [start]

    def objective(x: Floats) -> tuple[float, Floats]:
        law = start.law.copy()
        law[free] += axes @ x
        seen.append(evaluate(_within(law, lower, upper)) if x.any() else start)
        return start.value - seen[-1].value, -seen[-1].gradient[free] @ axes

    walls = np.vstack([whitened, -whitened])
    room = np.r_[(start.law - lower)[free] / units, (upper - start.law)[free] / units]
    outcome = minimize(
        objective,
        np.zeros(len(axes)),
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: room + walls @ x, "jac": lambda x: walls},
        options={"ftol": tolerance, "maxiter": _STEPS},
    )
    return max(seen, key=lambda found: found.value), bool(outcome.success)


def _within(law: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the law with any parameter that is past a limit, or within rounding of it, on it."""
    rounding = 1e-12 * (upper - lower)
    return np.where(law < lower + rounding, lower, np.where(law > upper - rounding, upper, law))
