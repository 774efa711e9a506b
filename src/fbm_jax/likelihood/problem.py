"""Some pools under one covariance model, and their likelihood. All statistics is written against this."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from fbm_jax.arrays import Bools, EitherArray, Floats, Ints, namespace
from fbm_jax.caching import lazy
from fbm_jax.kernels.arma import Arma
from fbm_jax.kernels.model import CovarianceModel
from fbm_jax.kernels.noise import NoiseRatio, TiedRatio
from fbm_jax.kernels.parameters import Chart, Point, ShapeParameter, TimeScales
from fbm_jax.kernels.reversion import Reverting
from fbm_jax.likelihood import formulas
from fbm_jax.likelihood.autoregression import Autoregression
from fbm_jax.likelihood.formulas import Gls, Rows, Units
from fbm_jax.likelihood.pools import Pools
from fbm_jax.likelihood.stand_ins import Source
from fbm_jax.likelihood.stretched import StretchedTable
from fbm_jax.likelihood.table import MOST_AXES, Axis, LazyTable, Table
from fbm_jax.likelihood.tilt import Tilt
from fbm_jax.series.terms import Terms

_FAINTEST_NOISE = 1e-12  # in units of the increments; a smaller one changes nothing in float64
_COARSE_DIGITS = 2.6  # of Q, beyond those of n
_FEWEST_NODES = 4
_DISTINCT_HELD_VALUES = 32  # with more values of a held parameter than this, shared panels cost less


class Optimum(NamedTuple):
    """Where a maximum lies, and the numbers and the `Problem.profile` there.

    `rival` is H at another mode that competes with it, or NaN.
    """

    point: Point
    gls: Gls
    value: Floats
    rival: Floats


class Modes(NamedTuple):
    """The distinct local maxima of some rows, in the order of the rows, and each row's from the highest.

    Attributes:
        owners: The row of each.
        point: Where each lies.
        values: The `Problem.profile` there.
    """

    owners: Ints
    point: Point
    values: Floats

    @property
    def firsts(self) -> Ints:
        """For each mode, the place of its row's highest."""
        return self.owners.searchsorted(self.owners)

    def take(self, some: Ints | Bools) -> "Modes":
        """Return some of the modes."""
        return Modes(self.owners[some], self.point.take(some), self.values[some])

    def ordered(self) -> "Modes":
        """Return the modes in their proper order."""
        return self.take(np.lexsort((-self.values, self.owners)))

    def within(self, depth: Floats | float) -> "Modes":
        """Return those that are at most so far below their row's highest."""
        return self.take(self.values >= self.values[self.firsts] - depth)


class Twins(NamedTuple):
    """What is known of the modes that lags give.

    Attributes:
        tilt: What weighs them.
        valleys: The values of H between each row's modes, padded with NaN.
        reach: How far a mode's log-likelihood may lie below the best, before it is cut off at its valley.
    """

    tilt: Tilt
    valleys: Floats
    reach: float


@dataclass(frozen=True, kw_only=True)
class Likelihood:
    """The likelihood of some pools, one a row. Its values are in the solvers' units, until `log_jacobian`.

    Its arrays may be JAX's, if there are no lags. It then has one row, and `vmap` makes a batch of it.

    Attributes:
        model: The covariance model.
        terms: The terms of the mean.
        table: The solvers' numbers as polynomials.
        scales: The extremes of the series' times and errors.
        units: What turns the solvers' units into the user's.
        held: Each row's values of the parameters that are held.
        known_noise: The noise's standard deviation in the solvers' units. It counts only if ν is tied.
        n: The number of increments in each pool.
        present: Which members of each pool were read.
        centres: The drift about which each member's lags are taken.
        expensive: Whether there is one pool, whose points cost too much to spend on whole tiles.
    """

    model: CovarianceModel
    terms: Terms
    table: Table | None
    scales: TimeScales
    units: Units
    held: Point
    known_noise: EitherArray
    n: EitherArray
    present: EitherArray
    centres: EitherArray
    expensive: bool = False

    def __post_init__(self) -> None:
        # A value that is first stored inside one of JAX's loops would leak out of it.
        if namespace(self.known_noise) is not np:
            _ = self.contrasts, self.tied_noise

    def knowing_noise(self, noise: EitherArray) -> Self:
        """Return the likelihood in which a free ν is tied instead."""
        return replace(self, model=replace(self.model, tied=True), known_noise=noise)

    @property
    def rows(self) -> Ints:
        """The index of every pool."""
        return np.arange(len(self.n))

    @property
    def sampled(self) -> bool:
        """Whether no table can hold the likelihood, so that its integrals are importance sampled."""
        return not has_table(self.model)

    @lazy
    def members(self) -> Ints:
        """The number of series in each pool."""
        return self.present.sum(axis=-1)

    @lazy
    def contrasts(self) -> EitherArray:
        """The degrees of freedom that the mean's coefficients leave."""
        return self.n - self.members * self.terms.count

    def count(self, restricted: bool) -> Ints:
        """Return the degrees of freedom of the restricted or the full likelihood."""
        return self.contrasts if restricted else self.n

    @lazy
    def tied_noise(self) -> Floats:
        """`known_noise`, kept off zero, where ν could no longer stand for the scale."""
        return namespace(self.known_noise).maximum(self.known_noise, _FAINTEST_NOISE)

    @lazy
    def largest_ratio(self) -> float:
        """A ν that is within the limits whatever the other parameters are."""
        noise = self.model.noise
        corners = noise.corners
        on_host = namespace(self.known_noise) is np  # a traced table has no limit that a held H could pass
        at_held = Point(corners.take((slice(None), None)) | (self.held if on_host else {}))
        lowest = min(noise.floor(point, self.scales).min() for point in (corners, at_held))
        return float(lowest * math.expm1(noise.limits(self.scales)[1]))

    def chart(self, parameters: Sequence[ShapeParameter]) -> Chart:
        """Return the coordinates in which some of the varying parameters are searched."""
        tied = self.model.tied
        coordinates = (
            TiedRatio(self.largest_ratio) if tied and isinstance(one, NoiseRatio) else one
            for one in parameters
        )
        return Chart(tuple(coordinates), self.scales)

    def gls(self, rows: EitherArray, point: Point, regression: bool = False) -> Gls:
        """Return the totals of each row at its point, and the `regression` if it is asked for."""
        assert self.table is not None
        return self.table.gls(rows if namespace(point.hurst) is np else None, point, regression)

    def at_scale(self, rows: Ints, point: Point, log_sd: Floats) -> Point:
        """Return the point, with a tied ν moved to where one step has this log standard deviation."""
        if not self.model.tied:
            return point
        return point.moved(self.model.noise.name, (self.tied_noise[rows] * np.exp(-log_sd)) ** 2)

    def step_sd(self, rows: Rows, point: Point, gls: Gls, restricted: bool) -> EitherArray:
        """Return the best standard deviation of one step at each point, or the one that a tied ν sets."""
        if self.model.tied:
            return self.tied_noise[rows] / self.model.noise_ratio(point) ** 0.5
        return formulas.best_variance(gls, self.count(restricted)[rows]) ** 0.5

    def profile(self, rows: Rows, point: Point, restricted: bool, gls: Gls | None = None) -> EitherArray:
        """Return each row's log-likelihood at its point and its `step_sd`. Pass the totals if at hand."""
        gls = gls or self.gls(rows, point)
        count = self.count(restricted)[rows]
        if self.model.tied:
            return formulas.log_density(gls, count, self.step_sd(rows, point, gls, restricted), restricted)
        return formulas.profile(gls, count, restricted)

    def log_jacobian(self, restricted: bool) -> Floats:
        """Return what each row's log-likelihood gains in the user's units."""
        return self.units.log_jacobian(self.n, self.members, restricted)

    def sigma_unit(self, rows: Rows, point: Point) -> EitherArray:
        """Return σ where one step has the standard deviation 1 in the solvers' units."""
        return self.units.sigma(self.model.kernel.process, point, rows)

    def scale_unit(self, name: str, rows: Rows, point: Point) -> EitherArray:
        """Return the `sigma_unit`, or for the name "plateau" the same of that one's square root."""
        if name != "plateau":
            return self.sigma_unit(rows, point)
        process = self.model.kernel.process
        assert isinstance(process, Reverting)
        return self.units.scale[rows] * process.plateau(point) ** 0.5

    def filter_coefficients(self, side: str, point: Point) -> Floats:
        """Return φ or θ of the exact filter, with the further axes (member, lag). A pool shares them."""
        process = self.model.kernel.process
        assert isinstance(process, Arma)
        return process.coefficients(side, point)[..., None, :].repeat(self.present.shape[-1], axis=-2)

    def autoregression(self, rows: Ints) -> Autoregression:
        """Return what turns the coefficients of the regression into those that are reported."""
        return Autoregression(self.terms, self.units.step[rows][..., None], self.centres[rows])

    def reported(self, rows: Ints, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients of the process's mean, and their derivatives in the regression's.

        They differ only if there are lags. All are in the solvers' units.
        """
        means, jacobian = self.autoregression(rows).solved(self.units.coefficients(coefficients, rows))
        slopes = self.units.slopes[rows]
        jacobian *= slopes[..., None, :] / slopes[..., None]
        return self.units.solver_coefficients(means, rows), jacobian

    def regression(self, rows: Ints, point: Point, gls: Gls | None = None) -> tuple[Floats, Floats]:
        """Return the `reported` coefficients at each row's point, and a square root of their covariance."""
        *_, coefficients, factor = gls or self.gls(rows, point, regression=True)
        if not self.terms.lags:
            return coefficients, factor
        means, jacobian = self.reported(rows, coefficients)
        return means, jacobian @ factor

    def coefficients(self, rows: Ints, point: Point, gls: Gls | None = None) -> tuple[Floats, Floats]:
        """Return the user's coefficients, and their standard errors for each unit of `step_sd`.

        The trailing axes are (member, column). Pass the numbers with the regression, if they are at hand.
        """
        means, root = self.regression(rows, point, gls)
        errors = (root * root).sum(axis=-1) ** 0.5
        return self.units.coefficients(means, rows), errors * self.units.slopes[rows]

    def correlation(self, rows: Ints, point: Point) -> Floats:
        """Return the correlations of the coefficients, with the trailing axes (member, column, column)."""
        root = self.regression(rows, point)[1]
        root = root / np.linalg.norm(root, axis=-1, keepdims=True)
        return root @ root.mT


@dataclass(frozen=True, kw_only=True)
class Problem(Likelihood):
    """A likelihood on the host, with its series and their solvers. They answer if there is no table.

    Attributes:
        pools: The series and their solvers.
        interior: If the table holds only a small region, points that cover that closely.
        source: What answers in place of the table and the solvers, if anything does.
        tilt: What weighs its modes, if anything does.
        optima: The maxima of the full and the restricted likelihood, once they are found.
        modes: The same of all local maxima.
        twins: What `twins.weighed` has found.
        samples: The importance samples that have been drawn, by their row and the identities of their priors.
        patched: What `patch.near_peak` has made.
    """

    pools: Pools
    interior: Point | None = None
    source: Source | None = None
    tilt: Tilt | None = None
    optima: dict[bool, Optimum] = field(default_factory=dict, init=False)
    modes: dict[bool, Modes] = field(default_factory=dict, init=False)
    twins: list[Twins] = field(default_factory=list, init=False)
    samples: dict[tuple[int, ...], object] = field(default_factory=dict, init=False)
    patched: list["Problem | None"] = field(default_factory=list, init=False)

    def gls(self, rows: Ints, point: Point, regression: bool = False) -> Gls:
        """Return the totals of each row at its point, and the `regression` if it is asked for."""
        gls = (self.source or self.table or self.pools).gls(rows, point, regression)
        return gls if self.tilt is None else self.tilt.applied(gls, rows, point.hurst)

    def with_maxima_of(self, other: "Problem") -> "Problem":
        """Take over the maxima that have been found in another problem, and return this one."""
        self.optima.update(other.optima)
        self.modes.update(other.modes)
        self.twins[:] = other.twins
        return self

    def freeing(self, name: str) -> "Problem":
        """Return the problem in which a parameter of the process is free."""
        if name not in self.held:
            return self
        held = Point({other: values for other, values in self.held.items() if other != name})
        return self._with_model(self.model.freeing(name), held)

    def holding(self, name: str, value: float) -> "Problem":
        """Return the problem in which a parameter of the process is held, even outside its bounds."""
        return self._with_model(self.model.holding(name), self.held.moved(name, np.full(len(self.n), value)))

    def _with_model(self, model: CovarianceModel, held: Point) -> "Problem":
        return replace(self, model=model, held=held, tilt=None, table=lazy_table(self.pools, model, held))

    def coarse(self, peak: Point) -> "Problem":
        """Return the problem for wide integrals about its maxima, which need few digits of the likelihood.

        On one axis each row stretches its own tile. On two, new tiles have a third of the nodes or fewer.
        """
        table = self.table
        if not (isinstance(table, LazyTable) and table.axes):
            return self
        if len(table.axes) == 1:
            return replace(self, table=StretchedTable.about(table, peak, self.n))
        return self._with_fewer_nodes

    @lazy
    def _with_fewer_nodes(self) -> "Problem":
        return self.with_digits(_COARSE_DIGITS)

    def with_digits(self, digits: float) -> "Problem":
        """Return the problem with an empty table that gives its log-likelihood to about so many decimals."""
        assert isinstance(self.table, LazyTable)
        # The table gives Q to about ten digits, and an error in Q counts n / 2 times.
        share = min((digits + math.log10(self.n.max())) / 10, 1)
        axes = tuple(
            replace(axis, nodes=max(math.ceil(share * axis.nodes), _FEWEST_NODES)) for axis in self.table.axes
        )
        return replace(self, table=replace(self.table, axes=axes, known_nodes={}))

    def untabulated(self) -> "Problem":
        """Return the problem to use for a few points. If they are expensive, it makes no tiles for them."""
        if not self.expensive:
            return self
        return replace(self, table=None).with_maxima_of(self)


def has_table(model: CovarianceModel) -> bool:
    """Return whether a table can hold a model. Under a filter, series share too little for one to pay."""
    return len(model.varying) <= MOST_AXES and not isinstance(model.kernel.process, Arma)


def lazy_table(pools: Pools, model: CovarianceModel, held: Point) -> LazyTable | None:
    """Return an empty table over the parameters that vary, or None if the model can have none."""
    if not has_table(model):
        return None
    if held and pools.count > _DISTINCT_HELD_VALUES and len(model.kernel.parameters) <= MOST_AXES:
        own = (one for one in model.kernel.process.parameters if one.name in held)
        within = all(
            one.bounds[0] <= held[one.name].min() <= held[one.name].max() <= one.bounds[1] for one in own
        )
        if within and held.distinct()[0].size > _DISTINCT_HELD_VALUES:
            held = Point()
    tabulated = tuple(one for one in model.kernel.parameters if one.name not in held)
    axes, known_nodes = _axes_and_nodes(tabulated, pools.scales)
    return LazyTable(
        kernel=model.kernel,
        axes=axes,
        scales=pools.scales,
        members=pools.size,
        columns=pools.columns,
        rows=pools.count,
        held=held,
        compute=pools.on_grid,
        known_nodes=known_nodes,
    )


@lru_cache(maxsize=64)
def _axes_and_nodes(
    parameters: tuple[ShapeParameter, ...], scales: TimeScales
) -> tuple[tuple[Axis, ...], dict[int, Point]]:
    """Return the axes that all tables over these parameters share, and their `LazyTable.known_nodes`."""
    return tuple(Axis(one, one.edges(scales), one.nodes) for one in parameters), {}
