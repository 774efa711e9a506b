"""A block of pools under one covariance model, and their likelihood."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.kernels.model import CovarianceModel, Point
from fbm_jax.likelihood.autoregression import Autoregression
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.likelihood.pools import Regression, Totals
from fbm_jax.likelihood.surface import Surface
from fbm_jax.likelihood.tiled import TiledSurface
from fbm_jax.numerics.distributions import LOG_2PI
from fbm_jax.series.terms import Terms

_FAINTEST_NOISE = 1e-12  # in units of the increments; a smaller one changes nothing in float64


class Optimum(NamedTuple):
    """Where a maximum lies, and the totals, the solvers' coefficients and the `Problem.log_density` there.

    `rival` is H at another mode that competes with it, or NaN.
    """

    point: Point
    totals: Totals
    coefficients: Floats
    value: Floats
    rival: Floats


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Pools to fit, one a row. The solvers work in units of `scale` and of one `step`.

    Attributes:
        model: The covariance model.
        terms: Those of the mean.
        surface: Its numbers for these pools.
        hurst: The values at which H is held, or NaN if it is free.
        noise: The noise's standard deviation in `noise_unit`. It counts only if ν is tied.
        n: The number of increments in each pool.
        present: Which seats of each pool hold a series.
        scale: The unit of the increments.
        noise_unit: That of the noise. It differs if the noise is a factor on known errors.
        step: The unit of time.
        offsets: The coefficients that were removed beforehand, of shape (rows, seats, p).
        centres: The drift about which each series' lags are taken.
        units: What turns a solver's coefficients into the user's, of shape (rows, 1, p).
        dear: Whether there is one pool, whose points are too dear to spend on whole tiles.
        optima: The maxima of the full and the restricted likelihood, once they are found.
        stand_ins: What `patch.near_peak` has made.
    """

    model: CovarianceModel
    terms: Terms
    surface: Surface
    hurst: Floats
    noise: Floats
    n: Ints
    present: Bools
    scale: Floats
    noise_unit: Floats
    step: Floats
    offsets: Floats
    centres: Floats
    units: Floats
    dear: bool = False
    optima: dict[bool, Optimum] = field(default_factory=dict, init=False)
    stand_ins: list["Problem | None"] = field(default_factory=list, init=False)

    def freeing_hurst(self) -> "Problem":
        """Return the problem in which H is free."""
        if "hurst" in self.model.free:
            return self
        return self._on_new_surface(self.model.freeing("hurst"), np.full(len(self.n), np.nan))

    def holding_hurst(self, value: float) -> "Problem":
        """Return the problem in which H is held, even outside the range that is searched."""
        return self._on_new_surface(self.model.holding("hurst"), np.full(len(self.n), value))

    def knowing_noise(self, noise: Floats) -> "Problem":
        """Return the problem in which a free ν is tied instead."""
        return replace(self, model=self.model.tying(), noise=noise)

    def sparing(self) -> "Problem":
        """Return the problem to use for a few points. If they are dear, it makes no tiles for them."""
        if not self.dear:
            return self
        spared = replace(self, surface=Surface(self.surface.pools, self.model))
        spared.optima.update(self.optima)
        return spared

    def _on_new_surface(self, model: CovarianceModel, hurst: Floats) -> "Problem":
        return replace(self, model=model, hurst=hurst, surface=TiledSurface(self.surface.pools, model, hurst))

    @property
    def rows(self) -> Ints:
        """The index of every pool."""
        return np.arange(len(self.n))

    @property
    def seats(self) -> int:
        """The most series in a pool."""
        return self.surface.pools.seats

    @lazy
    def contrasts(self) -> Ints:
        """The degrees of freedom that the mean's coefficients leave."""
        return self.n - self.present.sum(axis=1) * self.surface.pools.columns

    @lazy
    def tied_noise(self) -> Floats:
        """`noise`, kept off zero, where ν could no longer stand for the scale."""
        return np.maximum(self.noise, _FAINTEST_NOISE)

    @property
    def largest_ratio(self) -> float:
        """A ν that is within the surface's reach at every H."""
        lowest_floor = np.nanmin(self.surface.floor(np.append(self.hurst, HURST_RANGE)))
        return float(lowest_floor * math.expm1(self.surface.ratio_reach))

    def count(self, restricted: bool) -> Ints:
        """Return the degrees of freedom of the restricted or the full likelihood."""
        return self.contrasts if restricted else self.n

    def at_scale(self, rows: Ints, point: Point, log_sd: Floats) -> Point:
        """Return the point, with a tied ν moved to where one step has this log standard deviation."""
        if not self.model.tied:
            return point
        ratio = (self.tied_noise[rows] * np.exp(-log_sd)) ** 2
        return Point(np.broadcast_to(point.hurst, ratio.shape), ratio)

    def step_variance(self, rows: Ints, totals: Totals, point: Point, restricted: bool) -> Floats:
        """Return the best variance of one step at a point: the paper's (1.4), unless ν fixes it."""
        if self.model.tied:
            return self.tied_noise[rows] ** 2 / point.ratio
        return totals.quadratic / self.count(restricted)[rows]

    def log_density(self, rows: Ints, totals: Totals, variance: Floats, restricted: bool) -> Floats:
        """Return the log-likelihood with the mean maximised or integrated out, less `log_jacobian`."""
        count = self.count(restricted)[rows]
        log_det = totals.log_det + totals.design_log_det if restricted else totals.log_det
        return -0.5 * (count * (LOG_2PI + np.log(variance)) + log_det + totals.quadratic / variance)

    def log_jacobian(self, restricted: bool) -> Floats:
        """Return what converts `log_density` to the user's units."""
        coefficients = self.present.sum(axis=1) * np.log(self.units[:, 0]).sum(axis=1)
        return restricted * coefficients - self.n * np.log(self.scale)

    def profile(self, rows: Ints, point: Point, restricted: bool, totals: Totals | None = None) -> Floats:
        """Return `log_density` at the best step variance. Pass the totals there if they are at hand."""
        totals = totals or self.surface.totals(rows, point)
        return self.log_density(rows, totals, self.step_variance(rows, totals, point, restricted), restricted)

    def in_user_units(self, rows: Ints, coefficients: Floats) -> Floats:
        """Return the user's coefficients, given the solvers'."""
        return self.offsets[rows] + coefficients * self.units[rows]

    def autoregression(self, rows: Ints) -> Autoregression:
        """Return what turns the coefficients of the regression into those that are reported."""
        return Autoregression(self.terms, self.step[rows][..., None], self.centres[rows])

    def reported(self, rows: Ints, regression: Regression) -> Regression:
        """Return a regression in the solvers' units as a statement about the mean of the process."""
        if not self.terms.lags:
            return regression
        units = self.units[rows]
        means, jacobian = self.autoregression(rows).solved(self.in_user_units(rows, regression.coefficients))
        jacobian *= units[..., None, :] / units[..., None]
        covariance = jacobian @ regression.covariance @ jacobian.mT
        return Regression((means - self.offsets[rows]) / units, covariance)

    def regression(self, rows: Ints, point: Point) -> Regression:
        """Return that at some points."""
        return self.reported(rows, self.surface.regression(rows, point))

    def coefficients(self, rows: Ints, point: Point) -> tuple[Floats, Floats]:
        """Return the user's coefficients, the paper's (1.3), and their sd for each unit of step sd.

        The trailing axes are (seat, column). An empty seat has a harmless mean 0 and sd 1.
        """
        regression = self.regression(rows, point)
        variances = np.where(self.present[rows][..., None], regression.covariance.diagonal(0, -2, -1), 1.0)
        return self.in_user_units(rows, regression.coefficients), np.sqrt(variances) * self.units[rows]

    def correlation(self, rows: Ints, point: Point) -> Floats:
        """Return the correlations of the coefficients, with the trailing axes (seat, column, column)."""
        covariance = self.regression(rows, point).covariance
        covariance = np.where(self.present[rows][..., None, None], covariance, np.eye(covariance.shape[-1]))
        sd = np.sqrt(np.linalg.diagonal(covariance))
        return covariance / (sd[..., None] * sd[..., None, :])

    def log_sigma_shift(self, rows: Ints, hurst: Floats) -> Floats:
        """Return log σ minus the log of one step's standard deviation in the solvers' units."""
        return np.log(self.scale[rows]) - hurst * np.log(self.step[rows])
