"""White measurement noise. Its shape parameter is ν, the ratio of its variance to that of one step."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, EitherArray, Floats, namespace
from fbm_jax.caching import lazy
from fbm_jax.kernels.kernel import Kernel, Process
from fbm_jax.kernels.parameters import MARGIN, Coordinate, Point, ShapeParameter, TimeScales
from fbm_jax.kernels.rates import RateRule
from fbm_jax.kernels.spans import Spans

# These are in log(1 + ν / ν₀). With the panels, Q is interpolated to about 1e-10.
_EDGES = np.array([-MARGIN, 2, 4, 6, 8, 10.5, 13, 16, 19.5, 23])
_FAR_WIDTH = 3.5
_SCAN = np.array([0.0, 0.7, 1.6, 3.0, 5.0, 7.0, 11.0])
_DEPTH_SHARES = np.array([0.0, 0.4, 0.8, 1, 1, 1, 1])  # most of the scan lies about a typical step's variance
_ALL_NOISE = 0.5  # within this of the upper limit, the path has vanished under the noise
_SMALLEST_LOG_RATIO = -80.0


class Reach(NamedTuple):
    """The values of ν between which noise changes the shape of the covariance. Each is smooth in H.

    Attributes:
        least: Where it starts to matter at some frequency.
        most: Where it has swamped the signal at all frequencies.
        slowest: Where it has swamped the signal at the lowest, and so sets the error of the drift.
    """

    least: EitherArray
    most: EitherArray
    slowest: EitherArray


@dataclass(frozen=True)
class NoiseKind(ABC):
    """Where unit noise enters. A step gains `at_start` times the error at its start, and so for its end."""

    place: ClassVar[Literal["path", "increments"]]  # what users call it
    at_start: ClassVar[float]
    at_end: ClassVar[float]

    @abstractmethod
    def floor(self, hurst: EitherArray, scales: TimeScales) -> EitherArray:
        """Return the ν at which this noise starts to matter beside unit fGn.

        It should be about the least ratio of their spectra.
        """

    @abstractmethod
    def reach(self, hurst: EitherArray, scales: TimeScales) -> Reach:
        """Return its reach beside unit fGn. A rough one costs accuracy only in a `WholeRange` table."""

    @property
    def neighbour_covariance(self) -> float:
        """The covariance of two increments that meet. Those further apart have none."""
        return self.at_start * self.at_end

    def variance(self, steps: EitherArray) -> EitherArray:
        """Return the variance that it adds to an increment over so many steps."""
        return steps * (self.at_start + self.at_end) ** 2 - 2 * self.neighbour_covariance

    def bands(self, spans: Floats, errors: Floats | None) -> tuple[Floats, Floats]:
        """Return the variance that it adds to each of some spans, and each one's covariance with the next.

        `errors` are the standard deviations at their starts and ends. Without them all are 1.
        """
        starts, ends = spans
        neighbours = self.neighbour_covariance * np.append(starts[1:] == ends[:-1], False)
        if errors is None:
            return self.variance(ends - starts), neighbours
        return np.square([self.at_start, self.at_end]) @ errors**2, neighbours * errors[1] ** 2

    def shared_with_next(self, errors: Floats | None) -> float:
        """Return the covariance of a series' last increment with the next, given `errors` as for `bands`."""
        return self.neighbour_covariance * (1.0 if errors is None else float(errors[1, -1]) ** 2)

    def draw(self, steps: int, rng: np.random.Generator) -> Floats:
        """Return its share of consecutive steps."""
        errors = rng.standard_normal(steps + 1)
        return self.at_start * errors[:-1] + self.at_end * errors[1:]


class PathNoise(NoiseKind):
    """An independent error in each value of the path."""

    place, at_start, at_end = "path", -1.0, 1.0

    def floor(self, hurst: EitherArray, scales: TimeScales) -> EitherArray:
        """See `NoiseKind.floor`. At the Nyquist frequency its spectrum is 4, and fGn's about 1.6 (1 − H)."""
        log_finest = namespace(scales.finest).log(scales.finest)
        return 0.4 * (1 - hurst) * namespace(hurst).exp(2 * hurst * log_finest)

    def reach(self, hurst: EitherArray, scales: TimeScales) -> Reach:
        """See `NoiseKind.reach`. The factors are those that gave the smallest errors."""
        least = 0.6 * (1 - hurst) * scales.finest ** (2 * hurst)
        most = least * (1 + 0.1 * (scales.longest / scales.finest) ** (2 * hurst + 1))
        return Reach(least, most, slowest=most)


class ValueNoise(NoiseKind):
    """An independent error in each increment, for a stationary series whose values are those."""

    place, at_start, at_end = "increments", 0.0, 1.0

    def floor(self, hurst: EitherArray, scales: TimeScales) -> EitherArray:
        """See `NoiseKind.floor`. Below H = ½, fGn's spectrum is least at the lowest frequency."""
        exp, log = namespace(hurst).exp, namespace(scales.finest).log
        lowest = exp((1 - hurst) ** 2 * -log(scales.longest / scales.finest))
        return hurst * (1 - hurst) * lowest * exp(2 * hurst * log(scales.finest))

    def reach(self, hurst: EitherArray, scales: TimeScales) -> Reach:
        """See `NoiseKind.reach`. The powers of the length bound min(0, 2H − 1) and max(0, 2H − 1)."""
        steps = scales.longest / scales.finest
        level = (1 - hurst) * scales.finest ** (2 * hurst - 1)
        low_level = level * (hurst + 1 / steps)
        return Reach(
            least=low_level * steps ** -((1 - hurst) ** 2),
            most=2 * level * steps ** (hurst**2),
            slowest=low_level * steps ** (2 * hurst - 1),
        )


NOISE_KINDS: dict[str, NoiseKind] = {kind.place: kind for kind in (PathNoise(), ValueNoise())}


@dataclass(frozen=True)
class NoiseRatio(ShapeParameter):
    """ν, on the scale log(1 + ν / ν₀), which reaches ν = 0.

    ν₀ is the `floor`. The covariance is singular only where ν is below −ν₀, so on this scale it is smooth.
    """

    kind: NoiseKind
    signal: Kernel
    name = "ratio"
    nodes = 12
    smoothness = 3.0
    vanishes = True

    def floor(self, point: Point, scales: TimeScales) -> EitherArray:
        """Return ν₀, the ratio at which the largest error starts to matter."""
        return self.kind.floor(point.hurst, scales) / scales.loudest * self.signal.spectrum_share(point)

    def reach(self, point: Point, scales: TimeScales) -> Reach:
        """Return the values of ν between which the noise changes the shape of the signal's covariance."""
        share = self.signal.spectrum_share(point)
        return Reach(*(share * ratio for ratio in self.kind.reach(point.hurst, scales)))

    def depth(self, point: Point, scales: TimeScales) -> Floats:
        """Return how far log ν₀ lies below that of a plain path. Close times and unequal errors lower it."""
        plain = PathNoise().floor(point.hurst, TimeScales(1.0, 1.0))
        return namespace(plain).log(plain / self.floor(point, scales))

    def position(self, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.position`."""
        relative = point[self.name] / self.floor(point, scales)
        return namespace(relative).log1p(relative)

    def value(self, position: EitherArray, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.value`."""
        return self.floor(point, scales) * namespace(position).expm1(position)

    def limits(self, scales: TimeScales) -> tuple[float, float]:
        """See `Coordinate.limits`."""
        return 0.0, self.edges(scales)[-1] - MARGIN

    def on_boundary(self, point: Point, scales: TimeScales) -> Bools:
        """See `Coordinate.on_boundary`. No noise at all is an estimate like any other."""
        return self.position(point, scales) > self.limits(scales)[1] - _ALL_NOISE

    def scan(self, point: Point, scales: TimeScales) -> Floats:
        """See `ShapeParameter.scan`."""
        depth = self.depth(point, scales).clip(min=0)
        return _SCAN.copy() + _DEPTH_SHARES.copy() * depth  # JAX keeps an array in the precision it first had

    def edges(self, scales: TimeScales) -> Floats:
        """See `ShapeParameter.edges`. They reach further by the greatest `depth`."""
        return _edges(self, scales)

    @property
    def corners(self) -> Point:
        """Every combination of the bounds of the process's parameters. ν₀ is least at one of them."""
        parameters = self.signal.process.parameters
        bounds = np.meshgrid(*(parameter.bounds for parameter in parameters))
        return Point(zip((parameter.name for parameter in parameters), bounds, strict=True)).ravel()


@lru_cache(maxsize=64)
def _edges(ratio: NoiseRatio, scales: TimeScales) -> Floats:
    further = math.ceil(ratio.depth(ratio.corners, scales).max() / _FAR_WIDTH)
    return np.append(_EDGES, _EDGES[-1] + _FAR_WIDTH * np.arange(1, further + 1))


@dataclass(frozen=True)
class NoiseAmplitude(Coordinate):
    """asinh √(ν / ν₀), on which ν is integrated. Its default prior is half-Cauchy in √ν."""

    ratio: NoiseRatio
    name = NoiseRatio.name

    def position(self, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.position`."""
        relative = point[self.name] / self.ratio.floor(point, scales)
        return namespace(relative).arcsinh(relative**0.5)

    def value(self, position: EitherArray, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.value`."""
        return self.ratio.floor(point, scales) * namespace(position).sinh(position) ** 2

    def limits(self, scales: TimeScales) -> tuple[float, float]:
        """See `Coordinate.limits`."""
        return 0.0, math.asinh(math.sqrt(math.expm1(self.ratio.limits(scales)[1])))

    def log_prior(self, point: Point, scales: TimeScales) -> EitherArray:
        """Return the log-density of the default prior on this scale."""
        ratio = point[self.name]
        return namespace(ratio).log(
            2 / math.pi * (ratio + self.ratio.floor(point, scales)) ** 0.5 / (1 + ratio)
        )


@dataclass(frozen=True)
class TiedRatio(Coordinate):
    """log ν, up to the `largest`. Where the noise is known, it stands for the log of the scale."""

    largest: float
    name = NoiseRatio.name

    def position(self, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.position`."""
        return namespace(point[self.name]).log(point[self.name])

    def value(self, position: EitherArray, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.value`."""
        return namespace(position).exp(position)

    def limits(self, scales: TimeScales) -> tuple[float, float]:
        """See `Coordinate.limits`."""
        return _SMALLEST_LOG_RATIO, math.log(self.largest)

    def on_boundary(self, point: Point, scales: TimeScales) -> Bools:
        """See `Coordinate.on_boundary`."""
        return self.position(point, scales) > math.log(self.largest) - _ALL_NOISE


@dataclass(frozen=True)
class Noisy(Kernel):
    """A `signal`, plus ν times unit noise of some `kind`."""

    signal: Kernel
    kind: NoiseKind

    @lazy
    def noise(self) -> NoiseRatio:
        """See `Kernel.noise`."""
        return NoiseRatio(self.kind, self.signal)

    @property
    def noiseless(self) -> Kernel:
        """See `Kernel.noiseless`."""
        return self.signal

    @lazy
    def process(self) -> Process:
        """See `Kernel.process`."""
        return self.signal.process

    @lazy
    def parameters(self) -> tuple[ShapeParameter, ...]:
        """See `Kernel.parameters`."""
        return *self.signal.parameters, self.noise

    @lazy
    def on_grid(self) -> bool:
        """See `Kernel.on_grid`."""
        return self.signal.on_grid

    @lazy
    def exposure(self) -> float:
        """See `Kernel.exposure`."""
        return self.signal.exposure

    def displacement(self, lags: Floats, point: Point) -> Floats:
        """See `Kernel.displacement`."""
        return self.signal.displacement(lags, point) + _ratio(point)[..., None] * self.kind.variance(lags)

    def autocovariance(self, count: int, point: Point) -> Floats:
        """See `Kernel.autocovariance`."""
        row = self.signal.autocovariance(count, point)
        row[..., 0] += _ratio(point) * self.kind.variance(1.0)
        row[..., 1] += _ratio(point) * self.kind.neighbour_covariance
        return row

    def spectrum(self, omega: Floats, point: Point) -> Floats:
        """See `Kernel.spectrum`."""
        kind = self.kind
        own = (kind.at_start + kind.at_end) ** 2 - 4 * kind.neighbour_covariance * np.sin(omega / 2) ** 2
        return self.signal.spectrum(omega, point) + _ratio(point)[..., None] * own

    def exponential_weights(self, rule: RateRule, point: Point) -> Floats:
        """See `Kernel.exponential_weights`. The noise belongs to the last, which dies after one step."""
        weights = self.signal.exponential_weights(rule, point)
        weights[..., -1] += _ratio(point) * self.kind.neighbour_covariance
        return weights

    def span_covariance(self, spans: Spans, points: Point) -> Floats:
        """See `Kernel.span_covariance`."""
        return self.signal.span_covariance(spans, points)

    def pole(self, point: Point, scales: TimeScales) -> EitherArray:
        """See `Kernel.pole`. With ν₀ + ν taken out, T also levels off as the noise grows."""
        return self.noise.floor(point, scales) + _ratio(point)


def _ratio(point: Point) -> EitherArray:
    return point[NoiseRatio.name]
