"""The best H of series without noise: a scan for the peaks, then Newton steps on their panels."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import expit

from fbm_jax.arrays import EitherArray, Floats
from fbm_jax.functional.tabulated import Objective, Tabulated
from fbm_jax.kernels.parameters import HURST_RANGE, Point
from fbm_jax.likelihood import formulas
from fbm_jax.likelihood.traced import chebyshev_sum, pick
from fbm_jax.likelihood.whole_range import NO_SCALES, hurst_axis

_SCAN = expit(np.arange(-6.5, 7, 0.5))
_STEPS = 5  # from within one cell, these reach the rounding of float64

_Misfit = Callable[[list[jax.Array], jax.Array], jax.Array]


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


def best_hurst(data: Tabulated, objective: Objective) -> jax.Array:
    """Return the H in [0.001, 0.999] that maximises each series' likelihood.

    The two best peaks are climbed, since a short series can have two modes. They run along a last axis.
    """
    table = data.likelihood(objective.terms).table
    arrays = table.arrays(regression=False)
    fixed_drift = None if table.fixed_drift is None else table.fixed_drift[..., None]
    by_peak = replace(table, n=table.n[..., None], fixed_drift=fixed_drift)
    count = by_peak.n - objective.restricted * objective.terms.count

    def misfit(fields: list[jax.Array], hurst: jax.Array) -> jax.Array:
        """Return minus the profile log-likelihood of each degree of freedom."""
        gls = by_peak.numbers(fields[0], fields[1], Point(hurst=hurst))
        return -formulas.profile(gls, count, objective.restricted) / count

    panels = table.series.shape[-3]
    cells = _Cells(*(part.astype(table.series.dtype) for part in _cells(panels)))
    chosen, share = _peaks(misfit, arrays, cells)
    lower, upper, centre, inverse_radius = jnp.unstack(chosen @ cells.bounds, axis=-1)
    own = [pick(series[..., None, :, :, :], chosen @ cells.marks) for series in arrays]

    def on_panel(hurst: jax.Array) -> jax.Array:
        position = (_position(panels, hurst) - centre) * inverse_radius
        return misfit([chebyshev_sum(series, position[..., None]) for series in own], hurst)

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


def _peaks(misfit: _Misfit, arrays: tuple[jax.Array, ...], cells: _Cells) -> tuple[jax.Array, jax.Array]:
    """Mark the two best cells in which the misfit turns upwards, and guess how far into each it does."""
    scans = [jnp.einsum("...pfk,dgpk->d...gf", series, cells.weights) for series in arrays]
    fields, field_slopes = ([scan[order] for scan in scans] for order in range(2))
    values, slopes = jax.jvp(misfit, (fields, cells.points), (field_slopes, np.ones_like(cells.points)))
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
