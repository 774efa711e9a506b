"""Priors as quadrature needs them: NumPy functions, with no sampler behind them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import log_ndtr, voigt_profile

from fbm_jax.arrays import Floats, pieces
from fbm_jax.numerics.distributions import LOG_2PI
from fbm_jax.numerics.quadrature import normalise, rule
from fbm_jax.series.parameter_names import Parameter

LANDMARK_SCORES = np.arange(-8, 9) / 2  # the z-scores of the quantiles that outline a prior
_BREAKS = np.array([-8.0, -5.5, -3.5, -1.75, 0.0, 1.75, 3.5, 5.5, 8.0])  # in standard deviations
_EDGE_BREAKS = np.array([0.0, 1.5, 4.0, 9.0, 20.0])  # in e-foldings of a tail that a bound cuts
_PANEL_NODES = 5
_LINES_AT_ONCE = 2048
_SLOWEST_RATE = 0.1  # over the span


@dataclass(frozen=True)
class Density:
    """A prior on one parameter, in the user's units.

    Attributes:
        log_pdf: Its log-density.
        lower: The lower end of its support.
        upper: The upper end.
        landmarks: Its quantiles at `LANDMARK_SCORES`. Empty if it is flat.
        normal: Its mean and standard deviation, if it is a normal distribution.
        proper: Whether it integrates to one.
        is_default: Whether it is the library's own.
    """

    log_pdf: Callable[[Floats], Floats]
    lower: float
    upper: float
    landmarks: Floats
    normal: tuple[float, float] | None = None
    proper: bool = True
    is_default: bool = False

    def times(self, factor: float) -> "Density":
        """Return the prior of the parameter times a positive factor."""
        return replace(
            self,
            log_pdf=partial(_of_multiple, self.log_pdf, factor),
            lower=factor * self.lower,
            upper=factor * self.upper,
            landmarks=factor * self.landmarks,
            normal=None,
        )

    @property
    def bulk(self) -> tuple[float, float]:
        """The centre and spread of a normal distribution of about the same shape."""
        if not len(self.landmarks):
            return 0.0, np.inf
        below, middle, above = np.interp([-1, 0, 1], LANDMARK_SCORES, self.landmarks)
        return middle, (above - below) / 2

    def atoms(self, mean: Floats, sd: Floats, below: Floats | float = np.inf) -> tuple[Floats, Floats]:
        """Return points and log weights, on a new last axis, for this prior times a normal density.

        The panels follow the normal, the prior, their product and the bounds, so that either
        factor may be the narrower, or lie far out in the other's tail.
        """
        mean, sd = mean[..., None], sd[..., None]
        top = np.maximum(np.minimum(self.upper, np.asarray(below)[..., None]), self.lower)
        centre, spread = self.bulk
        pull = 1 / (1 + (spread / sd) ** 2)
        between, narrower = mean + pull * (centre - mean), sd * np.sqrt(1 - pull)
        nearest = np.clip(between, self.lower, top)
        fold = narrower * np.sign(nearest - between) / np.maximum(abs(nearest - between) / narrower, 1)
        landmarks = np.broadcast_to(self.landmarks, (*mean.shape[:-1], len(self.landmarks)))
        marks = [mean + sd * _BREAKS, between + narrower * _BREAKS, nearest + fold * _EDGE_BREAKS, landmarks]
        breaks = np.sort(np.clip(np.concatenate(marks, axis=-1), self.lower, top), axis=-1)
        widths = np.diff(breaks)[..., None]
        nodes, weights = rule(_PANEL_NODES)
        points = (breaks[..., :-1, None] + widths * nodes).reshape(*mean.shape[:-1], -1)
        sizes = (widths * weights).reshape(points.shape)
        log_weights = np.log(np.maximum(sizes, 1e-300)) + _normal_log_pdf(points, mean, sd)
        return points, np.where(sizes > 0, log_weights + self.log_pdf(points), -np.inf)

    def log_overlap(self, mean: Floats, sd: Floats, below: Floats | float = np.inf) -> Floats:
        """Return the log of the integral, up to `below`, of this prior times a normal density."""
        if self.normal is not None:
            centre, spread = self.normal
            total = np.hypot(sd, spread)
            z = (below - mean - (sd / total) ** 2 * (centre - mean)) / (sd * (spread / total))
            return _normal_log_pdf(mean, centre, total) + log_ndtr(z)
        if not len(self.landmarks):
            inside = np.clip(0.0, self.lower, self.upper) if np.isinf(self.upper - self.lower) else self.lower
            level = self.log_pdf(np.array([np.nextafter(inside, self.upper)]))[0]
            top = np.clip(below, self.lower, self.upper)
            return level + _log_normal_mass((self.lower - mean) / sd, (top - mean) / sd)
        lines = np.array(np.broadcast_arrays(mean, sd, below))
        flat = lines.reshape(3, -1)
        parts = [
            normalise(self.atoms(*flat[:, some])[1])[0] for some in pieces(flat.shape[1], _LINES_AT_ONCE)
        ]
        return np.concatenate(parts).reshape(lines.shape[1:])


class CauchyDrift:
    """Jeffreys' prior for a test: the drift over one step is Cauchy, in units of that step's sd."""

    proper = True

    @staticmethod
    def log_overlap(mean: Floats, sd: Floats, width: Floats) -> Floats:
        """Return the log of the integral of this prior, of half-width `width`, times a normal density."""
        return np.log(voigt_profile(mean / width, sd / width, 1.0) / width)


class ZeroDrift:
    """All the mass at μ = 0, for a model without drift whose regression still needs its constant."""

    proper = True

    @staticmethod
    def log_overlap(mean: Floats, sd: Floats) -> Floats:
        """Return the log of the integral of this prior times a normal density."""
        return _normal_log_pdf(mean, 0.0, sd)


class Prior(dict[Parameter, Density | CauchyDrift | ZeroDrift]):
    """Independent priors by name. Any other parameter gets the default, which docs/bayes.md describes."""

    @property
    def given(self) -> list[Parameter]:
        """The parameters whose priors are not the defaults."""
        return [name for name, prior in self.items() if not (isinstance(prior, Density) and prior.is_default)]

    def density(self, name: Parameter) -> Density | None:
        """Return a parameter's prior if the user gave it."""
        prior = self.get(name)
        return prior if isinstance(prior, Density) else None

    def log_pdf_of_log(self, name: Parameter, log_value: Floats) -> Floats | float:
        """Return the log-density of a scale's logarithm. By default it is flat."""
        density = self.density(name)
        return density.log_pdf(np.exp(log_value)) + log_value if density else 0.0

    def log_support(self, name: Parameter) -> Floats:
        """Return the limits of a scale's logarithm in a column."""
        density = self.density(name)
        with np.errstate(divide="ignore"):
            return np.log([density.lower, density.upper] if density else [0.0, np.inf])[:, None]


def rate_prior(span: float) -> Density:
    """Return the default prior on a rate of reversion for each step, for series that last so many steps."""
    lower = _SLOWEST_RATE / span
    return Density(partial(_log_uniform, -np.log(lower)), lower, 1.0, np.empty(0), is_default=True)


def _log_uniform(log_range: float, x: Floats) -> Floats:
    return -np.log(x * log_range)


def _of_multiple(log_pdf: Callable[[Floats], Floats], factor: float, x: Floats) -> Floats:
    return log_pdf(x / factor) - np.log(factor)


def _normal_log_pdf(x: Floats, mean: Floats | float, sd: Floats) -> Floats:
    return -0.5 * (LOG_2PI + ((x - mean) / sd) ** 2) - np.log(sd)


def _log_normal_mass(lower: Floats, upper: Floats) -> Floats:
    """Return log(Φ(upper) − Φ(lower)), from whichever tail keeps the digits."""
    flip = lower > 0
    near, far = log_ndtr(np.where(flip, -lower, upper)), log_ndtr(np.where(flip, -upper, lower))
    with np.errstate(divide="ignore", invalid="ignore"):  # an empty interval has no mass
        return np.where(upper > lower, near + np.log(-np.expm1(far - near)), -np.inf)
