"""Shape parameters: those on which the covariance depends, apart from its overall scale.

The mean and the scale have closed forms. The shape parameters must be searched for, tabulated and
integrated over. Each tells those methods all that they need to know of it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from types import EllipsisType
from typing import TYPE_CHECKING, ClassVar, NamedTuple, TypeAlias

import numpy as np

from fbm_jax.arrays import Bools, EitherArray, Floats, Ints, namespace

if TYPE_CHECKING:
    import jax

HURST_RANGE = (0.001, 0.999)
LOGIT_LIMIT = math.log(0.999 / 0.001)
MARGIN = 0.01  # a table reaches this far past the limits, for finite differences taken on them

_Index: TypeAlias = int | slice | list[int] | Ints | Bools | EllipsisType | None


class Point(dict[str, EitherArray]):
    """Values of shape parameters by their names, in arrays of one shape."""

    @property
    def hurst(self) -> EitherArray:
        """H, which every kernel has."""
        return self["hurst"]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each array."""
        return next(iter(self.values())).shape

    @property
    def size(self) -> int:
        """How many points there are."""
        return math.prod(self.shape)

    @property
    def key(self) -> tuple[tuple[str, bytes], ...]:
        """What a cache knows a flat list of points by."""
        return tuple((name, values.tobytes()) for name, values in sorted(self.items()))

    def map(self, function: Callable[[EitherArray], EitherArray]) -> "Point":
        """Apply a function to each array."""
        return Point({name: function(values) for name, values in self.items()})

    def ravel(self) -> "Point":
        """Flatten each array."""
        return Point({name: values.ravel() for name, values in self.items()})

    def take(self, index: "_Index | tuple[_Index, ...] | jax.Array") -> "Point":
        """Index each array."""
        return Point({name: values[index] for name, values in self.items()})

    def moved(self, name: str, values: EitherArray) -> "Point":
        """Return the points with one parameter set. Its values broadcast with the other arrays."""
        point = Point(self, **{name: values})
        if len(point) == 1 or self.shape == values.shape:
            return point
        return Point(zip(point, namespace(values).broadcast_arrays(*point.values()), strict=True))

    def distinct(self) -> "tuple[Point, Ints]":
        """Return the different points of a flat list, and the place of each point among those."""
        places = np.zeros(self.size, dtype=int)
        for values in self.values():
            combined = places * self.size + np.unique(values, return_inverse=True)[1]
            _, firsts, places = np.unique(combined, return_index=True, return_inverse=True)
        return self.take(firsts), places


class TimeScales(NamedTuple):
    """The shortest increment and the longest series, in steps, and the largest relative error variance."""

    finest: EitherArray
    longest: EitherArray
    loudest: EitherArray = 1.0


class Coordinate(ABC):
    """A scale for one shape parameter, on which the likelihood is smooth. It works on JAX's arrays too."""

    name: str

    @abstractmethod
    def position(self, point: Point, scales: TimeScales) -> EitherArray:
        """Return where the parameter's values lie on this scale."""

    @abstractmethod
    def value(self, position: EitherArray, point: Point, scales: TimeScales) -> EitherArray:
        """Undo `position`. Only the noise's scale may depend on the other parameters, which `point` has."""

    @abstractmethod
    def limits(self, scales: TimeScales) -> tuple[float, float]:
        """Return the least and the greatest position that is searched."""

    def on_boundary(self, point: Point, scales: TimeScales) -> Bools:
        """Return where an estimate means no more than that the search went as far as it could."""
        position = self.position(point, scales)
        lower, upper = self.limits(scales)
        return (position < lower + 1e-12) | (position > upper - 1e-12)

    def moved(self, point: Point, position: EitherArray, scales: TimeScales) -> Point:
        """Return the points with this parameter moved to the given positions."""
        return point.moved(self.name, self.value(position, point, scales))


class ShapeParameter(Coordinate):
    """A shape parameter, with the scale on which it is searched and tabulated.

    Attributes:
        nodes: How many Chebyshev nodes each panel of a table has.
        smoothness: About how far from the real line the likelihood's singularities are, in positions.
        vanishes: Whether the lower limit is a simpler model, which may have a mode of its own.
    """

    nodes: ClassVar[int] = 14
    smoothness: ClassVar[float] = 1.6
    vanishes: ClassVar[bool] = False

    def scan(self, point: Point, scales: TimeScales) -> Floats:
        """Return, on a last axis, the positions at which the search looks for peaks."""
        return np.linspace(*self.limits(scales), 7)

    def edges(self, scales: TimeScales) -> Floats:
        """Return the positions at which a table's panels meet, and its two ends."""
        lower, upper = self.limits(scales)
        return np.linspace(lower - MARGIN, upper + MARGIN, math.ceil(upper - lower) + 1)


@dataclass(frozen=True)
class ProcessParameter(ShapeParameter):
    """A shape parameter of a process, which results report under its `name`.

    It lies in (0, 1) and has a logit scale, unless a subclass gives it another scale and `domain`.

    Attributes:
        name: What users call it.
        bounds: The range that is searched, within the `domain`.
        is_rate: Whether it counts for each step, and is reported for each unit of time.
    """

    name: str
    bounds: tuple[float, float]
    domain: ClassVar[tuple[float, float]] = (0.0, 1.0)
    is_rate: ClassVar[bool] = False

    def unit(self, step: EitherArray) -> EitherArray:
        """Return what a value of 1 is in the user's units, if a step lasts so long."""
        return 1 / step if self.is_rate else step**0

    def as_limits(self, limits: EitherArray, step: EitherArray) -> EitherArray:
        """Return pairs of limits in the user's units. A rate that reaches a bound may be 0, or infinite."""
        if not self.is_rate:
            return limits
        reached = limits == np.array(self.bounds, limits.dtype)
        return namespace(limits).where(reached, np.array(self.domain), limits) * self.unit(step)

    def transform(self, value: EitherArray) -> EitherArray:
        """Return the position of a value."""
        return namespace(value).log(value / (1 - value))

    def untransform(self, position: EitherArray) -> EitherArray:
        """Undo `transform`."""
        return 1 / (1 + namespace(position).exp(-position))

    def log_slope(self, value: EitherArray) -> EitherArray:
        """Return the log of the value's derivative in the position."""
        return namespace(value).log(value * (1 - value))

    def log_prior(self, value: EitherArray) -> EitherArray:
        """Return the log-density of the default prior, which is uniform within the bounds."""
        return -math.log(self.bounds[1] - self.bounds[0])

    @property
    def prior_words(self) -> str:
        """The default prior in words."""
        return f"uniform on [{self.bounds[0]:g}, {self.bounds[1]:g}]"

    def rough_error(self, value: EitherArray, contrasts: EitherArray) -> EitherArray:
        """Return a guess at the standard error of the position, to size a first step from a maximum."""
        return namespace(value).minimum(4 / contrasts**0.5, 1.0)

    def position(self, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.position`."""
        return self.transform(point[self.name])

    def value(self, position: EitherArray, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.value`."""
        return self.untransform(position)

    def limits(self, scales: TimeScales) -> tuple[float, float]:
        """See `Coordinate.limits`."""
        return self.transform(self.bounds[0]), self.transform(self.bounds[1])


class Hurst(ProcessParameter):
    """The Hurst exponent H, which is the first parameter of every kernel."""

    def limits(self, scales: TimeScales) -> tuple[float, float]:
        """See `Coordinate.limits`."""
        return -LOGIT_LIMIT, LOGIT_LIMIT

    def scan(self, point: Point, scales: TimeScales) -> Floats:
        """See `ShapeParameter.scan`."""
        return _HURST_SCAN

    def edges(self, scales: TimeScales) -> Floats:
        """See `ShapeParameter.edges`. These give Q to about 1e-12."""
        steps = scales.longest / scales.finest
        return _HURST_EDGES[sum(steps > threshold for threshold in _HALVE_PANELS_ABOVE)]

    def rough_error(self, value: EitherArray, contrasts: EitherArray) -> EitherArray:
        """See `ProcessParameter.rough_error`."""
        xp = namespace(value)
        error = xp.minimum(0.65, 1.4 * xp.sqrt(value)) / xp.sqrt(contrasts)
        return xp.minimum(error / (value * (1 - value)), 1.0)


HURST = Hurst("hurst", HURST_RANGE)
_HURST_SCAN = np.array([-LOGIT_LIMIT, -3.3, -1.8, -0.8, 0.0, 0.8, 1.8, 3.3, LOGIT_LIMIT])
_HALVE_PANELS_ABOVE = (2**11, 2**20)  # steps; Q changes like N^(2H), so longer series need narrower panels
_WIDEST_EDGES = np.array(
    [-LOGIT_LIMIT - MARGIN, -4.2, -2.4, -1.25, -0.4, 0.4, 1.25, 2.4, 4.2, LOGIT_LIMIT + MARGIN]
)
_HURST_EDGES = [
    np.interp(np.arange(9 * parts + 1) / parts, np.arange(10), _WIDEST_EDGES) for parts in (1, 2, 4)
]


class Chart(NamedTuple):
    """The coordinates of several parameters together, in the kernel's order."""

    coordinates: tuple[Coordinate, ...]
    scales: TimeScales

    @property
    def limits(self) -> Floats:
        """The lower limits in one row, and the upper ones in another."""
        return np.array([coordinate.limits(self.scales) for coordinate in self.coordinates]).T

    def positions(self, point: Point) -> EitherArray:
        """Return the positions of each point on a new last axis."""
        positions = [coordinate.position(point, self.scales) for coordinate in self.coordinates]
        return namespace(positions[0]).stack(positions, axis=-1)

    def moved(self, point: Point, positions: EitherArray) -> Point:
        """Return the points with these parameters moved to the positions, which run along a last axis."""
        for i, coordinate in enumerate(self.coordinates):
            point = coordinate.moved(point, positions[..., i], self.scales)
        return point
