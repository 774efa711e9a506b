"""The terms of a series' mean, and where each one's coefficients are."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.caching import lazy

Term: TypeAlias = Literal["mu", "trend", "seasonal", "beta", "shifts", "ar", "ma"]
TERMS: tuple[Term, ...] = get_args(Term)  # in the order of the design's columns
SEVERAL: tuple[Term, ...] = TERMS[2:]  # these have an axis for their coefficients
SIDES: tuple[Term, ...] = ("ar", "ma")  # of a filter


class Wave(NamedTuple):
    """cos(2πt / period) or its sine, with t in units of time from a series' first row."""

    shape: Literal["cos", "sin"]
    period: float


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What the increments are regressed on, and the filter that their errors pass.

    Attributes:
        drift: Whether μ is free.
        trend: Whether a stationary series has a linear trend.
        periods: The periods of its cycles, as they were given.
        waves: The cycles' harmonics.
        covariates: The names of exog's columns.
        shifts: The number of jumps in the level.
        lags: The number of earlier increments that are regressors.
        arma: The orders of an exact filter. Its coefficients are reported as the others are, but they have
            no columns: they shape the covariance.
    """

    drift: bool = True
    trend: bool = False
    periods: tuple[float, ...] = ()
    waves: tuple[Wave, ...] = ()
    covariates: tuple[str, ...] = ()
    shifts: int = 0
    lags: int = 0
    arma: tuple[int, int] = (0, 0)

    @lazy
    def _widths(self) -> tuple[int, ...]:
        return (
            int(self.drift),
            int(self.trend),
            len(self.waves),
            len(self.covariates),
            self.shifts,
            self.lags,
            0,
        )

    @lazy
    def count(self) -> int:
        """How many columns the regression has."""
        return sum(self._widths)

    @property
    def names(self) -> tuple[Term, ...]:
        """The terms that have at least one coefficient."""
        widths = (*self._widths[:-2], *self.orders)
        return tuple(name for name, width in zip(TERMS, widths, strict=True) if width)

    @property
    def orders(self) -> tuple[int, int]:
        """How many AR coefficients there are, as regressors or in a filter, and how many MA coefficients."""
        return max(self.lags, self.arma[0]), self.arma[1]

    @property
    def has_short_memory(self) -> bool:
        """Whether there are lags or a filter."""
        return any(self.orders)

    def in_filter(self, name: str) -> bool:
        """Return whether a term's coefficients are those of the exact filter."""
        return name in SIDES and any(self.arma)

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
        if name == "beta":
            return list(self.covariates)
        count = self.shifts if name == "shifts" else self.orders[SIDES.index(name)]
        return [str(i + 1) for i in range(count)]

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
