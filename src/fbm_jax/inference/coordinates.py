"""The scale on which each varying shape parameter is searched, and its limits."""

from typing import Protocol

import numpy as np
from scipy.special import expit, logit

from fbm_jax.arrays import Bools, Floats
from fbm_jax.kernels.model import Point, ShapeParameter
from fbm_jax.likelihood.axes import HURST_RANGE, LOGIT_LIMIT
from fbm_jax.likelihood.problem import Problem

_SMALLEST_LOG_RATIO = -80.0
_ALL_NOISE = 0.5  # within this of ν's upper limit, the path has vanished under the noise


class Coordinate(Protocol):
    """A number between `lower` and `upper` that sets one shape parameter."""

    lower: float
    upper: float

    def encode(self, point: Point) -> Floats:
        """Return the coordinate of each point."""

    def decode(self, x: Floats, point: Point) -> Point:
        """Return the point with this parameter moved to x."""

    def on_boundary(self, point: Point) -> Bools:
        """Return where an estimate means no more than that the search went as far as it could."""


def coordinates(problem: Problem, names: tuple[ShapeParameter, ...]) -> list[Coordinate]:
    """Return the coordinates of some varying parameters. ν's is relative to H, so H must come first."""
    ratio = _TiedRatio if problem.model.tied else _FreeRatio
    return [LogitHurst() if name == "hurst" else ratio(problem) for name in names]


def encode(axes: list[Coordinate], point: Point) -> Floats:
    """Return the coordinates of each point on a new last axis."""
    return np.stack([axis.encode(point) for axis in axes], axis=-1)


def decode(axes: list[Coordinate], x: Floats, point: Point) -> Point:
    """Return the point with its parameters moved to the coordinates on x's last axis."""
    for i, axis in enumerate(axes):
        point = axis.decode(x[..., i], point)
    return point


class LogitHurst:
    """logit H."""

    lower, upper = -LOGIT_LIMIT, LOGIT_LIMIT

    def encode(self, point: Point) -> Floats:
        """See `Coordinate.encode`."""
        return logit(point.hurst)

    def decode(self, x: Floats, point: Point) -> Point:
        """See `Coordinate.decode`. The limits come out exactly as they are written."""
        hurst = expit(x)
        hurst[x == self.lower], hurst[x == self.upper] = HURST_RANGE
        return Point(hurst, point.ratio)

    def on_boundary(self, point: Point) -> Bools:
        """See `Coordinate.on_boundary`."""
        return (point.hurst <= HURST_RANGE[0]) | (point.hurst >= HURST_RANGE[1])


class _FreeRatio:
    """The surface's own position, which reaches ν = 0."""

    def __init__(self, problem: Problem) -> None:
        self._surface, self.lower, self.upper = problem.surface, 0.0, problem.surface.ratio_reach

    def encode(self, point: Point) -> Floats:
        return self._surface.ratio_position(point)

    def decode(self, x: Floats, point: Point) -> Point:
        return self._surface.point_at(point.hurst, x)

    def on_boundary(self, point: Point) -> Bools:
        return self.encode(point) > self.upper - _ALL_NOISE


class _TiedRatio:
    """log ν, which stands for the log of the scale."""

    def __init__(self, problem: Problem) -> None:
        self.lower, self.upper = _SMALLEST_LOG_RATIO, float(np.log(problem.largest_ratio))

    def encode(self, point: Point) -> Floats:
        return np.log(point.ratio)

    def decode(self, x: Floats, point: Point) -> Point:
        return Point(point.hurst, np.exp(x))

    def on_boundary(self, point: Point) -> Bools:
        return self.encode(point) > self.upper - _ALL_NOISE
