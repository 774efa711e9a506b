"""The likelihood as the NumPyro model sees it: a pytree whose size does not grow with N."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logit

from fbm_jax.arrays import Array
from fbm_jax.estimation.draws import draw_scales
from fbm_jax.estimation.functional import four_numbers
from fbm_jax.estimation.grid import Grid
from fbm_jax.likelihood.axes import Panels, noise_floor
from fbm_jax.likelihood.compressed import Compressed
from fbm_jax.likelihood.plan import Plan
from fbm_jax.likelihood.transform import Transformed

_PILOT_DRAWS = 256
# Tables are padded to these sizes, so that new data compile nothing.
_HURST_PANELS = 36
_FEWEST_TILES = 64


class Numbers(NamedTuple):
    """Q, the sum of both log-determinants, and each series' regression in the solvers' units."""

    quadratic: Array
    log_det: Array
    coefficients: Array
    covariance: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Direct:
    """One regular series, evaluated by the spectral solver. It can be built under `jit`."""

    plan: Plan
    data: Transformed
    shift: Array | None  # the removed mean, if there is no drift to absorb it

    def numbers(self, hurst: Array, ratio: Array) -> Numbers:
        """Return the numbers at one H."""
        mean, quadratic, log_det, variance = four_numbers(
            self.plan, self.data, hurst.astype(self.plan.n.dtype)
        )
        if self.shift is None:
            return Numbers(
                quadratic, log_det - jnp.log(variance), mean.reshape(1, 1), variance.reshape(1, 1, 1)
            )
        quadratic = quadratic + (mean + self.shift) ** 2 / variance
        return Numbers(quadratic, log_det, jnp.zeros((1, 0)), jnp.zeros((1, 0, 0)))


class Table(NamedTuple):
    """Any pool, evaluated from the tiles of its surface. An axis that is not free has no edges."""

    hurst_edges: Array | None
    noise_edges: Array | None
    slots: Array
    tiles: Array
    finest: Array
    blank: Array  # the covariance that an empty seat is given, of shape (seats, p, p)

    def numbers(self, hurst: Array, ratio: Array) -> Numbers:
        """Return the numbers at one H and noise ratio."""
        i, across = _locate(self.hurst_edges, jnp.log(hurst / (1 - hurst)), self.tiles.shape[2])
        j, up = _locate(
            self.noise_edges, jnp.log1p(ratio / noise_floor(hurst, self.finest)), self.tiles.shape[3]
        )
        fields = (self.tiles[self.slots[i, j]] * across[None, :, None] * up[None, None, :]).sum(axis=(1, 2))
        seats, p, _ = self.blank.shape
        own = fields[3:].reshape(seats, p + p * p)
        return Numbers(
            fields[0], fields[1] + fields[2], own[:, :p], own[:, p:].reshape(seats, p, p) + self.blank
        )


def _locate(edges: Array | None, x: Array, count: int) -> tuple[Array, Array]:
    if edges is None:
        return 0, jnp.ones(1)
    panel = (x > edges[1:-1]).sum()
    lower, upper = edges[panel], edges[panel + 1]
    # Callers stay within the edges, so the angle is real. This compiles far faster than the recurrence.
    position = jnp.clip((2 * x - lower - upper) / (upper - lower), -1 + 1e-14, 1 - 1e-14)
    return panel, jnp.cos(jnp.arccos(position) * jnp.arange(count))


class Target(NamedTuple):
    """A pool's likelihood and units. The attributes mean what they do on a `Problem`.

    Attributes:
        guide: Where the posterior lies: the mean and sd of logit H, then the mean, the sd given H
            and the slope on logit H of the coordinate that sets the noise ratio.
    """

    source: Any
    contrasts: Array
    present: Array
    scale: Array
    step: Array
    offsets: Array
    units: Array
    hurst: Array | None
    noise: Array | None
    noise_reach: Array | None
    largest_ratio: Array
    finest: Array
    guide: Array


def direct_target(data: Compressed, hurst: Any, drift: bool) -> Target:
    """Return the target of one compressed series."""
    source = Direct(data.plan, data.data, None if drift else data.offset / data.scale)
    offsets, units = ((value / data.dt).reshape(1, 1)[:, : int(drift)] for value in (data.offset, data.scale))
    known = None if hurst is None else jnp.asarray(hurst, data.scale.dtype)
    guide = np.array([0.0, 1, 0, 1, 0], data.scale.dtype)
    return Target(
        source,
        data.n - drift,
        np.ones(1, bool),
        data.scale,
        data.dt,
        offsets,
        units,
        known,
        None,
        None,
        0,
        1,
        guide,
    )


def tabulated_target(grid: Grid) -> Target:
    """Return the target of a problem with one pool, whose quadrature shows where the posterior lies."""
    problem, surface = grid.integrand.problem, grid.integrand.problem.surface
    _, hurst, ratio, step_sd = draw_scales(grid, np.random.default_rng(0).random((3, 1, _PILOT_DRAWS)))
    first = logit(hurst)
    second = np.arcsinh(np.sqrt(ratio / problem.floor(hurst))) if problem.estimates_noise else np.log(step_sd)
    slope = np.cov(first, second)[0, 1] / first.var(ddof=1) if problem.hurst is None else 0.0
    guide = np.array([first.mean(), first.std(), second.mean(), (second - slope * first).std(), slope])

    across, up = (
        axis.edges if isinstance(axis, Panels) else None for axis in (surface.hurst_axis, surface.noise_axis)
    )
    if across is not None:
        if up is None:  # with noise there are too many tiles, and the quadrature has made those that matter
            centres = np.array([surface.hurst_axis.nodes(panel)[0] for panel in range(len(across) - 1)])
            surface.totals(np.zeros(len(centres), dtype=int), centres, np.zeros(len(centres)))
        across = np.append(across, across[-1] + np.arange(1, _HURST_PANELS + 2 - len(across)))
    slots, tiles = surface.tiles(0)
    room = max(_FEWEST_TILES if surface.seats < 16 else 1, 1 << len(tiles).bit_length())
    tiles = np.pad(tiles, [(0, room - len(tiles))] + [(0, 0)] * 3, constant_values=np.nan)  # slot −1 is NaN
    slots = np.pad(slots, [(0, _HURST_PANELS - len(slots)), (0, 0)], constant_values=-1)
    blank = ~problem.present[0, :, None, None] * np.eye(surface.columns)
    return Target(
        Table(across, up, slots, tiles, np.float64(surface.finest), blank),
        contrasts=problem.contrasts[0],
        present=problem.present[0],
        scale=problem.scale[0],
        step=problem.step[0],
        offsets=problem.offsets[0],
        units=problem.units[0],
        hurst=None if problem.hurst is None else problem.hurst[0],
        noise=None if problem.noise is None else problem.noise[0],
        noise_reach=np.float64(problem.noise_reach) if problem.estimates_noise else None,
        largest_ratio=np.float64(problem.largest_ratio),
        finest=np.float64(surface.finest),
        guide=guide,
    )
