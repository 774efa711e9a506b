"""The likelihood as the NumPyro model sees it: a pytree whose size does not grow with N."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from fbm_jax.arrays import EitherArray, Ints
from fbm_jax.errors import InputError
from fbm_jax.functional.compression import Compressed
from fbm_jax.functional.tabulated import Tabulated
from fbm_jax.inference.posterior.draws import draw_scales
from fbm_jax.inference.posterior.grid import PosteriorGrid
from fbm_jax.inference.posterior.levels import ProcessLevel
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.model import CovarianceModel
from fbm_jax.kernels.parameters import HURST, Point, TimeScales
from fbm_jax.likelihood.formulas import Gls, Units
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.table import MOST_AXES, Axis, LazyTable, Table
from fbm_jax.likelihood.tilt import Tilt
from fbm_jax.likelihood.whole_table import WholeTable
from fbm_jax.series.terms import Terms

Scalar: TypeAlias = float | jax.Array

_PILOT_DRAWS = 256
# Tables are padded to these sizes, so that new data compile nothing.
_PANELS = 36
_FEWEST_TILES = 64
_WIDE_POOL = 16  # members; from here on a tile is too large to pad to so many


class Guide(NamedTuple):
    """Roughly where the posterior lies, in the coordinates of the two parameters that may vary.

    Attributes:
        means: The mean of each.
        sds: The first one's standard deviation, and the second's given the first.
        slope: The second's slope on the first.
    """

    means: EitherArray = (0.0, 0.0)
    sds: EitherArray = (1.0, 1.0)
    slope: Scalar = 0.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Target:
    """One pool's likelihood. The attributes mean what they do on a `Problem`, but have no axis for rows.

    Attributes:
        table: Its regression is the one that is reported, with the columns in reverse order.
        supports: The range of each free parameter of the process that is sampled.
        ratio_reach: The greatest position of ν.
        lags: How many of the last coefficients are autoregressive.
        tilt: What weighs the modes that those give.
    """

    model: CovarianceModel = field(metadata={"static": True})
    table: Table | WholeTable
    units: Units
    guide: Guide
    held: dict[str, EitherArray]
    supports: dict[str, EitherArray]
    contrasts: Scalar
    present: EitherArray
    tied_noise: Scalar = 0.0
    ratio_reach: Scalar = 0.0
    largest_ratio: Scalar = 0.0
    lags: int = field(default=0, metadata={"static": True})
    tilt: Tilt | None = None

    def gls(self, point: Point) -> Gls:
        """Return the numbers at one point. Their factor is lower triangular, so the drift can come first."""
        gls = _reversed(self.table.gls(None, point, regression=True))
        return gls if self.tilt is None else self.tilt.applied(gls, 0, point.hurst)


def _reversed(gls: Gls) -> Gls:
    """Reverse the order of the columns, which turns a lower triangular factor into an upper one."""
    return gls._replace(coefficients=gls.coefficients[..., ::-1], factor=gls.factor[..., ::-1, ::-1])


def compressed_target(data: Compressed, hurst: EitherArray | None, drift: bool) -> Target:
    """Return the target of one compressed series. It can be built under `jit`."""
    if data.kernel != FBM or data.covariates:
        raise InputError(
            "model is for plain fBm, but y was compressed with noise, blur, covariates or another process. "
            "Use sample_posterior on the series, or a model of your own."
        )
    likelihood = Tabulated.of(data).likelihood(Terms(drift=drift))
    return Target(
        model=CovarianceModel() if hurst is None else CovarianceModel().holding(HURST.name),
        table=likelihood.table,
        units=likelihood.units,
        guide=Guide(),
        held={} if hurst is None else {HURST.name: jnp.asarray(hurst)},
        supports={HURST.name: HURST.bounds},
        contrasts=likelihood.contrasts,
        present=np.ones(1, bool),
    )


def check_tabulated(problem: Problem) -> None:
    """Refuse a problem that has no table for the sampler to read."""
    if problem.table is not None:
        return
    cause = f"holds at most {MOST_AXES} shape parameters, and this model has {len(problem.model.varying)}"
    if any(problem.terms.arma):
        cause = "exact short memory does not have"
    raise InputError(
        f"sample_posterior needs a table of the likelihood, which {cause}. Use posterior(y).to_arviz() for "
        "draws."
    )


def tabulated_target(grid: PosteriorGrid) -> Target:
    """Return the target of a problem with one pool, whose quadrature shows where the posterior lies."""
    problem = grid.integrand.problem
    model = problem.model
    assert isinstance(problem.table, LazyTable)
    guide = _guide(grid)  # it may make more tiles, so it comes first
    levels = (level for level in grid.integrand.levels if isinstance(level, ProcessLevel))
    return Target(
        model=model,
        table=_padded_table(replace(problem, tilt=None), problem.table),
        units=Units(*(unit[0] for unit in problem.units)),
        guide=guide,
        held=dict(problem.held.take(0)),
        supports={level.name: level.support(problem.rows)[:, 0] for level in levels},
        contrasts=problem.contrasts[0],
        present=problem.present[0],
        tied_noise=problem.tied_noise[0],
        ratio_reach=np.float64(model.noise.limits(problem.scales)[1] if model.noisy else 0),
        largest_ratio=np.float64(problem.largest_ratio if model.noisy else 0),
        lags=problem.terms.lags,
        tilt=problem.tilt,
    )


def _padded_table(problem: Problem, table: LazyTable) -> Table:
    """Return the table for `Target`. A tile that was never made is NaN."""
    # Along two axes there are too many tiles to make them all, and quadrature has made those that matter.
    every_tile = len(table.axes) == 1 and not problem.model.noisy
    made: Ints = np.arange(table.tiles) if every_tile else np.flatnonzero(table.slots[0] >= 0)
    nodes = table.nodes(made.tolist(), problem.held.take(0))
    rows = np.zeros(nodes.size, dtype=int)
    coefficients, root = problem.regression(rows, nodes)
    gls = problem.gls(rows, nodes)._replace(
        coefficients=coefficients, factor=np.linalg.cholesky(root @ root.mT)
    )
    series = table.series_through(_reversed(gls).take((None,)), nodes)[0]
    room = max(_FEWEST_TILES if table.members < _WIDE_POOL else 1, 1 << len(made).bit_length())
    slots = np.full(table.tiles, -1)
    slots[made] = np.arange(len(made))
    slots = slots.reshape([axis.panels for axis in table.axes])
    axes = tuple(map(_padded_axis, table.axes))
    padding = [(0, axis.panels - panels) for axis, panels in zip(axes, slots.shape, strict=True)]
    return Table(
        kernel=table.kernel,
        axes=axes,
        scales=TimeScales(*map(np.float64, table.scales)),
        members=table.members,
        columns=table.columns,
        series=np.pad(series, [(0, room - len(made)), (0, 0), (0, 0)], constant_values=np.nan),
        slots=(np.pad(slots, padding, constant_values=-1) if axes else slots).reshape(1, -1),
    )


def _padded_axis(axis: Axis) -> Axis:
    return replace(
        axis, edges=np.append(axis.edges, axis.edges[-1] + np.arange(1, _PANELS + 1 - axis.panels))
    )


def _guide(grid: PosteriorGrid) -> Guide:
    """Return the moments of a few exact draws, in the first two coordinates that the sampler places."""
    problem = grid.integrand.problem
    _, point, step_sd = draw_scales(grid, np.random.default_rng(0).random((3, 1, _PILOT_DRAWS)))
    levels = (level for level in grid.integrand.levels if isinstance(level, ProcessLevel))
    coordinates = [level.parameter.transform(point[level.name]) for level in levels]
    if "noise" in problem.model.estimated:
        noise = problem.model.noise
        coordinates.append(np.arcsinh(np.sqrt(point[noise.name] / noise.floor(point, problem.scales))))
    first, second, *_ = *coordinates, np.log(step_sd), np.log(step_sd)  # the scale's serves if ν is tied
    slope = np.cov(first, second)[0, 1] / first.var(ddof=1)
    means = np.array([first.mean(), second.mean()])
    return Guide(means, np.array([first.std(), (second - slope * first).std()]), slope)
