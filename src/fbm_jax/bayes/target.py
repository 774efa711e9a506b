"""The likelihood as the NumPyro model sees it: a pytree whose size does not grow with N."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from scipy.special import logit

from fbm_jax.arrays import Array
from fbm_jax.estimation.draws import draw_scales
from fbm_jax.estimation.grid import Grid
from fbm_jax.estimation.problem import Problem
from fbm_jax.estimation.tabulated import FourNumbers
from fbm_jax.likelihood import chebyshev
from fbm_jax.likelihood.axes import Panels, noise_floor
from fbm_jax.likelihood.compressed import Compressed
from fbm_jax.likelihood.table import HurstAxis, hurst_axis, locate, polynomial, with_poles, without_poles

_PILOT_DRAWS = 256
# Tables are padded to these sizes, so that new data compile nothing.
_HURST_PANELS = 36
_FEWEST_TILES = 64


class Numbers(NamedTuple):
    """Q, the sum of both log-determinants, and each series' regression in the solvers' units.

    `factor` is the lower Cholesky factor of (X'T⁻¹X)⁻¹.
    """

    quadratic: Array
    log_det: Array
    coefficients: Array
    factor: Array


class Tiles(NamedTuple):
    """A table, as `likelihood/table.py` describes it, with a further axis for the noise.

    Each series' regression is its p coefficients, and then `Numbers.factor` with logarithms on the
    diagonal. For a drift alone that is m and log √v. An axis that is not free has no edges.

    Attributes:
        hurst_axis: The panels in H.
        noise_edges: Those in log(1 + ν / ν₀).
        slots: The number of the tile at each pair of panels. The last tile is NaN, for those never made.
        polynomials: Of shape (tile, field, power of H's position, power of the noise's).
    """

    hurst_axis: HurstAxis
    noise_edges: Array | None
    slots: Array
    polynomials: Array

    def fields_at(self, hurst: Array, noise_coordinate: Array) -> Array:
        """Return the fields at one point."""
        i, across = _panel(self.hurst_axis.edges, self.hurst_axis.coordinate(hurst))
        j, up = _panel(self.noise_edges, noise_coordinate)
        return _value(_value(self.polynomials[self.slots[i, j]], up), across)


def _panel(edges: Array | None, x: Array) -> tuple[Array, Array | None]:
    if edges is None:
        return 0, None
    inside, position = locate(edges, x)
    return inside.argmax(), position


def _value(coefficients: Array, position: Array | None) -> Array:
    return coefficients[..., 0] if position is None else polynomial(coefficients, position)


class Target(NamedTuple):
    """A pool's likelihood and units. The attributes mean what they do on a `Problem`.

    Attributes:
        zero: If the tiles hold a drift that is to be fixed at 0, that value in their units.
        guide: Where the posterior lies: the mean and sd of logit H, then the mean, the sd given H
            and the slope on logit H of the coordinate that sets the noise ratio.
    """

    tiles: Tiles
    zero: Array | None
    contrasts: Array
    present: Array
    scale: Array
    step: Array
    offsets: Array
    units: Array
    hurst: Array | None
    guide: Array
    noise: Array | None = None
    noise_reach: Array | None = None
    largest_ratio: Array = 0.0
    finest: Array = 1.0

    def numbers(self, hurst: Array, ratio: Array) -> Numbers:
        """Return the numbers at one H and noise ratio."""
        fields = self.tiles.fields_at(hurst, jnp.log1p(ratio / noise_floor(hurst, self.finest)))
        if self.zero is None:
            quadratic, log_det = with_poles(hurst, fields, self.contrasts)
        else:
            pinned = FourNumbers.from_fields(fields, hurst, self.contrasts)
            quadratic, log_det, fields = pinned.quadratic_about(self.zero), pinned.log_det, fields[:2]
        seats, p = self.offsets.shape
        own, diagonal = fields[2:].reshape(seats, p + p * p), np.eye(p, dtype=bool)[None]
        factor = own[:, p:].reshape(seats, p, p)
        return Numbers(
            quadratic, log_det, own[:, :p], jnp.where(diagonal, jnp.exp(diagonal * factor), factor)
        )


def compressed_target(data: Compressed, hurst: ArrayLike | None, drift: bool) -> Target:
    """Return the target of one compressed series. It can be built under `jit`."""
    panels, dtype = len(data.table), data.scale.dtype
    axis = hurst_axis(panels)
    axis = axis._replace(edges=axis.edges.astype(dtype))
    offsets, units = ((value / data.dt).reshape(1, 1)[:, : int(drift)] for value in (data.offset, data.scale))
    return Target(
        tiles=Tiles(axis, None, jnp.arange(panels)[:, None], data.table[..., None]),
        zero=None if drift else -data.offset / data.scale,
        contrasts=data.n - drift,
        present=np.ones(1, bool),
        scale=data.scale,
        step=data.dt,
        offsets=offsets,
        units=units,
        hurst=None if hurst is None else jnp.asarray(hurst),
        guide=np.array([0.0, 1, 0, 1, 0], dtype),
    )


def tabulated_target(grid: Grid) -> Target:
    """Return the target of a problem with one pool, whose quadrature shows where the posterior lies."""
    problem = grid.integrand.problem
    _, hurst, ratio, step_sd = draw_scales(grid, np.random.default_rng(0).random((3, 1, _PILOT_DRAWS)))
    first = logit(hurst)
    second = np.arcsinh(np.sqrt(ratio / problem.floor(hurst))) if problem.estimates_noise else np.log(step_sd)
    slope = np.cov(first, second)[0, 1] / first.var(ddof=1) if problem.hurst is None else 0.0
    guide = np.array([first.mean(), first.std(), second.mean(), (second - slope * first).std(), slope])

    return Target(
        tiles=_tiles(problem),
        zero=None,
        contrasts=problem.contrasts[0],
        present=problem.present[0],
        scale=problem.scale[0],
        step=problem.step[0],
        offsets=problem.offsets[0],
        units=problem.units[0],
        hurst=None if problem.hurst is None else problem.hurst[0],
        guide=guide,
        noise=None if problem.noise is None else problem.noise[0],
        noise_reach=np.float64(problem.noise_reach) if problem.estimates_noise else None,
        largest_ratio=np.float64(problem.largest_ratio),
        finest=np.float64(problem.surface.finest),
    )


def _tiles(problem: Problem) -> Tiles:
    """Return the tiles of the problem's surface in the form of a table."""
    surface = problem.surface
    across, up = (
        axis.edges if isinstance(axis, Panels) else None for axis in (surface.hurst_axis, surface.noise_axis)
    )
    if across is not None:
        if up is None:  # with noise there are too many tiles, and the quadrature has made those that matter
            centres = np.array([surface.hurst_axis.nodes(panel)[0] for panel in range(len(across) - 1)])
            surface.totals(np.zeros(len(centres), dtype=int), centres, np.zeros(len(centres)))
        across = np.append(across, across[-1] + np.arange(1, _HURST_PANELS + 2 - len(across)))
    made = surface.made_tiles(0)
    slots = np.full((_HURST_PANELS, surface.noise_axis.panels), -1)
    slots.flat[made] = np.arange(len(made))
    polynomials = np.stack([_polynomials(problem, tile) for tile in made])
    room = max(_FEWEST_TILES if surface.seats < 16 else 1, 1 << len(made).bit_length())
    padding = [(0, room - len(made))] + [(0, 0)] * 3
    return Tiles(HurstAxis(across, 0.0, 0.0), up, slots, np.pad(polynomials, padding, constant_values=np.nan))


def _polynomials(problem: Problem, tile: int) -> np.ndarray:
    surface = problem.surface
    hurst, ratio = surface.nodes(tile)
    point = np.zeros(len(hurst), dtype=int), hurst, ratio
    totals, (coefficients, covariance) = surface.totals(*point), surface.regression(*point)
    identity = np.eye(surface.columns)
    factor = np.linalg.cholesky(np.where(problem.present[0, :, None, None], covariance, identity))
    np.log(factor, out=factor, where=identity == 1)
    regression = np.concatenate([coefficients, factor.reshape(len(hurst), surface.seats, -1)], axis=2)
    shared = without_poles(
        hurst, totals.quadratic, totals.log_det + totals.design_log_det, problem.contrasts[0]
    )
    across, up = surface.hurst_axis.count, surface.noise_axis.count
    values = np.vstack([*shared, regression.reshape(len(hurst), -1).T]).reshape(-1, across, up)
    series = chebyshev.to_coefficients(across) @ values @ chebyshev.to_coefficients(up).T
    return chebyshev.to_powers(across) @ series @ chebyshev.to_powers(up).T
