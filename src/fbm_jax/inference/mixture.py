"""Weighted values of one or two shape parameters, over which confidence limits mix. It runs on JAX too.

The weights are the restricted likelihood times the default priors. Each parameter has equally spaced nodes,
and the second has its own for each node of the first, so that they follow a ridge.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fbm_jax.arrays import EitherArray, Ints, namespace
from fbm_jax.kernels.noise import NoiseAmplitude
from fbm_jax.kernels.parameters import Chart, Coordinate, Point, ProcessParameter
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.problem import Likelihood
from fbm_jax.numerics.trapezoid import Limits, Window, find_window, nodes_in, roughness

USUAL_LEVEL = 0.95  # lower levels share its nodes
_ROUGHEST = 0.9  # nodes may be nearly a standard deviation apart
_ONE_POINT = np.array([0.25, 0.5, 0.25], np.float32)  # if nothing varies, a rule of three equal nodes
_ONE_STEP = np.ones(1)
_NOISE_ERROR = 3.0  # about that of the noise's coordinate, times the root of the degrees of freedom


class Rule(NamedTuple):
    """How finely the shape parameters are integrated.

    Attributes:
        nodes: How many the first parameter has, and how many the second.
        probes: The same for the trial points from which their windows are found.
        further: How much lower the log-density is at the end of a window than at a confidence limit.
    """

    nodes: tuple[int, int]
    probes: tuple[int, int]
    further: float


RULES = Rule((28, 18), (9, 7), 7.5), Rule((64, 32), (17, 11), 11.0), Rule((256, 64), (33, 17), 14.0)
"""The first serves most long series, and the second most of the others."""

WIDE_RULES = Rule((64, 40), (17, 11), 16.0), Rule((256, 80), (33, 17), 16.0)
"""For what the far tails decide, such as moments and small p-values. They reach as far as the posterior's."""


class Mixture(NamedTuple):
    """Nodes, in arrays of the shape (row, first parameter, second parameter).

    The last axis has length 1 if only one parameter varies.

    Attributes:
        rows: The likelihood's row that each node belongs to.
        point: The shape parameters.
        gls: The solvers' numbers there, with the regression.
        weights: The probability of each node.
        level: That of the widest interval that the nodes are for.
        spilt: About how much probability lies outside the windows, as a share of 1 − level.
        log_mass: The log of each row's integral of the restricted `profile` times the priors.
    """

    rows: Ints
    point: Point
    gls: Gls
    weights: EitherArray
    level: float
    spilt: float
    log_mass: EitherArray

    @property
    def is_smooth(self) -> EitherArray:
        """For each row, whether the nodes are close enough together to follow the density."""
        smooth = roughness(self.weights.sum(axis=2)) < _ROUGHEST
        return (
            smooth & (roughness(self.weights).sum(axis=1) < _ROUGHEST)
            if self.weights.shape[2] > 1
            else smooth
        )

    def thinned(self) -> "Mixture":
        """Return the rule that every second node makes."""
        kept = np.s_[:, ::2, ::2]
        weights = self.weights[kept] / self.weights[kept].sum(axis=(1, 2), keepdims=True)
        point, gls = self.point.take(kept), self.gls.take(kept)
        return self._replace(rows=self.rows[kept], point=point, gls=gls, weights=weights)


def tails(level: float) -> tuple[float, float]:
    """Return the probabilities below the two ends of a central interval."""
    return (1 - level) / 2, (1 + level) / 2


def mixture(
    likelihood: Likelihood,
    rows: Ints,
    peak: Point,
    ranges: Mapping[str, EitherArray],
    level: float,
    rule: Rule,
) -> Mixture:
    """Return the nodes that the limits of some rows mix over.

    Args:
        likelihood: One in which at most two shape parameters vary.
        rows: Those to take.
        peak: The restricted maximum of each row of the likelihood.
        ranges: For each of the process's parameters that vary, the least and the greatest value that each
            row of the likelihood considers, in two rows.
        level: That of the intervals.
        rule: One of the `RULES`.
    """
    xp = namespace(peak.hurst)
    level = max(level, USUAL_LEVEL)
    drop = float(ndtri(tails(level)[1])) ** 2 / 2 + rule.further
    integral = _Integral(likelihood, peak, ranges, drop, rule)
    point = peak.take(rows)
    volumes = xp.ones_like(point.hurst)
    for depth, coordinate in enumerate(integral.coordinates):
        positions, lengths = nodes_in(*integral.window(depth, rows, point), rule.nodes[depth])
        point = coordinate.moved(point.take((..., None)), positions, likelihood.scales).ravel()
        volumes = (volumes[:, None] * lengths).ravel()
        rows = rows.repeat(rule.nodes[depth])
    shape = (-1, rule.nodes[0], rule.nodes[1] if len(integral.coordinates) > 1 else 1)
    if not integral.coordinates:
        shape = (-1, len(_ONE_POINT), 1)
        rows, point = rows.repeat(shape[1]), point.map(lambda values: values.repeat(shape[1]))
        volumes = volumes[:, None] * _ONE_POINT
    rows, point = rows.reshape(shape), point.map(lambda values: values.reshape(shape))
    gls = likelihood.gls(rows, point, regression=True)
    log_density = integral.log_density(rows, point, gls)
    highest = log_density.max(axis=(1, 2), keepdims=True)
    weights = volumes.reshape(shape) * xp.exp(log_density - highest)
    total = weights.sum(axis=(1, 2), keepdims=True)
    log_mass = (highest + xp.log(total))[:, 0, 0]
    return Mixture(rows, point, gls, weights / total, level, math.exp(-rule.further), log_mass)


def chart_of(likelihood: Likelihood) -> Chart:
    """Return the coordinates that the nodes are spaced in. They are the search's, but for a free noise's."""
    model = likelihood.model
    chart = likelihood.chart(model.varying)
    if not model.noisy or model.tied:
        return chart
    return chart._replace(coordinates=(*chart.coordinates[:-1], NoiseAmplitude(model.noise)))


class _Integral:
    """The posterior as nested integrals, one for each of the `coordinates`."""

    def __init__(
        self, likelihood: Likelihood, peak: Point, ranges: Mapping[str, EitherArray], drop: float, rule: Rule
    ) -> None:
        self._likelihood, self._peak, self._ranges = likelihood, peak, ranges
        self._drop, self._rule = drop, rule
        self.coordinates = chart_of(likelihood).coordinates

    def window(self, depth: int, rows: Ints, point: Point) -> tuple[Window, Limits]:
        """Return where a coordinate's density lies, given those before it, and its limits."""
        coordinate, scales = self.coordinates[depth], self._likelihood.scales

        def log_density(lines: Ints, positions: EitherArray) -> EitherArray:
            moved = coordinate.moved(point.take((lines, None)), positions, scales).ravel()
            each = rows[lines].repeat(positions.shape[1])
            if depth + 1 < len(self.coordinates):
                return self.window(depth + 1, each, moved)[0].log_mass.reshape(positions.shape)
            return self.log_density(each, moved, self._likelihood.gls(each, moved)).reshape(positions.shape)

        limits, error = self._extent(coordinate, rows)
        radius = ((2 * self._drop) ** 0.5 + 1) * error
        centre = coordinate.position(point, scales)
        return find_window(log_density, centre, radius, limits, self._drop, self._rule.probes[depth]), limits

    def _extent(self, coordinate: Coordinate, rows: Ints) -> tuple[Limits, EitherArray]:
        """Return a coordinate's limits, and a guess at its standard error."""
        contrasts = self._likelihood.contrasts[rows]
        estimate = self._peak[coordinate.name][rows]
        if isinstance(coordinate, ProcessParameter):
            floor, ceiling = coordinate.transform(self._ranges[coordinate.name][:, rows])
            return Limits(floor, ceiling), coordinate.rough_error(estimate, contrasts)
        ends = coordinate.limits(self._likelihood.scales)
        floor, ceiling = (namespace(estimate).full_like(estimate, end) for end in ends)
        return Limits(floor, ceiling, isinstance(coordinate, NoiseAmplitude)), _NOISE_ERROR / contrasts**0.5

    def log_density(self, rows: Ints, point: Point, gls: Gls) -> EitherArray:
        """Return the log-density in the coordinates, up to a constant for each row."""
        likelihood = self._likelihood
        # With σ free, its integral under a flat prior on log σ is proportional to its profile.
        value = likelihood.profile(rows, point, restricted=True, gls=gls)
        for coordinate in self.coordinates:
            if isinstance(coordinate, ProcessParameter):
                own = point[coordinate.name]
                value = value + coordinate.log_prior(own) + coordinate.log_slope(own)
            elif isinstance(coordinate, NoiseAmplitude):
                value = value + coordinate.log_prior(point, likelihood.scales)
            else:  # with known noise ν stands for σ, and the prior is flat in log(a step's variance)
                variance = likelihood.model.kernel.displacement(_ONE_STEP, point)[..., 0]
                value = value - namespace(value).log(variance)
        return value
