"""The covariance model: what the process and its measurement are, and which of their parameters are free.

Increments have the covariance s² T, where s is the standard deviation of one step of the process.
The mean and s have closed forms. T depends on the two shape parameters, which must be searched for:

    T = (that of unit fBm with exponent H, perhaps blurred) + ν × (that of unit noise)

Solvers read T from here, in whichever form suits them. Statistics reads only `free` and `tied`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fbm_jax.arrays import Array, Bools, Floats, Ints
from fbm_jax.kernels import blur, fractional
from fbm_jax.kernels.noise import Noise, PathNoise
from fbm_jax.kernels.sampling import circulant_amplitudes, circulant_noise, embedding_size
from fbm_jax.kernels.spans import SpanCovariance
from fbm_jax.kernels.spectrum import spectral_density
from fbm_jax.kernels.time_scales import TimeScales

ShapeParameter: TypeAlias = Literal["hurst", "ratio"]
SHAPE_PARAMETERS: tuple[ShapeParameter, ...] = ("hurst", "ratio")


class Point(NamedTuple):
    """Values of the shape parameters, in arrays of one shape: H, and the noise's variance over s²."""

    hurst: Floats
    ratio: Floats

    @classmethod
    def at(cls, hurst: Floats | float) -> "Point":
        """Return the points with ν = 0."""
        return cls(np.asarray(hurst), np.zeros(np.shape(hurst)))

    def map(self, function: Callable[[Floats], Floats]) -> "Point":
        """Do the same to each array."""
        return Point(function(self.hurst), function(self.ratio))

    def ravel(self) -> "Point":
        """Flatten each array."""
        return Point(self.hurst.ravel(), self.ratio.ravel())

    def take(self, index: int | slice | Ints | Bools | tuple[Ints | slice | int | None, ...]) -> "Point":
        """Index each array."""
        return Point(self.hurst[index], self.ratio[index])


@dataclass(frozen=True)
class CovarianceModel:
    """fBm, seen through blur and noise. Exact measurements have ν held at 0.

    Attributes:
        free: The shape parameters that are estimated. The others are held at known values, or tied.
        tied: Whether ν moves with s, because the noise's own standard deviation is known.
        noise: The kind of noise.
        exposure: The share of a step over which each value is averaged. With any, spans must lie on a grid.
    """

    free: tuple[ShapeParameter, ...] = ("hurst",)
    tied: bool = False
    noise: Noise = field(default_factory=PathNoise)
    exposure: float = 0.0

    @property
    def varying(self) -> tuple[ShapeParameter, ...]:
        """The shape parameters that are not held, which a search must move."""
        return (*self.free, "ratio") if self.tied else self.free

    @property
    def is_plain(self) -> bool:
        """Whether H is estimated, and nothing else shapes T."""
        return self.varying == ("hurst",) and not self.exposure

    def holding(self, name: ShapeParameter) -> "CovarianceModel":
        """Return the model in which a free parameter is held."""
        return replace(self, free=tuple(other for other in self.free if other != name))

    def freeing(self, name: ShapeParameter) -> "CovarianceModel":
        """Return the model in which a held parameter is free."""
        return replace(self, free=tuple(other for other in SHAPE_PARAMETERS if other in (name, *self.free)))

    def tying(self) -> "CovarianceModel":
        """Return the model in which ν is tied."""
        return replace(self.holding("ratio"), tied=True)

    def floor(self, hurst: Array, scales: TimeScales) -> Array:
        """Return ν₀, the ratio at which the largest error starts to matter."""
        floor = self.noise.floor(hurst, scales) / scales.loudest
        return floor * blur.least_share(hurst, self.exposure) if self.exposure else floor

    def variance(self, steps: Floats | float, point: Point) -> Floats:
        """Return the variance of an increment over so many steps: the mean squared displacement."""
        sharp = steps ** (2 * point.hurst) + point.ratio * self.noise.variance(steps)
        return sharp + blur.variance_change(steps, point.hurst, self.exposure) if self.exposure else sharp

    def span_covariance(self, spans: SpanCovariance, hurst: Floats) -> Floats:
        """Return for each H a matrix whose lower triangle is the spans' covariance without the noise."""
        matrices = spans.at(hurst)
        if self.exposure:
            matrices += spans.second_difference(
                blur.excess(spans.distances, hurst[:, None], self.exposure) / 2
            )
        return matrices

    def autocovariance(self, count: int, point: Point) -> Floats:
        """Return the first `count` ≥ 2 entries of T's first row, for unit steps, on a new last axis."""
        row = fractional.autocovariance(count, point.hurst)
        if self.exposure:
            row += blur.autocovariance_change(count, point.hurst, self.exposure)
        row[..., 0] += point.ratio * self.noise.variance(1.0)
        row[..., 1] += point.ratio * self.noise.neighbour_covariance
        return row

    def spectrum(self, omega: Floats, point: Point) -> Floats:
        """Return the spectrum of unit steps at the frequencies `omega`, on a new last axis."""
        sharp = spectral_density(omega, point.hurst) + point.ratio[..., None] * self.noise.spectrum(omega)
        return sharp + blur.spectrum_change(omega, point.hurst, self.exposure) if self.exposure else sharp

    def exponential_weights(self, rule: fractional.RateRule, point: Point) -> Floats:
        """Return the autocovariance past lag 0 as a mixture of exponentials, on a new last axis."""
        weights = fractional.exponential_weights(rule, point.hurst)
        if self.exposure:
            weights += blur.weight_changes(rule, point.hurst, self.exposure)
        weights[..., -1] += point.ratio * self.noise.neighbour_covariance  # that one dies after a step
        return weights

    def amplitudes(self, half: int, hurst: Floats) -> Floats:
        """Return `circulant_amplitudes` of the process without the noise."""
        return circulant_amplitudes(self.autocovariance(half + 1, Point.at(hurst)))

    def draw(self, steps: int, point: Point, rng: np.random.Generator) -> Floats:
        """Return consecutive unit steps with the covariance T at one point."""
        half = embedding_size(steps)
        normals = rng.standard_normal(2 * half + 2).view(complex)
        process = circulant_noise(self.amplitudes(half, point.hurst), normals, steps)
        return process + np.sqrt(point.ratio) * self.noise.draw(steps, rng)
