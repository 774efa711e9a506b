"""Short memory: an ARMA filter on the steps of another kernel.

With w those steps, which are called the errors, and with statsmodels' signs,

    x(t) = φ₁ x(t − 1) + … + φₚ x(t − p) + w(t) + θ₁ w(t − 1) + … + θ_q w(t − q)

x is in its stationary law, and σ stays that of the errors. The shape parameters are the partial
autocorrelations of the two polynomials. Any values in (−1, 1) give a stationary and invertible filter.
"""

import math
import threading
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from fbm_jax.arrays import EitherArray, Floats
from fbm_jax.caching import lazy
from fbm_jax.kernels.feedback import fed_back, from_partials
from fbm_jax.kernels.kernel import Kernel, Process
from fbm_jax.kernels.parameters import Point, ProcessParameter
from fbm_jax.kernels.rates import RateRule, exponential_sums, rate_rule

LARGEST_PARTIAL = 0.9999
_LONGEST_ECHO = 2.0**17  # steps; enough for an AR root that takes 13,000 steps to decay
_CACHE_BYTES = 32 * 2**20
_SHORTEST_TABLE = 256  # lags


class Partial(ProcessParameter):
    """A partial autocorrelation, on Fisher's scale atanh and with a uniform prior."""

    domain = (-1.0, 1.0)

    def transform(self, value: EitherArray) -> EitherArray:
        """Return the position of a value."""
        return np.arctanh(value)

    def untransform(self, position: EitherArray) -> EitherArray:
        """Return the value at a position."""
        return np.tanh(position)

    def log_slope(self, value: EitherArray) -> EitherArray:
        """Return the log of the value's derivative in the position."""
        return np.log1p(-value * value)


def partials(side: str, order: int) -> tuple[Partial, ...]:
    """Return the parameters of the polynomial "ar" or "ma"."""
    bounds = -LARGEST_PARTIAL, LARGEST_PARTIAL
    return tuple(Partial(f"{side}_partial_{lag + 1}", bounds) for lag in range(order))


class Moments(NamedTuple):
    """What all covariances of the filter follow from. Each array has a row for each point, m = max(p, q).

    Attributes:
        rates: The decay rates λ of the errors' memory, of which the first is 0. All points share them.
        weights: The errors' γ(k) is the sum of these times e^(−λ(k − 1)), for k ≥ 1.
        gains: The factor that turns those into the weights of Cov(w(t + k), x(t)).
        ar: φ, with zeros to make up m.
        ma: θ, likewise.
        of_errors: The errors' γ(0), …, γ(m).
        crossed: Cov(w(t + k), x(t)) for k from −m to m.
        own: The filtered γ(0), …, γ(m).
    """

    rates: Floats
    weights: Floats
    gains: Floats
    ar: Floats
    ma: Floats
    of_errors: Floats
    crossed: Floats
    own: Floats

    @property
    def state_weights(self) -> Floats:
        """The weights of the last m values of x, and then of w, in the m sums that the past leaves.

        Sum i is the part of x(t + 1 + i) that is made of values up to t. The shape is (points, m, 2m).
        """
        order = self.ar.shape[1]
        lags = np.add.outer(np.arange(order), np.arange(order))
        padded = (np.concatenate([side, np.zeros_like(side)], axis=1) for side in (self.ar, self.ma))
        return np.concatenate([side[:, lags] for side in padded], axis=2)


@dataclass(frozen=True)
class Arma(Process):
    """The running sum of some `errors` that have passed an ARMA filter of the `orders` (p, q)."""

    errors: Kernel
    orders: tuple[int, int]
    on_grid = True
    embeds = False

    @lazy
    def parameters(self) -> tuple[ProcessParameter, ...]:  # type: ignore[override]
        """Those of the errors, and then the partial autocorrelations of each side."""
        return *self.errors.process.parameters, *self._sides["ar"], *self._sides["ma"]

    @lazy
    def exposure(self) -> float:
        """The share of a step over which the errors are averaged."""
        return self.errors.exposure

    @lazy
    def _sides(self) -> dict[str, tuple[Partial, ...]]:
        return {side: partials(side, order) for side, order in zip(("ar", "ma"), self.orders, strict=True)}

    def coefficients(self, side: str, point: Point) -> Floats:
        """Return φ for the side "ar", or θ for "ma", on a new last axis."""
        values = np.empty((*point.shape, len(self._sides[side])))
        for lag, parameter in enumerate(self._sides[side]):
            values[..., lag] = point[parameter.name]
        return from_partials(values) if side == "ar" else -from_partials(-values)

    def step_sd(self, step: EitherArray, point: Point) -> EitherArray:
        """Return the standard deviation of an error that lasts so long, at σ = 1."""
        return self.errors.process.step_sd(step, point)

    def spectrum_share(self, point: Point) -> EitherArray:
        """Return the errors' own share. It only sets the scale on which noise is searched."""
        return self.errors.spectrum_share(point)

    def spectrum(self, omega: Floats, point: Point) -> Floats:
        """Return the spectrum of unit steps at each frequency."""
        distinct, places = self.of_errors(point.ravel()).distinct()
        of_errors = self.errors.spectrum(omega, distinct)[places].reshape(*point.shape, len(omega))
        ar, ma = (self.coefficients(side, point) for side in ("ar", "ma"))
        return of_errors * squared_gain(ma, omega) / squared_gain(-ar, omega)

    def of_errors(self, point: Point) -> Point:
        """Return the errors' own parameters."""
        return Point({one.name: point[one.name] for one in self.errors.parameters})

    def autocovariance(self, count: int, point: Point) -> Floats:
        """Return γ(0), …, γ(count − 1) of unit steps."""
        return _autocovariance(self, count, point.ravel()).reshape(*point.shape, count)

    def displacement(self, lags: Floats, point: Point) -> Floats:
        """Return the mean squared displacement D at each of some whole lags."""
        count = max(2 ** math.ceil(math.log2(lags.max(initial=1))), _SHORTEST_TABLE)
        table = _displacements(self, count, point.ravel())
        return table[:, np.rint(lags).astype(int) - 1].reshape(*point.shape, len(lags))

    def rule(self, longest: float) -> RateRule:
        """Return the decay rates that serve series of so many steps."""
        return rate_rule(max(2.0 ** math.ceil(math.log2(longest)), _LONGEST_ECHO), 1.0)

    def moments(self, longest: float, points: Point) -> Moments:
        """Return the moments at a flat list of points, for series of so many steps."""
        rule, order = self.rule(longest), max(self.orders)
        distinct, places = self.of_errors(points).distinct()
        rates = np.append(0.0, rule.rates)
        decaying = self.errors.exponential_weights(rule, distinct) * np.expm1(-rule.rates) ** 2
        weights = np.column_stack([self.errors.process.slow_weight(rule, distinct), decaying])[places]
        of_errors = self.errors.autocovariance(2 * order + 1, distinct)[places]
        ar, ma = np.zeros((2, points.size, order))
        ar[:, : self.orders[0]], ma[:, : self.orders[1]] = (
            self.coefficients(s, points) for s in ("ar", "ma")
        )
        powers = np.exp(-np.arange(order + 1)[:, None] * rates)
        gains = (1 + ma @ powers[1:]) / (1 - ar @ powers[1:])

        # Cov(w(t + k), x(t)) obeys the filter backwards in k.
        taps = np.column_stack([np.ones(points.size), ma])
        crossed = np.empty((points.size, 2 * order + 1))
        crossed[:, order + 1 :] = (weights * gains) @ powers[:-1].T
        for place in range(order, -1, -1):
            lags = abs(place - order + np.arange(order + 1))
            later = crossed[:, place + 1 : place + 1 + order]
            crossed[:, place] = np.vecdot(ar, later) + np.vecdot(taps, of_errors[:, lags])

        # These are Yule and Walker's equations, with the errors' share on the right.
        lags = np.arange(order + 1)
        sides = np.vecdot(crossed[:, order + lags[:, None] - lags], taps[:, None])
        equations = np.tile(np.eye(order + 1), (points.size, 1, 1))
        for lag in range(1, order + 1):
            equations[:, lags, abs(lags - lag)] -= ar[:, lag - 1, None]
        own = np.linalg.solve(equations, sides[..., None])[..., 0]
        return Moments(rates, weights, gains, ar, ma, of_errors[:, : order + 1], crossed, own)


def squared_gain(taps: Floats, omega: Floats) -> Floats:
    """Return |1 + Σ taps(k) e^(−ikω)|² at each frequency, in place of the taps' last axis."""
    angles = np.arange(1, taps.shape[-1] + 1)[:, None] * omega
    return (1 + taps @ np.cos(angles)) ** 2 + (taps @ np.sin(angles)) ** 2


def _autocovariance(kernel: Arma, count: int, points: Point) -> Floats:
    """Return γ at a flat list of points. Past the first lags it obeys the autoregression."""
    moments, order = kernel.moments(count, points), max(kernel.orders)
    size = max(count, order + 1)
    crossed = exponential_sums(moments.weights * moments.gains, moments.rates, size - 1)  # from lag 1 on
    inputs = np.empty((points.size, size))
    inputs[:, : order + 1], inputs[:, order + 1 :] = moments.own, crossed[:, order:]
    for lag in range(1, order + 1):
        inputs[:, lag : order + 1] -= moments.ar[:, lag - 1, None] * moments.own[:, : order + 1 - lag]
        inputs[:, order + 1 :] += moments.ma[:, lag - 1, None] * crossed[:, order - lag : size - 1 - lag]
    return np.array(list(map(fed_back, inputs, moments.ar)))[:, :count]


def _key(kernel: Arma, count: int, points: Point) -> Hashable:
    return kernel, count, points.key


@cached(LRUCache(_CACHE_BYTES, getsizeof=lambda table: table.nbytes), key=_key, lock=threading.Lock())
def _displacements(kernel: Arma, count: int, points: Point) -> Floats:
    """Return D(1), …, D(count). Every block of a series with gaps asks for these."""
    covariance = _autocovariance(kernel, count, points)
    return (2 * covariance.cumsum(axis=1) - covariance[:, :1]).cumsum(axis=1)
