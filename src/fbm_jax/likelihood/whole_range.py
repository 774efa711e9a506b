"""Tables that cover every H and every noise at once, for code that cannot add a tile when it needs one.

Logit panels never reach 0 or 1. Here the logit is shifted, and T is divided by a `pole`, so that what is left
is smooth up to both ends. Without noise, a few panels in H give Q to about 1e-11. With noise, one polynomial
in both H and ν gives the log-likelihood to 1e-4 or better at N = 1,000. Reversion takes the noise's
place in the same way.

The fields are kept in two arrays, since all series with the same times and covariates can share the second:

    series          Q, or on two axes log Q, and the coefficients
    design_series   log det T − log v, the drift's variance v, and with covariates their share of
                    log det X'T⁻¹X and their columns of the factor, packed as in any `Table`
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fbm_jax.arrays import EitherArray, Floats, namespace
from fbm_jax.caching import lazy
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.model import CovarianceModel
from fbm_jax.kernels.noise import NoiseRatio
from fbm_jax.kernels.parameters import HURST, HURST_RANGE, Coordinate, Point, TimeScales
from fbm_jax.kernels.reversion import RATE, Reverting
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.table import Axis, Table, factor_places
from fbm_jax.numerics import chebyshev

_LINEAR_SHARE = 0.8  # of the measured mixes of log H and H, this spreads the error most evenly
_DESIGN_DEGREES = 2 / 3  # with noise, the design's fields need only this share of the terms along each axis
_LEAST_QUADRATIC = 1e-30  # stands in for the Q of a constant series, which has no logarithm
NO_SCALES = TimeScales(1.0, 1.0)  # H's coordinates do not depend on them


@dataclass(frozen=True)
class ShiftedLogit(Coordinate):
    """log((H + below) / (1 − H + above)), which is finite at both ends."""

    below: float
    above: float
    name = HURST.name

    def transform(self, hurst: EitherArray) -> EitherArray:
        """Return the position of H."""
        return namespace(hurst).log((hurst + self.below) / (1 - hurst + self.above))

    def position(self, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.position`."""
        return self.transform(point.hurst)

    def value(self, position: EitherArray, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.value`."""
        odds = namespace(position).exp(position)
        return (odds * (1 + self.above) - self.below) / (1 + odds)

    def limits(self, scales: TimeScales) -> tuple[float, float]:
        """See `Coordinate.limits`."""
        return self.transform(HURST_RANGE[0]), self.transform(HURST_RANGE[1])


@dataclass(frozen=True)
class NoiseShare(Coordinate):
    """log((ν + least) / (ν + most)) for the noise's `Reach`, scaled to run from 0 at ν = 0 to 1 at ν = ∞."""

    ratio: NoiseRatio
    name = NoiseRatio.name

    def position(self, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.position`."""
        least, most, _ = self.ratio.reach(point, scales)
        xp = namespace(least)
        return 1 - xp.log1p((most - least) / (point[self.name] + least)) / xp.log(most / least)

    def value(self, position: EitherArray, point: Point, scales: TimeScales) -> EitherArray:
        """See `Coordinate.value`."""
        least, most, _ = self.ratio.reach(point, scales)
        share = (least / most) ** (1 - position)
        return (share * most - least) / (1 - share)

    def limits(self, scales: TimeScales) -> tuple[float, float]:
        """See `Coordinate.limits`."""
        return 0.0, 1.0


def panel_count(n: float) -> int:
    """Return 5, 8, 11 or more panels, at least log n. Lengths with one count share compiled code."""
    return 5 + 3 * max(0, math.ceil((math.log(n) - 5) / 3))


@cache
def hurst_axis(panels: int) -> Axis:
    """Return panels that cover [0, 1], and give Q to about 1e-11 for up to n = e^panels increments."""
    # Q has a singularity near H = −1/n, which asks for equal steps in log(H + 1/2n). It also grows
    # like n^(2H), which asks for equal steps in H log n. The panels are equal in a sum of the two.
    below = math.exp(-panels) / 2
    hurst = np.append(0, np.geomspace(below / 100, 1, 999))
    difficulty = np.log1p(hurst / below) + _LINEAR_SHARE * panels * hurst
    edges = np.interp(np.linspace(0, difficulty[-1], panels + 1), difficulty, hurst)
    coordinate = ShiftedLogit(below, 1.0)
    return Axis(coordinate, coordinate.transform(edges), HURST.nodes)


@dataclass(frozen=True)
class WholeRange:
    """The form of such a table: its nodes, and how the numbers are packed. It is static under `jit`.

    The design always has the drift as its first column.

    Attributes:
        kernel: One that has at most one shape parameter besides H: the noise, or the rate of reversion.
        scales: The extremes of the times, rounded outwards so that similar lengths share compiled code.
        covariates: The number of further columns.
    """

    kernel: Kernel
    scales: TimeScales
    covariates: int

    @classmethod
    def covering(cls, kernel: Kernel, scales: TimeScales, covariates: int) -> "WholeRange":
        """Return the form for series whose times have these extremes."""
        if len(kernel.parameters) == 1:
            steps = math.exp(panel_count(scales.longest / scales.finest))
            return cls(kernel, TimeScales(1.0, float(math.floor(steps))), covariates)
        finest = 2.0 ** math.floor(math.log2(scales.finest))
        longest = 2.0 ** max(math.ceil(math.log2(scales.longest)), 4)
        return cls(kernel, TimeScales(finest, longest), covariates)

    @property
    def has_two_axes(self) -> bool:
        """Whether there is noise or reversion."""
        return len(self.kernel.parameters) > 1

    @property
    def reverts(self) -> bool:
        """Whether the second axis is the rate of reversion."""
        return isinstance(self.kernel.process, Reverting)

    @lazy
    def axes(self) -> tuple[Axis, ...]:
        """H's axis, and any second one."""
        steps = self.scales.longest / self.scales.finest
        if not self.has_two_axes:
            return (hurst_axis(panel_count(steps)),)
        # These numbers of nodes were fitted to the errors measured for 16 to 10⁵ steps.
        octaves = round(math.log2(steps))
        hurst = ShiftedLogit(below=min(4 / steps, 0.1), above=1.0)
        first = Axis(hurst, hurst.transform(np.array([0.0, 1.0])), round(12 + 0.38 * octaves**2))
        if self.kernel.noise:
            return first, Axis(NoiseShare(self.kernel.noise), np.array([0.0, 1.0]), 2 + 5 * octaves)
        rate = self.kernel.process.parameter(RATE)
        return first, Axis(rate, rate.edges(self.scales)[[0, -1]], 12 + 5 * octaves)

    @lazy
    def design_axes(self) -> tuple[Axis, ...]:
        """The `axes`, with as many terms as the design's fields keep."""
        if self.kernel.noise is None:
            return self.axes
        return tuple(
            replace(axis, nodes=max(math.ceil(_DESIGN_DEGREES * axis.nodes), 18)) for axis in self.axes
        )

    @lazy
    def nodes(self) -> Point:
        """The nodes of every tile, in one flat list."""
        table = Table(kernel=self.kernel, axes=self.axes, scales=self.scales)
        return table.nodes(range(table.tiles), Point())

    def pole(self, point: Point) -> EitherArray:
        """Return the factor of T that vanishes at H = 1, and with blur at H = 0, and grows with the noise."""
        if noise := self.kernel.noise:
            return noise.reach(point, self.scales).least + point[noise.name]
        if self.reverts:  # with a pull, a step's own variance vanishes at H = 1 too, and is taken out of T
            return (1 - point.hurst) * self._blur_share(point) / self.kernel.process.step_sd(1.0, point) ** 2
        return (1 - point.hurst) * self.kernel.spectrum_share(point)

    def _blur_share(self, point: Point) -> EitherArray:
        """Return about what share of fGn's spectrum any blur leaves, which vanishes at H = 0."""
        return CovarianceModel(self.kernel).without_reversion().kernel.spectrum_share(point)

    def _typical_variance(self, point: Point) -> EitherArray:
        """Return what v is divided by. Unlike the rest of T, it does not vanish at H = 1."""
        if self.reverts:
            return self.pole(point)
        share = self.kernel.noiseless.spectrum_share(point)
        if (noise := self.kernel.noise) is None:
            return share
        of_signal = share * self.scales.longest ** (2 * point.hurst - 2)
        return of_signal * (1 + point[noise.name] / noise.reach(point, self.scales).slowest)

    def from_solver(self, gls: Gls, n: Floats) -> tuple[Floats, Floats]:
        """Return both arrays of series with n increments, given a solver's numbers (series, node)."""
        pole = self.pole(self.nodes)
        factor = np.moveaxis(gls.factor[:, :, 0], 1, -1)
        of_drift = self.drift_fields(gls.log_det, factor[:, 0, 0] ** 2, n[:, None])
        series = self.to_table(gls.quadratic * pole, gls.coefficients[:, :, 0].mT)
        return series, self.design_series(of_drift, factor[:, :, 1:] / np.sqrt(pole))

    def to_table(self, quadratic: EitherArray, coefficients: EitherArray) -> EitherArray:
        """Return the first array, given Q under T / pole and the coefficients, with the nodes last."""
        xp = namespace(quadratic)
        if self.has_two_axes:
            quadratic = xp.log(xp.maximum(quadratic, _LEAST_QUADRATIC))
        return self._to_series(xp.concatenate([quadratic[..., None, :], coefficients], axis=-2), self.axes)

    def drift_fields(self, log_det: Floats, variance: Floats, n: Floats | int) -> Floats:
        """Return the design's first two fields at the nodes, given log det T and v there."""
        relative = variance / self._typical_variance(self.nodes)
        # With noise this ratio is smooth where H = 1 meets ν = ∞, but it is 0 there and has no logarithm.
        relative = relative if self.kernel.noise else np.log(relative)
        return np.stack([log_det - np.log(variance) - (n - 1) * np.log(self.pole(self.nodes)), relative], -2)

    def design_series(self, drift_fields: EitherArray, columns: EitherArray) -> EitherArray:
        """Return the second array. `columns` are the factor's after the first, under T / pole, nodes last."""
        if not self.covariates:
            return self._to_series(drift_fields, self.design_axes)
        xp = namespace(columns)
        own = np.arange(self.covariates)
        above, across = np.triu_indices(1 + self.covariates, 1)
        diagonal = columns[..., 1 + own, own, :]
        logs = xp.log(abs(diagonal))
        fields = [
            xp.broadcast_to(drift_fields.astype(logs.dtype), (*logs.shape[:-2], *drift_fields.shape[-2:])),
            -2 * logs.sum(axis=-2, keepdims=True),
            logs,
            columns[..., above, across - 1, :] / diagonal[..., across - 1, :],
        ]
        return self._to_series(xp.concatenate(fields, axis=-2), self.design_axes)

    def _to_series(self, values: EitherArray, axes: tuple[Axis, ...]) -> EitherArray:
        """Take values (..., field, node) to series (..., tile, field, term) with the terms of the `axes`."""
        first, *second = (
            chebyshev.to_coefficients(whole.nodes)[: kept.nodes].astype(values.dtype)
            for whole, kept in zip(self.axes, axes, strict=True)
        )
        fields = values.shape[:-1]
        if not second:
            return (values.reshape(*fields, axes[0].panels, axes[0].nodes) @ first.T).swapaxes(-3, -2)
        along_noise = values.reshape(*fields, *(axis.nodes for axis in self.axes)) @ second[0].T
        series = (along_noise.mT @ first.T).mT
        return series.reshape(*fields, len(first) * len(second[0]))[..., None, :, :]

    def totals(self, series: EitherArray, design_series: EitherArray) -> tuple[EitherArray, EitherArray]:
        """Return the fields of the two arrays that the totals need."""
        return series[..., :1, :], design_series[..., :3, :]

    def numbers(self, fields: EitherArray, design: EitherArray, point: Point, n: EitherArray) -> Gls:
        """Return what values of the two arrays' fields, or of their `totals`, stand for."""
        xp = namespace(fields)
        pole, k = self.pole(point), self.covariates
        log_pole = xp.log(pole)
        quadratic = (xp.exp(fields[..., 0]) if self.has_two_axes else fields[..., 0]) / pole
        if self.kernel.noise:
            log_variance = xp.log(design[..., 1] * self._typical_variance(point))
        else:
            log_variance = design[..., 1] + xp.log(self._typical_variance(point))
        log_det = design[..., 0] + log_variance + (n - 1) * log_pole
        design_log_det = design[..., 2] - k * log_pole - log_variance if k else -log_variance
        if fields.shape[-1] == 1:
            return Gls(quadratic, log_det, design_log_det)
        factor = xp.exp(log_variance / 2)[..., None, None]
        if k:
            places, above = factor_places(1 + k, first=3 + k)
            others = xp.exp(design[..., None, 3 : 3 + k] + log_pole[..., None, None] / 2)
            relative = xp.where(above, design[..., places], np.eye(1 + k, dtype=np.float32))
            factor = relative * xp.concatenate([factor, others], axis=-1)
        return Gls(quadratic, log_det, design_log_det, fields[..., None, 1:], factor[..., None, :, :])

    def varies(self, series: EitherArray) -> EitherArray:
        """Return whether each series is finite and not constant. Q is then of order 1 or more."""
        typical = series[..., 0, 0, 0]  # the first field's mean over the first tile
        least = float(np.finfo(series.dtype).eps)
        return typical > (math.log(least) if self.has_two_axes else least)
