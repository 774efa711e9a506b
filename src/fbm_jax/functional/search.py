"""The best H of each series in traced code: a scan for the peaks, then Newton steps on their panels."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import expit

from fbm_jax.arrays import EitherArray, Floats
from fbm_jax.functional.blocks import in_blocks
from fbm_jax.functional.likelihood import Likelihood, Objective, table_of
from fbm_jax.kernels.parameters import HURST_RANGE, Point
from fbm_jax.likelihood.table import TOTALS
from fbm_jax.likelihood.traced import chebyshev_sum, pick
from fbm_jax.likelihood.whole_range import NO_SCALES, hurst_axis

_SCAN = expit(np.arange(-6.5, 7, 0.5))
_STEPS = 5  # from within one cell, these reach the rounding of float64
_SERIES_A_BLOCK = 1024


class _Batch(NamedTuple):
    """What the best H depends on. Every array begins with the batch's axes."""

    zero: jax.Array
    n: jax.Array
    series: jax.Array

    def misfit(self, fields: jax.Array, hurst: jax.Array, objective: Objective) -> jax.Array:
        """Return the misfit at several H for each series, which run along a last axis."""
        n = self.n[..., None]
        gls = table_of(self.series, n).numbers(fields, Point(hurst=hurst))
        return objective.misfit(gls, n, self.zero[..., None])


class _Cells(NamedTuple):
    """Stretches of H that each lie on one panel. The first and the last are the limits, and have no width.

    Attributes:
        points: Their ends.
        weights: Take a table to its fields at the points, and to their slopes: (2, point, panel, degree).
        bounds: For each cell its two ends, and its panel's centre and inverse radius. One product picks all.
        marks: Each cell's panel, as a row of the identity.
    """

    points: Floats
    weights: Floats
    bounds: Floats
    marks: Floats


def _position(panels: int, hurst: EitherArray) -> EitherArray:
    return hurst_axis(panels).coordinate.position(Point(hurst=hurst), NO_SCALES)


@cache
def _cells(panels: int) -> _Cells:
    axis = hurst_axis(panels)
    points = np.sort(
        [*HURST_RANGE, *HURST_RANGE, *_SCAN, *axis.coordinate.value(axis.edges, Point(), NO_SCALES)]
    )
    points = points[(points >= HURST_RANGE[0]) & (points <= HURST_RANGE[1])]
    middles = (points + np.append(points[1:], points[-1])) / 2
    panel = axis.edges[1:-1].searchsorted(_position(panels, middles))
    centres, radii = (axis.edges[panel + 1] + axis.edges[panel]) / 2, np.diff(axis.edges)[panel] / 2
    marks = np.eye(panels)[panel]
    # A tiny imaginary step gives the derivatives, exact to rounding.
    positions = (_position(panels, points + 1e-30j) - centres) / radii
    weights = marks[:, :, None] * chebvander(positions, axis.nodes - 1)[:, None]
    bounds = np.column_stack([points, np.roll(points, -1), centres, 1 / radii])
    return _Cells(points, np.stack([weights.real, weights.imag / 1e-30]), bounds[:-1], marks[:-1])


def best_hurst(likelihood: Likelihood, objective: Objective) -> jax.Array:
    """Return the H in [0.001, 0.999] that maximises each series' likelihood."""
    return _best_hurst(likelihood.differentiable_where(likelihood.can_be_fitted), objective)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _best_hurst(likelihood: Likelihood, objective: Objective) -> jax.Array:
    batch = _Batch(
        likelihood.zero, jnp.broadcast_arrays(likelihood.n, likelihood.scale)[0], likelihood.series
    )
    return in_blocks(partial(_search, objective=objective), _SERIES_A_BLOCK, own_axes=0)(batch)


@_best_hurst.defjvp
def _(
    objective: Objective, primals: tuple[Likelihood], tangents: tuple[Likelihood]
) -> tuple[jax.Array, jax.Array]:
    # The implicit function theorem: the slope stays zero as the data move.
    hurst = _best_hurst(*primals, objective)

    def derivatives(moved: Likelihood) -> tuple[jax.Array, ...]:
        return _derivatives(partial(moved.misfit, objective=objective), hurst)

    (_, _, bend), (_, pull, _) = jax.jvp(derivatives, primals, tangents)
    interior = (hurst > HURST_RANGE[0]) & (hurst < HURST_RANGE[1])
    return hurst, pull * jnp.where(interior, -1 / jnp.where(interior, bend, 1), 0)


def _search(batch: _Batch, objective: Objective) -> jax.Array:
    """Climb the two best peaks, since a short series can have two modes. They run along a last axis."""
    if objective.drift:  # a free drift leaves only the totals in the misfit
        batch = batch._replace(series=batch.series[..., :TOTALS, :])
    panels = batch.series.shape[-3]
    cells = _Cells(*(part.astype(batch.series.dtype) for part in _cells(panels)))
    chosen, share = _peaks(batch, cells, objective)
    lower, upper, centre, inverse_radius = jnp.unstack(chosen @ cells.bounds, axis=-1)
    own = pick(batch.series[..., None, :, :, :], chosen @ cells.marks)

    def on_panel(hurst: jax.Array) -> jax.Array:
        position = (_position(panels, hurst) - centre) * inverse_radius
        return batch.misfit(chebyshev_sum(own, position[..., None]), hurst, objective)

    def step(_: int, state: jax.Array) -> jax.Array:
        hurst, lower, upper, _ = state  # one array compiles to one kernel, where four would make four
        value, slope, bend = _derivatives(on_panel, hurst)
        lower, upper = jnp.where(slope < 0, hurst, lower), jnp.where(slope < 0, upper, hurst)
        # Judging a step by its length, and not by where it lands, keeps rounding from undoing convergence.
        trusted = abs(slope) < bend * (upper - lower)
        following = jnp.where(trusted, jnp.clip(hurst - slope / bend, lower, upper), (lower + upper) / 2)
        return jnp.stack([following, lower, upper, value])

    start = jnp.stack([lower + share * (upper - lower), lower, upper, lower])
    hurst, _, _, value = jax.lax.fori_loop(0, _STEPS, step, start)
    return jnp.where(value[..., 1] < value[..., 0], hurst[..., 1], hurst[..., 0])


def _peaks(batch: _Batch, cells: _Cells, objective: Objective) -> tuple[jax.Array, jax.Array]:
    """Mark the two best cells in which the misfit turns upwards, and guess how far into each it does."""
    fields, field_slopes = jnp.einsum("...pfk,dgpk->d...gf", batch.series, cells.weights)
    values, slopes = jax.jvp(
        partial(batch.misfit, objective=objective),
        (fields, cells.points),
        (field_slopes, np.ones_like(cells.points)),
    )
    # A limit is a peak if the misfit rises away from it.
    number = np.arange(len(cells.points))
    falling = ((slopes < 0) | (number == 0)) & (number < number[-1])
    turns = falling[..., :-1] & ~falling[..., 1:]
    depths = jnp.where(turns, jnp.minimum(values[..., :-1], values[..., 1:]), jnp.inf)
    best = depths.argmin(axis=-1, keepdims=True)
    rival = jnp.where(number[:-1] == best, jnp.inf, depths).argmin(axis=-1, keepdims=True)
    chosen = jnp.concatenate([best, rival], axis=-1)[..., None] == number[:-1]
    before, after = slopes[..., None, :-1], slopes[..., None, 1:]
    share = jnp.where(chosen & (before < after), before / (before - after), 0).sum(axis=-1)
    return chosen.astype(values.dtype), jnp.clip(share, 0, 1)


def _derivatives(function: Callable[[jax.Array], jax.Array], x: jax.Array) -> tuple[jax.Array, ...]:
    """Return the values of an elementwise function, and its first two derivatives."""
    ones = (jnp.ones_like(x),)
    (value, slope), (_, bend) = jax.jvp(lambda x: jax.jvp(function, (x,), ones), (x,), ones)
    return value, slope, bend
