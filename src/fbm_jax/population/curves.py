"""Each member's restricted likelihood as one Chebyshev series, which any law can be laid over.

Without noise, log σ is integrated out too, and what is left depends on H alone. With noise of variance τ²
and steps of variance s², let w = s²ν₀ + τ² and p = log(1 + ν / ν₀). Then

    −2 log L = contrasts × log w + D(H, p) + exp(R(H, p) − log w)

where D and R are the log-determinants and log Q, shifted so that they level off as p grows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebder

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.kernels.model import CovarianceModel, Point
from fbm_jax.kernels.time_scales import TimeScales
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.likelihood.pools import Totals
from fbm_jax.likelihood.table import HurstAxis
from fbm_jax.numerics import chebyshev

_AXIS = HurstAxis(
    np.empty(0), below=0.02, above=0.02
)  # of the shifts that were tried, these converge fastest
_LOG_OF_NOTHING = -300.0  # log Q of a member with no contrasts
_EDGE = float(_AXIS.coordinate(np.array(HURST_RANGE[1])))


@dataclass(frozen=True)
class Nodes:
    """Where the solvers are asked. The counts give H to about a thousandth of its standard error."""

    model: CovarianceModel
    scales: TimeScales

    @property
    def noisy(self) -> bool:
        """Whether ν varies."""
        return "ratio" in self.model.varying

    @property
    def hurst_count(self) -> int:
        """How many there are along H."""
        return 18 + round(3 * self._log_steps)

    @property
    def ratio_count(self) -> int:
        """How many there are along p."""
        return 2 + round(1.6 * self.reach) if self.noisy else 1

    @property
    def reach(self) -> float:
        """The p past which the path has all but vanished under the noise."""
        middle = np.array(0.5)
        return (
            5
            + self._log_steps
            + math.log(CovarianceModel().floor(middle, TimeScales(1, 1)) / self.floor(middle))
        )

    @property
    def _log_steps(self) -> float:
        return math.log(self.scales.longest / self.scales.finest)

    def floor(self, hurst: Floats) -> Floats:
        """Return ν₀."""
        return self.model.floor(hurst, self.scales)

    def points(self) -> Point:
        """Return them all, in C order."""
        hurst = _AXIS.hurst(_EDGE * chebyshev.nodes(self.hurst_count)).repeat(self.ratio_count)
        positions = np.tile(self.reach / 2 * (chebyshev.nodes(self.ratio_count) + 1), self.hurst_count)
        return Point(hurst, self.floor(hurst) * np.expm1(positions) * self.noisy)

    def series(self, totals: Totals, contrasts: Ints) -> Floats:
        """Return `Curves.series`, given each member's totals at the points."""
        points, counts = self.points(), contrasts[:, None]
        log_det = totals.log_det + totals.design_log_det
        if self.noisy:
            level = self.floor(points.hurst) + points.ratio
            fields = np.stack([log_det - counts * np.log(level), np.log(totals.quadratic * level)], axis=1)
        else:
            fields = (log_det + counts * np.log(totals.quadratic))[:, None]
        values = fields.reshape(len(counts), -1, self.hurst_count, self.ratio_count)
        across, up = map(chebyshev.to_coefficients, (self.hurst_count, self.ratio_count))
        return (across @ values @ up.T).swapaxes(1, 2).reshape(len(counts), self.hurst_count, -1)


@dataclass(frozen=True)
class Curves:
    """The likelihoods of some members. One that says nothing has zeros.

    Attributes:
        nodes: What they were computed on.
        series: Of shape (member, degree in H, term). With noise the terms are D's degrees in p, and R's.
        contrasts: Each one's degrees of freedom.
        log_scales: The log of each one's root mean square step.
    """

    nodes: Nodes
    series: Floats
    contrasts: Ints
    log_scales: Floats

    def take(self, members: Ints | Bools | slice) -> "Curves":
        """Return some of the members."""
        return replace(
            self,
            series=self.series[members],
            contrasts=self.contrasts[members],
            log_scales=self.log_scales[members],
        )

    def along_hurst(self, hurst: Floats) -> Floats:
        """Return the terms at each H, of shape (H, member, term). Without noise, the one is −2 log L."""
        basis = chebyshev.basis(_AXIS.coordinate(hurst) / _EDGE, self.nodes.hurst_count)
        if not self.nodes.noisy:
            return (basis @ self.series[..., 0].T)[..., None]
        return (basis @ self.series).swapaxes(0, 1)


class NoisyGrid(NamedTuple):
    """What all members share of their likelihoods at some (H, scale), with a last axis to match their terms.

    Attributes:
        basis: The Chebyshev polynomials of p, and then log w.
        slopes: The derivatives of those in τ².
    """

    basis: Floats
    slopes: Floats

    @classmethod
    def at(cls, nodes: Nodes, hurst: Floats, log_sd: Floats, noise_variance: float) -> "NoisyGrid":
        """Take the log of one step's standard deviation at each (H, scale)."""
        path, count = np.exp(2 * log_sd) * nodes.floor(hurst)[:, None], nodes.ratio_count
        position, w = (
            2 * np.log1p(noise_variance / path) / nodes.reach - 1,
            (path + noise_variance)[..., None],
        )
        basis = chebyshev.basis(np.minimum(position, 1), count)
        slopes = basis[..., :-1] @ chebder(np.eye(count)) * (2 / nodes.reach * (position < 1))[..., None]
        return cls(np.dstack([basis, np.log(w)]), np.dstack([slopes, np.ones_like(w)]) / w)

    def log_likelihood(self, curves: Curves, hurst: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Return it as (H, member, scale), and what sums its derivative in τ² under such weights."""
        log_det, log_quadratic = np.split(curves.along_hurst(hurst), 2, axis=2)
        ones = np.ones((*log_det.shape[:2], 1))
        linear = np.dstack([log_det, ones * curves.contrasts[:, None]]) / -2
        exponent = np.dstack([log_quadratic, -ones])
        exponent[..., 0] += np.where(curves.contrasts > 0, math.log(0.5), _LOG_OF_NOTHING)
        half_quadratic, values = exponent @ self.basis.mT, linear @ self.basis.mT
        values -= np.exp(half_quadratic, out=half_quadratic)

        def derivative(weights: Floats) -> Floats:
            first = np.vecdot(weights @ self.slopes, linear)
            return (first - np.vecdot((weights * half_quadratic) @ self.slopes, exponent)).sum(axis=0)

        return values, derivative
