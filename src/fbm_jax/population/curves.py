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
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point, TimeScales
from fbm_jax.likelihood.table import Axis, Table
from fbm_jax.likelihood.whole_range import ShiftedLogit
from fbm_jax.numerics import chebyshev

_HURST_SCALE = ShiftedLogit(below=0.02, above=0.02)  # of the shifts that were tried, these converge fastest
_LOG_OF_NOTHING = -300.0  # log Q of a member with no contrasts


def population_table(kernel: Kernel, scales: TimeScales) -> Table:
    """Return an empty table of one tile, whose nodes give H to about a thousandth of its standard error."""
    log_steps = math.log(scales.longest / scales.finest)
    axes = [Axis(_HURST_SCALE, np.array(_HURST_SCALE.limits(scales)), 18 + round(3 * log_steps))]
    if noise := kernel.noise:
        # Past this position, the path has all but vanished under the noise.
        reach = 5 + log_steps + float(noise.depth(Point(hurst=np.array(0.5)), scales))
        axes.append(Axis(noise, np.array([0, reach]), 2 + round(1.6 * reach)))
    return Table(kernel=kernel, axes=tuple(axes), scales=scales, logarithmic=True)


def curve_series(table: Table, contrasts: Ints) -> Floats:
    """Return `Curves.series`, given a `population_table` that is filled, with its pole taken out."""
    nodes = table.axes[0].nodes
    by_field = table.series.reshape(len(contrasts), -1, nodes, table.series.shape[-1] // nodes)
    log_quadratic, log_det, design_log_det = by_field.swapaxes(0, 1)
    first = log_det + design_log_det
    if not table.kernel.noise:
        first += contrasts[:, None, None] * log_quadratic
    return np.concatenate([first, log_quadratic], axis=2)


@dataclass(frozen=True)
class Curves:
    """The likelihoods of some members. One that says nothing has zeros.

    Attributes:
        table: The `population_table` that they were computed on.
        series: Of shape (member, degree in H, term). With noise the terms are D's degrees in p, and R's.
            Without it they are −2 log L with σ integrated out, and R in the member's own unit.
        contrasts: Each one's degrees of freedom.
        log_scales: The log of each one's root mean square step.
    """

    table: Table
    series: Floats
    contrasts: Ints
    log_scales: Floats

    @property
    def noisy(self) -> bool:
        """Whether the members have measurement noise."""
        return self.table.kernel.noise is not None

    def take(self, members: Ints | Bools | slice) -> "Curves":
        """Return some of the members."""
        return replace(
            self,
            series=self.series[members],
            contrasts=self.contrasts[members],
            log_scales=self.log_scales[members],
        )

    def along_hurst(self, hurst: Floats) -> Floats:
        """Return the terms at each H, of shape (H, member, term). Without noise, only the first."""
        basis = self._basis(hurst)
        if not self.noisy:
            return (basis @ self.series[..., 0].T)[..., None]
        return (basis @ self.series).swapaxes(0, 1)

    def without_noise(self, hurst: Floats, log_sd: Floats) -> Floats:
        """Return the log-likelihood of noiseless members as (H, member, scale), given each step's log sd."""
        integrated, log_quadratic = (self._basis(hurst) @ self.series).T
        pole = self.table.kernel.pole(Point(hurst=hurst), self.table.scales)
        log_w = 2 * log_sd + np.log(pole)[:, None]
        log_quadratic = log_quadratic + 2 * self.log_scales
        # −2 log L is a sum of three products of a member's factor and a node's, which is a matrix product.
        quadratic = np.exp(np.minimum(log_quadratic, -_LOG_OF_NOTHING)) * (self.contrasts > 0)
        contrasts = np.broadcast_to(self.contrasts, quadratic.shape)
        of_members = np.dstack([integrated - contrasts * log_quadratic, contrasts, quadratic])
        of_nodes = np.stack(
            [np.ones_like(log_w), log_w, np.exp(np.minimum(-log_w, -_LOG_OF_NOTHING))], axis=1
        )
        return (of_members / -2) @ of_nodes

    def _basis(self, hurst: Floats) -> Floats:
        axis = self.table.axes[0]
        return chebyshev.basis(axis.locate(_HURST_SCALE.transform(hurst))[1], axis.nodes)


class NoisyGrid(NamedTuple):
    """What all members share of their likelihoods at some (H, scale), with a last axis to match their terms.

    Attributes:
        basis: The Chebyshev polynomials of p, and then log w.
        slopes: The derivatives of those in τ².
    """

    basis: Floats
    slopes: Floats

    @classmethod
    def at(cls, table: Table, hurst: Floats, log_sd: Floats, noise_variance: float) -> "NoisyGrid":
        """Return the grid, given the log of one step's standard deviation at each (H, scale)."""
        noise, axis = table.kernel.noise, table.axes[1]
        assert noise is not None
        reach, count = axis.edges[1], axis.nodes
        path = np.exp(2 * log_sd) * noise.floor(Point(hurst=hurst), table.scales)[:, None]
        position = 2 * np.log1p(noise_variance / path) / reach - 1
        w = (path + noise_variance)[..., None]
        basis = chebyshev.basis(np.minimum(position, 1), count)
        slopes = basis[..., :-1] @ chebder(np.eye(count)) * (2 / reach * (position < 1))[..., None]
        return cls(np.dstack([basis, np.log(w)]), np.dstack([slopes, np.ones_like(w)]) / w)

    def log_likelihood(self, curves: Curves, hurst: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Return the log-likelihood as (H, member, scale), and what sums its slope in τ² under weights."""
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
