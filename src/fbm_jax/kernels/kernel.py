"""What a kernel is: the covariance T of a process's increments, in each form that a solver needs.

The increments have the covariance s² T, where s is the standard deviation of one step of the process.
A `Process` says what moves. Blur and noise wrap it, and say how it is measured.
Time is counted in steps. Each method takes a `Point` of any shape, and adds its own axes after that.
The library's noiseless kernels take JAX's arrays in the `Point` of `displacement` and `autocovariance`.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fbm_jax.arrays import EitherArray, Floats
from fbm_jax.kernels.parameters import Point, ProcessParameter, ShapeParameter, TimeScales
from fbm_jax.kernels.rates import RateRule
from fbm_jax.kernels.spans import Spans
from fbm_jax.kernels.tracing import like, product

if TYPE_CHECKING:
    from fbm_jax.kernels.noise import NoiseRatio


class Kernel(ABC):
    """A process with stationary increments, as it is measured.

    Solvers cache their algebra by the kernel, so each is a frozen dataclass.

    Attributes:
        process: What is measured.
        parameters: The shape parameters: H, then any others of the process, then the noise's.
        on_grid: Whether it is defined only at whole steps.
        exposure: The share of a step over which each value is averaged.
        noise: The parameter of the measurement noise, if there is any.
    """

    process: "Process"
    parameters: tuple[ShapeParameter, ...]
    on_grid: bool = False
    exposure: float = 0.0
    noise: "NoiseRatio | None" = None

    @property
    def noiseless(self) -> "Kernel":
        """The kernel without the measurement noise."""
        return self

    @abstractmethod
    def displacement(self, lags: Floats, point: Point) -> Floats:
        """Return the mean squared displacement D at each of some positive lags."""

    @abstractmethod
    def autocovariance(self, count: int, point: Point) -> Floats:
        """Return γ(0), …, γ(count − 1) of unit steps, for a count of at least 2."""

    @abstractmethod
    def spectrum(self, omega: Floats, point: Point) -> Floats:
        """Return the spectrum of unit steps at each frequency. That of unit white noise is 1."""

    @abstractmethod
    def exponential_weights(self, rule: RateRule, point: Point) -> Floats:
        """Return the weight of each of the rule's distinct rates."""

    @abstractmethod
    def span_covariance(self, spans: Spans, points: Point) -> Floats:
        """Return for each of a list of points a matrix whose lower triangle is the spans' covariance.

        It leaves out the noise, which may differ from one value to the next.
        """

    def spectrum_share(self, point: Point) -> EitherArray:
        """Return roughly what share of fGn's spectrum at the same H is left at the Nyquist frequency.

        It sets the scale on which the noise is tabulated. One that is too small only costs time, but one
        that is several times too large spoils the table. This default compares the variances of the steps'
        second differences. It stays below 1 without a kink, which a table could not follow.
        """
        lags, weights = np.array([1.0, 2.0, 3.0]), np.array([15.0, -6.0, 1.0])
        own = product(self.displacement(lags, point), weights)
        of_fgn = product(like(own, lags) ** (2 * point.hurst[..., None]), weights)
        return own / (own + of_fgn)

    def pole(self, point: Point, scales: TimeScales) -> EitherArray:
        """Return the factor of T that a table takes out, so that the rest is smooth up to H = 1.

        There all steps become equal, and what they have besides shrinks like 1 − H.
        """
        return 1 - point.hurst


class Process(Kernel):
    """A process that is measured exactly. It is scaled so that D(1) = 1.

    A subclass gives `displacement`, `spectrum` and `rate_density`. The rest follows from those, and is
    overridden only to keep more digits. One whose density is not smooth gives `rate_weights` and
    `slow_weight` instead.

    Attributes:
        name: The value of the `process` option that asks for it.
        title: What a summary calls it.
        shows_d: Whether tables have d = H − ½ beside H.
        needs_fine_rates: Whether its density of rates has a spike, which only a finer rule can follow.
        embeds: Whether its steps' circulant embedding is known to be exact, so that an FFT may draw them.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    parameters: tuple[ProcessParameter, ...]
    shows_d: ClassVar[bool] = False
    needs_fine_rates: ClassVar[bool] = False
    embeds: ClassVar[bool] = True

    @property
    def process(self) -> "Process":  # type: ignore[override]
        """See `Kernel.process`."""
        return self

    def parameter(self, name: str) -> ProcessParameter:
        """Return a shape parameter by its name."""
        return next(parameter for parameter in self.parameters if parameter.name == name)

    def rate_density(self, log_rates: Floats, point: Point) -> Floats:
        """Return a(λ), for which the velocity's autocovariance D″(t) / 2 is ∫ a(λ) e^(−λt) d log λ."""
        raise NotImplementedError(f"{type(self).__name__} has no smooth density of rates.")

    def step_sd(self, step: EitherArray, point: Point) -> EitherArray:
        """Return the standard deviation of a step that lasts so long, at σ = 1. NUTS traces this."""
        return step**point.hurst

    def autocovariance(self, count: int, point: Point) -> Floats:
        """See `Kernel.autocovariance`. It is half the second difference of D."""
        positive = self.displacement(np.arange(1.0, count + 1), point)
        first = positive[..., :1]
        return np.diff(np.concatenate([first, 0 * first, positive], axis=-1), 2) / 2

    def span_covariance(self, spans: Spans, points: Point) -> Floats:
        """See `Kernel.span_covariance`."""
        return spans.covariance(self.displacement(spans.distances, points))

    def rate_weights(self, rule: RateRule, point: Point) -> Floats:
        """Return the weight of each of the rule's rates. The last has that of all faster ones too."""
        density = self.rate_density(rule.log_rates, point)
        return density * like(density, rule.widths * np.exp(-2 * rule.log_rates))

    def slow_weight(self, rule: RateRule, point: Point) -> Floats:
        """Return the joint weight of all rates below the rule's. Two spans get it times both lengths."""
        return product(self.rate_density(rule.slow_log_rates, point), rule.slow_widths)

    def exponential_weights(self, rule: RateRule, point: Point) -> Floats:
        """See `Kernel.exponential_weights`."""
        weights = self.rate_weights(rule, point)
        weights[..., rule.distinct - 1] += weights[..., rule.distinct :].sum(axis=-1)
        return weights[..., : rule.distinct]
