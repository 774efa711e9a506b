"""The kinds of white measurement noise. Each is described for unit variance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from fbm_jax.arrays import Array, Floats, namespace
from fbm_jax.kernels.time_scales import TimeScales


@dataclass(frozen=True)
class Noise(ABC):
    """A step gains `at_start` times the error at its start, and `at_end` times the error at its end.

    Solvers cache their algebra by the model. So a kind that has settings must be a frozen dataclass too.
    """

    place: ClassVar[Literal["path", "increments"]]  # what users call it
    at_start: ClassVar[float]
    at_end: ClassVar[float]

    @abstractmethod
    def floor(self, hurst: Array, scales: TimeScales) -> Array:
        """Return the noise ratio ν₀ at which this noise starts to matter beside unit fGn.

        It should be about the least ratio of their spectra. The covariance is then singular only
        where ν is below −ν₀, and the likelihood is smooth in log(1 + ν / ν₀).
        """

    @property
    def neighbour_covariance(self) -> float:
        """The covariance of two increments that meet. Those further apart have none."""
        return self.at_start * self.at_end

    def variance(self, steps: Floats | float) -> Floats | float:
        """Return the variance that it adds to an increment over so many steps."""
        return steps * (self.at_start + self.at_end) ** 2 - 2 * self.neighbour_covariance

    def bands(self, spans: Floats, errors: Floats | None) -> tuple[Floats, Floats]:
        """Return the variance that it adds to each of some spans, and each one's covariance with the next.

        `errors` are the standard deviations at their starts and ends. Without them all are 1.
        """
        starts, ends = spans
        neighbours = self.neighbour_covariance * np.append(starts[1:] == ends[:-1], False)
        if errors is None:
            return np.asarray(self.variance(ends - starts)), neighbours
        return np.square([self.at_start, self.at_end]) @ errors**2, neighbours * errors[1] ** 2

    def spectrum(self, omega: Floats) -> Floats:
        """Return its share of the spectrum of unit steps."""
        return (self.at_start + self.at_end) ** 2 - 4 * self.neighbour_covariance * np.sin(omega / 2) ** 2

    def draw(self, steps: int, rng: np.random.Generator) -> Floats:
        """Return its share of consecutive steps."""
        errors = rng.standard_normal(steps + 1)
        return self.at_start * errors[:-1] + self.at_end * errors[1:]


class PathNoise(Noise):
    """An independent error in each value of the path."""

    place, at_start, at_end = "path", -1.0, 1.0

    def floor(self, hurst: Array, scales: TimeScales) -> Array:
        """See `Noise.floor`. At the Nyquist frequency its spectrum is 4, and fGn's at least 1.6 (1 − H)."""
        log_finest = namespace(scales.finest).log(scales.finest)
        return 0.4 * (1 - hurst) * namespace(hurst).exp(2 * hurst * log_finest)


class ValueNoise(Noise):
    """An independent error in each increment, for a stationary series whose values are those."""

    place, at_start, at_end = "increments", 0.0, 1.0

    def floor(self, hurst: Array, scales: TimeScales) -> Array:
        """See `Noise.floor`. Below H = ½, fGn's spectrum is least at the lowest frequency."""
        xp, logs = namespace(hurst), namespace(scales.finest).log
        lowest = xp.exp((1 - hurst) ** 2 * -logs(scales.longest / scales.finest))
        return hurst * (1 - hurst) * lowest * xp.exp(2 * hurst * logs(scales.finest))
