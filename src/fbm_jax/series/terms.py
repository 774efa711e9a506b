"""The terms of a series' mean, and where each one's coefficients are."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.caching import lazy

Term: TypeAlias = Literal["mu", "trend", "seasonal", "beta", "ar"]
TERMS: tuple[Term, ...] = get_args(Term)  # in the order of the design's columns
SEVERAL: tuple[Term, ...] = ("seasonal", "beta", "ar")  # these have an axis for their coefficients


class Wave(NamedTuple):
    """cos(2πt / period) or its sine, with t in units of time from a series' first row."""

    shape: Literal["cos", "sin"]
    period: float


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What the increments are regressed on.

    Attributes:
        drift: Whether μ is free.
        trend: Whether a stationary series has a linear trend.
        periods: The periods of its cycles, as they were given.
        waves: The cycles' harmonics.
        covariates: The names of exog's columns.
        lags: The number of autoregressive terms.
    """

    drift: bool = True
    trend: bool = False
    periods: tuple[float, ...] = ()
    waves: tuple[Wave, ...] = ()
    covariates: tuple[str, ...] = ()
    lags: int = 0

    @lazy
    def _widths(self) -> tuple[int, ...]:
        return int(self.drift), int(self.trend), len(self.waves), len(self.covariates), self.lags

    @lazy
    def count(self) -> int:
        """How many coefficients there are."""
        return sum(self._widths)

    @property
    def names(self) -> tuple[Term, ...]:
        """The terms that have at least one coefficient."""
        return tuple(name for name, width in zip(TERMS, self._widths, strict=True) if width)

    @property
    def drift_alone(self) -> bool:
        """Whether the mean has no term besides the drift."""
        return self.count == self.drift

    @property
    def clocked(self) -> int:
        """How many of the first columns are functions of time alone."""
        return self.drift + self.trend + len(self.waves)

    def columns(self, name: str) -> int | slice:
        """Return where a term is among the coefficients."""
        place = TERMS.index(name)
        first = sum(self._widths[:place])
        return slice(first, first + self._widths[place]) if name in SEVERAL else first

    def suffixes(self, name: str) -> list[str]:
        """Return what tells a term's several coefficients apart."""
        if name == "seasonal":
            return [f"{wave.shape}_{wave.period:g}" for wave in self.waves]
        return list(self.covariates) if name == "beta" else [str(lag + 1) for lag in range(self.lags)]

    def labels(self, name: str) -> list[str]:
        """Return what tables call a term's coefficients."""
        return [f"{name}_{suffix}" for suffix in self.suffixes(name)] if name in SEVERAL else [name]

    def of_time(self, spans: Floats, step: float, is_path: bool) -> Floats:
        """Return the trend's and the waves' columns for some values.

        `spans` are the values' steps, as starts and ends. The first row's step runs from −1 to 0.
        """
        starts, ends = spans[..., None]
        cycles = np.array([step / wave.period for wave in self.waves])  # in a step
        phases = np.array([0.25 if wave.shape == "sin" else 0.0 for wave in self.waves])  # in cycles
        if is_path:
            return np.cos(2 * np.pi * (ends * cycles - phases))
        # An increment that is longer or shorter than a step gathers the mean over its span.
        lengths = ends - starts
        times = (starts + ends + 1) / 2
        waves = np.cos(2 * np.pi * (times * cycles - phases)) * np.sinc(lengths * cycles) / np.sinc(cycles)
        return lengths * np.hstack([times * step, waves] if self.trend else [waves])

    def delay(self, steps: Floats) -> Floats:
        """Return the matrix that takes a mean's `clocked` coefficients to those of the mean a step earlier.

        There is one matrix for each length of a step in `steps`.
        """
        matrix = np.tile(np.eye(self.clocked), (*steps.shape, 1, 1))
        if self.drift and self.trend:
            matrix[..., 0, 1] = -1
        for j, wave in enumerate(self.waves, start=self.drift + self.trend):
            angle = 2 * np.pi * steps / wave.period
            matrix[..., j, j] = np.cos(angle)
            if wave.shape == "sin":  # it follows its cosine
                matrix[..., j - 1, j], matrix[..., j, j - 1] = -np.sin(angle), np.sin(angle)
        return matrix
