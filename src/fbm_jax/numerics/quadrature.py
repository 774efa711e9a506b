"""Many one-dimensional densities at once, each on a Gauss-Legendre rule fitted to its bulk."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.numerics.distributions import probit
from fbm_jax.numerics.iteration import LineFunction
from fbm_jax.numerics.roots import find_root

NODES = 40  # on a window that ends at e^-18 of the peak, integrals are good to 1e-8
_DROP = 18.0
_PROBES = np.linspace(0, 1, 17)
_MAX_MOVES = 80


@cache
def rule(count: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def _to_legendre(count: int) -> Floats:
    """Return the matrix from the nodes' probabilities to the density's series on [-1, 1]."""
    return legendre.legvander(2 * rule(count)[0] - 1, count - 1) * (np.arange(count) + 0.5)


@cache
def _to_cumulative(count: int) -> Floats:
    return legendre.legint(_to_legendre(count), lbnd=-1, axis=1)


def normalise(log_weights: Floats) -> tuple[Floats, Floats]:
    """Return the log of the sum along the last axis, and the shares of it."""
    peak = np.maximum(log_weights.max(axis=-1, keepdims=True), -1e300)
    weights = np.exp(log_weights - peak)
    total = np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
    return (peak + np.log(total))[..., 0], weights / total


class Lines(NamedTuple):
    """A density on each line.

    Attributes:
        lower: Where its window starts.
        upper: Where its window ends.
        log_mass: The log of its integral.
        weights: The share of that at each node, of shape (lines, nodes).
    """

    lower: Floats
    upper: Floats
    log_mass: Floats
    weights: Floats

    @property
    def nodes(self) -> Floats:
        """Where the weights sit."""
        return self.lower[:, None] + (self.upper - self.lower)[:, None] * rule(self.weights.shape[1])[0]

    @property
    def roughness(self) -> Floats:
        """The size of the highest terms of the density's series: a bound on the error of `cdf`."""
        count = self.weights.shape[1]
        return abs(self.weights @ _to_legendre(count)[:, -4:]).max(axis=1) / count

    def take(self, lines: Ints | Bools | slice) -> "Lines":
        """Return some of the lines."""
        return Lines(*(field[lines] for field in self))

    def cdf(self, x: Floats) -> Floats:
        """Return the probability below one point on each line."""
        position = np.clip(2 * (x - self.lower) / np.maximum(self.upper - self.lower, 1e-300) - 1, -1, 1)
        series = _to_cumulative(self.weights.shape[1]).T @ self.weights.T
        return np.clip(legendre.legval(position, series, tensor=False), 0, 1)

    def quantile(self, probability: Floats) -> Floats:
        """Return the point on each line that has the given probability below it."""
        nodes = self.nodes
        z = probit(probability)
        mean = (self.weights * nodes).sum(axis=1)
        sd = np.maximum(np.sqrt((self.weights * (nodes - mean[:, None]) ** 2).sum(axis=1)), 1e-300)
        return find_root(
            lambda lines, x: probit(self.take(lines).cdf(x)) - z[lines],
            mean + z * sd,
            1 / sd,
            self.lower,
            self.upper,
        )


def integrate(log_density: LineFunction, lower: Floats, upper: Floats, count: int = NODES) -> Lines:
    """Integrate over the given windows."""
    nodes, weights = rule(count)
    width = (upper - lower)[:, None]
    values = log_density(np.arange(len(lower)), lower[:, None] + width * nodes)
    return Lines(lower, upper, *normalise(values + np.log(np.maximum(width, 1e-300) * weights)))


def find_windows(
    log_density: LineFunction,
    centre: Floats,
    radius: Floats | float,
    floor: Floats | float,
    ceiling: Floats | float,
) -> tuple[Floats, Floats]:
    """Grow and shrink a first guess until each window just holds its density's bulk."""
    floor, ceiling = np.broadcast_to(floor, centre.shape), np.broadcast_to(ceiling, centre.shape)
    centre = np.clip(centre, floor, ceiling)
    last = len(_PROBES) - 1
    lower = np.maximum(centre - radius, floor)
    upper = np.minimum(centre + radius, ceiling)
    inward = np.clip(_PROBES, 1e-9, 1 - 1e-9)  # a prior may be zero or infinite exactly on its bound
    lines = np.arange(len(centre))
    for _ in range(_MAX_MOVES):
        start = lower[lines]
        width = upper[lines] - lower[lines]
        values = log_density(lines, start[:, None] + width[:, None] * inward)
        kept = values >= values.max(axis=1, keepdims=True) - _DROP
        first = kept.argmax(axis=1)
        final = last - kept[:, ::-1].argmax(axis=1)
        open_below, open_above = first == 0, final == last
        grow = (open_below & (start > floor[lines])) | (open_above & (upper[lines] < ceiling[lines]))
        shrink = final - first < last // 2 - 1
        # The new ends, in widths from the old start. An end that is only just too high needs less
        # room than one that the density climbs to.
        peak = values.argmax(axis=1)
        further_down, further_up = np.where(peak < 4, -1.5, -0.4), np.where(peak > last - 4, 2.5, 1.4)
        down = np.where(open_below, further_down, _PROBES[first - 1])
        up = np.where(open_above, further_up, _PROBES[np.minimum(final + 1, last)])
        lower[lines] = np.maximum(start + width * down, floor[lines])
        upper[lines] = np.minimum(start + width * up, ceiling[lines])
        lines = lines[grow | shrink]
        if not len(lines):
            break
    return lower, upper


def quasi_random(count: int, size: int) -> Floats:
    """Return evenly spread points of a unit cube. Any stretch of this Kronecker sequence is even too."""
    golden = np.roots([1, *np.zeros(size - 1), -1, -1]).real.max()  # x^(size + 1) = x + 1
    return (0.5 + np.outer(np.arange(1, count + 1), golden ** -np.arange(1.0, size + 1))) % 1
