"""The likelihood as the NumPyro model sees it: a pytree whose size does not grow with N."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from scipy.special import logit

from fbm_jax.arrays import EitherArray
from fbm_jax.bayes.tiles import Tiles, tiles_of
from fbm_jax.functional.closed_forms import quadratic_about
from fbm_jax.functional.compression import Compressed
from fbm_jax.functional.likelihood import four_numbers_from
from fbm_jax.functional.lookup import with_poles
from fbm_jax.inference.posterior.draws import draw_scales
from fbm_jax.inference.posterior.grid import Grid
from fbm_jax.kernels.model import CovarianceModel
from fbm_jax.kernels.time_scales import TimeScales
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.likelihood.table import hurst_axis

Scalar: TypeAlias = float | jax.Array

_PILOT_DRAWS = 256


class Numbers(NamedTuple):
    """Q, the sum of both log-determinants, and each series' regression in the solvers' units.

    `factor` is the lower Cholesky factor of (X'T⁻¹X)⁻¹.
    """

    quadratic: jax.Array
    log_det: jax.Array
    coefficients: jax.Array
    factor: jax.Array


class Guide(NamedTuple):
    """Roughly where the posterior lies, in logit H and in the coordinate that sets ν.

    Attributes:
        logit_mean: The mean of logit H.
        logit_sd: Its standard deviation.
        mean: The mean of the other coordinate.
        sd: Its standard deviation, given H.
        slope: Its slope on logit H.
    """

    logit_mean: Scalar = 0.0
    logit_sd: Scalar = 1.0
    mean: Scalar = 0.0
    sd: Scalar = 1.0
    slope: Scalar = 0.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Target:
    """A pool's likelihood and units. The attributes mean what they do on a `Problem` or its `Surface`.

    Attributes:
        zero: If the tiles hold a drift that is to be fixed at 0, that value in their units.
        lags: How many of the last coefficients are autoregressive.
        hurst_limits: The range of H that is sampled.
    """

    model: CovarianceModel = field(metadata={"static": True})
    tiles: Tiles
    guide: Guide
    scales: TimeScales
    hurst: ArrayLike
    contrasts: Scalar
    present: EitherArray
    scale: Scalar
    step: Scalar
    offsets: EitherArray
    units: EitherArray
    zero: jax.Array | None = None
    noise_unit: Scalar = 1.0
    tied_noise: Scalar = 0.0
    ratio_reach: Scalar = 0.0
    largest_ratio: Scalar = 0.0
    lags: int = field(default=0, metadata={"static": True})
    hurst_limits: "tuple[float, float] | EitherArray" = HURST_RANGE

    def floor(self, hurst: jax.Array) -> jax.Array:
        """Return ν₀."""
        return self.model.floor(hurst, self.scales)

    def numbers(self, hurst: jax.Array, ratio: jax.Array) -> Numbers:
        """Return the numbers at one point."""
        fields = self.tiles.fields_at(hurst, jnp.log1p(ratio / self.floor(hurst)))
        if self.zero is None:
            (quadratic, log_det), regression = with_poles(hurst, fields, self.contrasts), fields[2:]
        else:
            pinned = four_numbers_from(fields, hurst, self.contrasts)
            quadratic, log_det, regression = quadratic_about(pinned, self.zero), pinned.log_det, fields[:0]
        seats, p = self.offsets.shape
        by_seat, diagonal = regression.reshape(seats, p + p * p), np.eye(p, dtype=bool)[None]
        factor = by_seat[:, p:].reshape(seats, p, p)
        factor = jnp.where(diagonal, jnp.exp(diagonal * factor), factor)
        return Numbers(quadratic, log_det, by_seat[:, :p], factor)


def compressed_target(
    data: Compressed, model: CovarianceModel, hurst: ArrayLike | None, drift: bool
) -> Target:
    """Return the target of one compressed series. It can be built under `jit`."""
    panels, columns = len(data.table), int(drift)
    axis = hurst_axis(panels)
    axis = axis._replace(edges=axis.edges.astype(data.scale.dtype))
    return Target(
        model=model,
        tiles=Tiles(axis, np.empty(0), jnp.arange(panels)[:, None], data.table[..., None]),
        guide=Guide(),
        scales=TimeScales(1.0, float(data.n)),
        hurst=np.nan if hurst is None else hurst,
        contrasts=data.observed - columns,
        present=np.ones(1, bool),
        scale=data.scale,
        step=data.dt,
        offsets=jnp.full((1, columns), data.offset / data.dt),
        units=jnp.full((1, columns), data.scale / data.dt),
        zero=None if drift else -data.offset / data.scale,
    )


def tabulated_target(grid: Grid) -> Target:
    """Return the target of a problem with one pool, whose quadrature shows where the posterior lies."""
    problem = grid.integrand.problem
    guide = _guide(grid)  # it may make more tiles, so it comes first
    return Target(
        model=problem.model,
        tiles=tiles_of(problem),
        guide=guide,
        scales=TimeScales(*map(np.float64, problem.surface.pools.scales)),
        hurst=problem.hurst[0],
        contrasts=problem.contrasts[0],
        present=problem.present[0],
        scale=problem.scale[0],
        step=problem.step[0],
        offsets=problem.offsets[0],
        units=problem.units[0],
        noise_unit=problem.noise_unit[0],
        tied_noise=problem.tied_noise[0],
        ratio_reach=np.float64(problem.surface.ratio_reach),
        largest_ratio=np.float64(problem.largest_ratio),
        lags=problem.terms.lags,
        hurst_limits=grid.integrand.hurst_limits(problem.rows)[:, 0],
    )


def _guide(grid: Grid) -> Guide:
    problem = grid.integrand.problem
    _, point, step_sd = draw_scales(grid, np.random.default_rng(0).random((3, 1, _PILOT_DRAWS)))
    logits, other = logit(point.hurst), np.log(step_sd)
    if "ratio" in problem.model.free:
        other = np.arcsinh(np.sqrt(point.ratio / problem.surface.floor(point.hurst)))
    slope = np.cov(logits, other)[0, 1] / logits.var(ddof=1) if "hurst" in problem.model.free else 0.0
    return Guide(
        logit_mean=logits.mean(),
        logit_sd=logits.std(),
        mean=np.float64(other.mean()),
        sd=(other - slope * logits).std(),
        slope=np.float64(slope),
    )
