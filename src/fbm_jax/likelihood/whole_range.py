"""Tables that cover the whole range of H with few panels, for code that needs every tile at once.

Logit panels never reach 0 or 1. Here the kernel's pole at H = 1 is taken out, and the logit is shifted.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from fbm_jax.arrays import EitherArray, namespace
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.parameters import HURST, HURST_RANGE, Coordinate, Point, TimeScales
from fbm_jax.likelihood.table import Axis, Table

_LINEAR_SHARE = 0.8  # of the measured mixes of log H and H, this spreads the error most evenly
NO_SCALES = TimeScales(1.0, 1.0)  # H's coordinates do not depend on them


@dataclass(frozen=True)
class ShiftedLogit(Coordinate):
    """log((H + below) / (1 − H + above)), which is finite at both ends."""

    below: float
    above: float
    name = HURST.name

    def transform(self, hurst: EitherArray) -> EitherArray:
        """Return the position of H."""
        return namespace(hurst).log((hurst + self.below) / (1 - hurst + self.above))

    def position(self, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.position`."""
        return self.transform(point.hurst)

    def value(self, position: EitherArray, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.value`."""
        odds = namespace(position).exp(position)
        return (odds * (1 + self.above) - self.below) / (1 + odds)

    def limits(self, scales: TimeScales) -> tuple[float, float]:
        """See `Coordinate.limits`."""
        return self.transform(HURST_RANGE[0]), self.transform(HURST_RANGE[1])


def panel_count(n: float) -> int:
    """Return 5, 8, 11 or more panels, at least log n. Lengths with one count share compiled code."""
    return 5 + 3 * max(0, math.ceil((math.log(n) - 5) / 3))


@cache
def hurst_axis(panels: int, dtype: np.dtype | type = float) -> Axis:
    """Return panels that cover [0, 1], and give Q to about 1e-11 for up to n = e^panels increments."""
    # Q has a singularity near H = −1/n, which asks for equal steps in log(H + 1/2n). It also grows
    # like n^(2H), which asks for equal steps in H log n. The panels are equal in a sum of the two.
    below = math.exp(-panels) / 2
    hurst = np.append(0, np.geomspace(below / 100, 1, 999))
    difficulty = np.log1p(hurst / below) + _LINEAR_SHARE * panels * hurst
    edges = np.interp(np.linspace(0, difficulty[-1], panels + 1), difficulty, hurst)
    coordinate = ShiftedLogit(below, 1.0)
    return Axis(coordinate, coordinate.transform(edges).astype(dtype), HURST.nodes)


def plain_table(axis: Axis, n: EitherArray, series: EitherArray = None) -> Table:
    """Return the table of fBm series with n increments and a drift."""
    return Table(kernel=FBM, axes=(axis,), scales=NO_SCALES, columns=1, pole_order=n - 1, series=series)
