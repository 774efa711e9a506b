"""The likelihood as traced code reads it: a polynomial in H on each of a few panels.

A table has the trailing axes (panel, field, power). Its fields are

    (1 − H) Q,    log det T + log det X'T⁻¹X − contrasts × log(1 − H),    the regression,

and the regression on a drift alone is m and log √v. The terms in 1 − H take out the poles at
H = 1, so that a finite number of panels covers all of (0, 1).
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Array, Floats, namespace
from fbm_jax.likelihood.axes import HURST_NODES
from fbm_jax.numerics import chebyshev

_LINEAR_SHARE = 0.8  # of the measured mixes of log H and H, this spreads the error most evenly


class HurstAxis(NamedTuple):
    """Panels between `edges` in log((H + below) / (1 − H + above)), which is logit H if both are 0."""

    edges: Floats
    below: float
    above: float

    def coordinate(self, hurst: Array) -> Array:
        """Return where H lies on the axis."""
        return namespace(hurst).log((hurst + self.below) / (1 - hurst + self.above))

    def hurst(self, coordinate: Floats) -> Floats:
        """Undo `coordinate`."""
        odds = np.exp(coordinate)
        return (odds * (1 + self.above) - self.below) / (1 + odds)

    def nodes(self) -> Floats:
        """Return H at the Chebyshev nodes, of shape (panel, node)."""
        lower, upper = self.edges[:-1, None], self.edges[1:, None]
        return self.hurst(lower + (upper - lower) * (chebyshev.nodes(HURST_NODES) + 1) / 2)


def panel_count(n: float) -> int:
    """Return 5, 8, 11 or more panels, at least log n. Lengths with one count share compiled code."""
    return 5 + 3 * max(0, math.ceil((math.log(n) - 5) / 3))


@cache
def hurst_axis(panels: int) -> HurstAxis:
    """Return panels that cover [0, 1], and give Q to about 1e-11 for up to n = e^panels increments."""
    # Q has a singularity near H = −1/n, which asks for equal steps in log(H + 1/2n). It also grows
    # like n^(2H), which asks for equal steps in H log n. The panels are equal in a sum of the two.
    below = math.exp(-panels) / 2
    hurst = np.append(0, np.geomspace(below / 100, 1, 999))
    difficulty = np.log1p(hurst / below) + _LINEAR_SHARE * panels * hurst
    edges = np.interp(np.linspace(0, difficulty[-1], panels + 1), difficulty, hurst)
    axis = HurstAxis(np.empty(0), below, 1.0)
    return axis._replace(edges=axis.coordinate(edges))


def without_poles(
    hurst: Floats, quadratic: Floats, log_det: Floats, contrasts: float | Floats
) -> tuple[Floats, Floats]:
    """Return the first two fields, given Q and the sum of both log-determinants."""
    return (1 - hurst) * quadratic, log_det - contrasts * np.log1p(-hurst)
