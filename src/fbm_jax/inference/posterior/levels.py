"""The posterior's integral over each free shape parameter: its coordinate, its prior and its first window."""

import math
from abc import ABC, abstractmethod

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.posterior.priors import Density, Prior, ZeroDrift
from fbm_jax.inference.search import considered_range, span_of_twins
from fbm_jax.kernels.noise import NoiseAmplitude, NoiseRatio, TiedRatio
from fbm_jax.kernels.parameters import HURST, Point, ProcessParameter
from fbm_jax.likelihood.problem import Problem
from fbm_jax.numerics.quadrature import NODES

FIRST_RADIUS = 8.0  # standard errors
_SMALLEST_LOG_SHARE = -40.0  # of √ν


class Level(ABC):
    """One of the nested integrals. `point` has the parameters of the levels outside it, and those held.

    Attributes:
        name: That of its parameter in a `Point`.
        nodes: How many it takes.
    """

    name: str
    nodes = NODES

    def __init__(self, problem: Problem, prior: Prior) -> None:
        self._problem, self._prior = problem, prior

    @abstractmethod
    def moved(self, point: Point, x: Floats) -> Point:
        """Return the points with this parameter moved to the coordinate x."""

    @abstractmethod
    def log_prior(self, point: Point) -> Floats | float:
        """Return the prior's log-density in the coordinate, at points that have this parameter too."""

    @abstractmethod
    def limits(self, rows: Ints, point: Point) -> tuple[Floats | float, Floats | float]:
        """Return the range of the coordinate."""

    @abstractmethod
    def guess(self, rows: Ints, point: Point, mode: Point) -> tuple[Floats, Floats | float]:
        """Return the centre and the radius of a first window, given where the likelihood peaks."""


class ProcessLevel(Level):
    """A parameter of the process, on its own scale."""

    def __init__(self, problem: Problem, prior: Prior, parameter: ProcessParameter) -> None:
        super().__init__(problem, prior)
        self.parameter, self.name = parameter, parameter.name
        self._density = prior.density(parameter.name)

    def moved(self, point: Point, x: Floats) -> Point:
        """See `Level.moved`."""
        return point.moved(self.name, self.parameter.untransform(x))

    def log_prior(self, point: Point) -> Floats:
        """See `Level.log_prior`."""
        values = point[self.name]
        log_pdf = self._density.log_pdf if self._density else self.parameter.log_prior
        return log_pdf(values) + self.parameter.log_slope(values)

    def support(self, rows: Ints) -> Floats:
        """Return, in two rows, the values that count. A prior that leaves only H's twin mode gets that."""
        ends = (self._density.lower, self._density.upper) if self._density else self.parameter.domain
        allowed = np.array(ends)[:, None]
        lower, upper = limits = np.clip(allowed, *considered_range(self._problem, self.parameter)[:, rows])
        return np.where(lower < upper, limits, np.clip(allowed, *self.parameter.bounds))

    def limits(self, rows: Ints, point: Point) -> tuple[Floats, Floats]:
        """See `Level.limits`."""
        lower, upper = self.parameter.transform(self.support(rows))
        return lower, upper

    def guess(self, rows: Ints, point: Point, mode: Point) -> tuple[Floats, Floats | float]:
        """See `Level.guess`. A prior of the user's can move the posterior anywhere."""
        centre = self.parameter.transform(mode[self.name])
        if any(isinstance(self._prior[name], Density | ZeroDrift) for name in self._prior.given):
            return centre, np.inf
        error = self.parameter.rough_error(mode[self.name], self._problem.contrasts[rows])
        if self.parameter == HURST and self._problem.terms.lags:
            lowest, highest = HURST.transform(span_of_twins(self._problem)[:, rows])
            return (lowest + highest) / 2, (highest - lowest) / 2 + FIRST_RADIUS * error
        return centre, FIRST_RADIUS * error


class _NoiseLevel(Level):
    """ν under its default prior, on the scale of `NoiseAmplitude`."""

    def __init__(self, problem: Problem, prior: Prior) -> None:
        super().__init__(problem, prior)
        self._coordinate = NoiseAmplitude(problem.model.noise)
        self.name = self._coordinate.name

    def moved(self, point: Point, x: Floats) -> Point:
        return self._coordinate.moved(point, x, self._problem.scales)

    def log_prior(self, point: Point) -> Floats | float:
        return self._coordinate.log_prior(point, self._problem.scales)

    def limits(self, rows: Ints, point: Point) -> tuple[Floats | float, Floats | float]:
        return self._coordinate.limits(self._problem.scales)

    def guess(self, rows: Ints, point: Point, mode: Point) -> tuple[Floats, Floats | float]:
        centre = self._coordinate.position(point.moved(self.name, mode[self.name]), self._problem.scales)
        return centre, 2 * FIRST_RADIUS / np.sqrt(self._problem.contrasts[rows])


class _LogNoiseLevel(_NoiseLevel):
    """ν under a prior of the user's on the noise. That may span decades, so the coordinate is log √ν."""

    nodes = 2 * NODES  # the density of a logarithm has a long tail towards no noise

    def _floor(self, point: Point) -> Floats:
        return self._problem.model.noise.floor(point, self._problem.scales)

    def moved(self, point: Point, x: Floats) -> Point:
        return point.moved(self.name, np.exp(2 * x))

    def log_prior(self, point: Point) -> float:
        return 0.0  # this prior involves σ, so it is applied in the integral over σ

    def limits(self, rows: Ints, point: Point) -> tuple[Floats, Floats]:
        least_sd, most_sd = self._prior.log_support("sigma") - np.log(self._problem.sigma_unit(rows, point))
        least_noise, most_noise = self._prior.log_support("noise") - np.log(self._problem.units.noise[rows])
        largest = math.expm1(self._problem.model.noise.limits(self._problem.scales)[1])  # of ν / ν₀
        upper = np.minimum(most_noise - least_sd, np.log(self._floor(point) * largest) / 2)
        return np.minimum(np.maximum(least_noise - most_sd, _SMALLEST_LOG_SHARE), upper), upper

    def guess(self, rows: Ints, point: Point, mode: Point) -> tuple[Floats, Floats | float]:
        return np.log(np.sqrt(mode[self.name]) + 0.3 * np.sqrt(self._floor(point))), 2.0


class TiedLevel(Level):
    """Where the noise is known, ν as a coordinate for the scale: −½ log ν, which is the log step sd shifted.

    Quadrature has that integral apart. Importance sampling takes it with the others.
    """

    name = NoiseRatio.name

    def moved(self, point: Point, x: Floats) -> Point:
        """Return the points with ν moved to the coordinate x."""
        return point.moved(self.name, np.exp(-2 * x))

    def log_prior(self, point: Point) -> float:
        """Return 0, since the prior of the scale is applied with the likelihood."""
        return 0.0

    def limits(self, rows: Ints, point: Point) -> tuple[Floats, Floats]:
        """Return the range that the search and a prior on σ allow."""
        problem = self._problem
        least, most = -np.array(TiedRatio(problem.largest_ratio).limits(problem.scales))[::-1] / 2
        shift = np.log(problem.sigma_unit(rows, point) * problem.tied_noise[rows])
        lower, upper = np.clip(self._prior.log_support("sigma") - shift, least, most)
        return lower, upper

    def guess(self, rows: Ints, point: Point, mode: Point) -> tuple[Floats, Floats | float]:
        """Return the coordinate at the mode, and the radius of a first window."""
        return -np.log(mode[self.name]) / 2, FIRST_RADIUS / np.sqrt(self._problem.contrasts[rows])


def levels_of(problem: Problem, prior: Prior, outermost: str | None = None) -> list[Level]:
    """Return a level for each free parameter, in the kernel's order but for one that is `outermost`."""
    free = sorted(problem.model.free, key=lambda parameter: parameter.name != outermost)
    noise_level = _LogNoiseLevel if "noise" in prior else _NoiseLevel
    return [
        ProcessLevel(problem, prior, one)
        if isinstance(one, ProcessParameter)
        else noise_level(problem, prior)
        for one in free
    ]
