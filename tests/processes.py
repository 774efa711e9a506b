"""Every kernel of the conformance suite, beside its own D(t) in high precision.

Two processes exist only here. They have more shape parameters than any that the library offers.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import mpmath
import numpy as np
import reference

from fbm_jax.arrays import namespace
from fbm_jax.kernels.arfima import ARFIMA
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.kernel import Process
from fbm_jax.kernels.parameters import HURST, Point, ProcessParameter


class Positive(ProcessParameter):
    """A parameter on a log scale, with a log-uniform prior."""

    domain = (0.0, math.inf)

    def transform(self, value):
        return namespace(value).log(value)

    def untransform(self, position):
        return namespace(position).exp(position)

    def log_slope(self, value):
        return namespace(value).log(value)

    def log_prior(self, value):
        return -self.log_slope(value) - math.log(math.log(self.bounds[1] / self.bounds[0]))


@dataclass(frozen=True)
class TwoPowers(Process):
    """The sum of two fBms: D(t) = (t^(2H) + level × t^(2 rough)) / (1 + level)."""

    name, title = "two_powers", "Two power laws"
    parameters = HURST, Positive("level", (0.1, 10.0)), ProcessParameter("rough", (0.05, 0.3))

    def _mixed(self, method, argument, point):
        level, rough = point["level"][..., None], point.get("rough", 0 * point.hurst + 0.1)
        return (method(argument, point) + level * method(argument, Point(hurst=rough))) / (1 + level)

    def displacement(self, lags, point):
        return self._mixed(FBM.displacement, lags, point)

    def spectrum(self, omega, point):
        return self._mixed(FBM.spectrum, omega, point)

    def rate_density(self, log_rates, point):
        return self._mixed(FBM.rate_density, log_rates, point)

    def rate_weights(self, rule, point):
        return self._mixed(FBM.rate_weights, rule, point)


class RoughFloor(TwoPowers):
    """The same with `rough` fixed at 0.1, so that a table holds it."""

    name, title = "rough_floor", "A power law on a rough floor"
    parameters = TwoPowers.parameters[:2]


def two_powers(lag, hurst, level, rough=0.1, exposure=0):
    return (reference.msd(lag, hurst, exposure) + level * reference.msd(lag, rough, exposure)) / (1 + level)


def arfima(lag, hurst, exposure=0):
    """The variance of a sum of so many steps, over that of one (Hosking, 1996)."""
    d = mpmath.mpf(hurst) - 0.5
    sums = [mpmath.rf(k - d, 1 + 2 * d) - mpmath.gamma(1 + d) * mpmath.rgamma(-d) for k in (lag, 1)]
    return sums[0] / sums[1] if lag else 0


def arfima_variance(hurst):
    """That of one step, for innovations of variance 1 (Hosking, 1981)."""
    return math.gamma(2 - 2 * hurst) / math.gamma(1.5 - hurst) ** 2


class Case(NamedTuple):
    """A process, its D(t), values of its parameters, and the variance of a unit step at σ = 1."""

    process: Process
    displacement: object
    truth: dict
    step_variance: object = lambda hurst: 1.0

    def covariance(self, spans, values, exposure=0):
        """Return that of the increments over some spans, for D(1) = 1."""
        values = {name: float(values[name]) for name in self.truth}
        return reference.covariance_of(spans, lambda lag: self.displacement(lag, **values, exposure=exposure))

    def point(self, **changes):
        return Point({name: np.array(value) for name, value in (self.truth | changes).items()})


CASES = {
    case.process.name: case
    for case in [
        Case(FBM, reference.msd, {"hurst": 0.8}),
        Case(ARFIMA, arfima, {"hurst": 0.8}, arfima_variance),
        Case(RoughFloor(), two_powers, {"hurst": 0.85, "level": 2.0}),
        Case(TwoPowers(), two_powers, {"hurst": 0.85, "level": 2.0, "rough": 0.15}),
    ]
}
