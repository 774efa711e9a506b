"""Compressed series as the core's `Likelihood`, for a whole batch at once or for one series at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from fbm_jax.functional.blocks import broadcast, in_blocks
from fbm_jax.functional.compressed import Compressed
from fbm_jax.functional.isolation import differentiable_where
from fbm_jax.kernels.model import CovarianceModel
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.reversion import RATE
from fbm_jax.likelihood.formulas import Units
from fbm_jax.likelihood.problem import Likelihood
from fbm_jax.likelihood.whole_table import WholeTable
from fbm_jax.series.terms import Terms

Outputs = TypeVar("Outputs")


class Objective(NamedTuple):
    """Which likelihood is meant: the restricted or the full one, of a mean with these terms."""

    restricted: bool
    terms: Terms


@dataclass(frozen=True, kw_only=True)
class TracedLikelihood(Likelihood):
    """A likelihood of JAX's arrays. If they have the batch's shape, `...` stands for its rows."""

    table: WholeTable  # type: ignore[assignment]  # it has a Table's `gls`


class Tabulated(NamedTuple):
    """A `Compressed` and what is known of its parameters. The arrays' leading axes broadcast.

    It has no static length, so lengths with the same form of table share compiled code.

    Attributes:
        scale: The unit of the increments.
        dt: How long a step lasts.
        offsets: The drift of a step and the other coefficients that were taken out, on a last axis.
        table: The likelihood of what was left.
        hurst: H, if it is known.
        noise: The noise's standard deviation, if it is known.
        reversion: The rate of reversion for each unit of time, if it is known.
    """

    scale: jax.Array
    dt: jax.Array
    offsets: jax.Array
    table: WholeTable
    hurst: jax.Array | None = None
    noise: jax.Array | None = None
    reversion: jax.Array | None = None

    @classmethod
    def of(cls, data: Compressed) -> "Tabulated":
        """Return compressed series, of whose parameters nothing is known."""
        offsets = data.offset[..., None]
        if data.beta_offset is not None:
            offsets = jnp.concatenate([offsets, data.beta_offset], axis=-1)
        table = WholeTable(
            whole=data.whole, series=data.table, design_series=data.design_table, n=data.observed
        )
        return cls(data.scale, data.dt, offsets, table)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch's shape."""
        known = (value.shape for value in (self.hurst, self.noise, self.reversion) if value is not None)
        return jnp.broadcast_shapes(self.scale.shape, self.dt.shape, *known)

    @property
    def can_be_fitted(self) -> jax.Array:
        """Whether each series is finite and not constant, with a positive dt and usable known parameters."""
        usable = self.table.whole.varies(self.table.series) & (self.dt > 0)
        if self.reversion is not None:
            usable = usable & self.tabulates(self.reversion)
        return usable if self.noise is None else usable & (self.noise >= 0) & jnp.isfinite(self.noise)

    def tabulates(self, reversion: jax.Array) -> jax.Array:
        """Return whether the table reaches a rate of reversion for each unit of time."""
        slowest, fastest = np.exp(self.table.whole.axes[-1].edges).tolist()
        return (reversion * self.dt >= slowest) & (reversion * self.dt <= fastest)

    @property
    def held(self) -> Point:
        """The process's known parameters. A rate out of reach is replaced, and `can_be_fitted` says so."""
        held = Point() if self.hurst is None else Point(hurst=self.hurst)
        if self.reversion is not None:
            held[RATE] = jnp.where(self.tabulates(self.reversion), self.reversion * self.dt, 1)
        return held

    @property
    def varies(self) -> bool:
        """Whether any shape parameter must be searched for."""
        return len(self.held) < len(self.table.whole.kernel.parameters)

    def differentiable_where(self, usable: jax.Array) -> "Tabulated":
        """Return the same, with no derivative for the series that are not `usable`."""

        def cut_off(value: jax.Array, own_axes: int = 0) -> jax.Array:
            return differentiable_where(usable[..., *[None] * own_axes], value)

        table = replace(self.table, series=cut_off(self.table.series, 3))
        if table.whole.covariates:  # without them, nothing that has a derivative is in the design
            table = replace(table, design_series=cut_off(table.design_series, 3))
        return Tabulated(
            scale=cut_off(self.scale),
            dt=cut_off(self.dt),
            offsets=cut_off(self.offsets, 1),
            table=table,
            hurst=None if self.hurst is None else cut_off(self.hurst),
            noise=None if self.noise is None else cut_off(self.noise),
            reversion=None if self.reversion is None else cut_off(self.reversion),
        )

    def step_sd(self, sigma: jax.Array, point: Point) -> jax.Array:
        """Return one step's standard deviation in the table's units. No derivative of it can overflow."""
        return sigma / self.scale * self.table.whole.kernel.process.step_sd(self.dt, point)

    def widened(self) -> "Tabulated":
        """Return the same in JAX's widest float, which the core's NumPy constants would promote it to."""
        return jax.tree.map(lambda part: part.astype(float), self)

    def likelihood(self, terms: Terms) -> TracedLikelihood:
        """Return the likelihood of the whole batch. Without a drift among the terms, μ is 0."""
        table = self.table
        if not terms.drift:
            table = replace(table, fixed_drift=-self.offsets[..., 0] / self.scale)
        is_drift = np.arange(self.offsets.shape[-1]) == 0
        durations = self.dt[..., None] * is_drift + ~is_drift
        free = np.s_[..., None, int(not terms.drift) :]
        offsets, slopes = self.offsets / durations, self.scale[..., None] / durations
        held = self.held
        return TracedLikelihood(
            model=CovarianceModel(table.whole.kernel, frozenset(held), tied=self.noise is not None),
            terms=terms,
            table=table,
            scales=table.scales,
            units=Units(self.scale, self.dt, offsets[free], slopes[free], noise=self.scale),
            held=held,
            known_noise=jnp.zeros_like(self.scale) if self.noise is None else self.noise / self.scale,
            n=table.n,
            present=np.ones(1, bool),
            centres=None,
        )

    def one_row(self, terms: Terms) -> TracedLikelihood:
        """Return the likelihood of one series, with the axis for rows that searches and intervals expect."""
        whole = self.likelihood(terms)
        names = "units", "held", "known_noise", "n", "present"
        return replace(
            whole, **{name: jax.tree.map(lambda part: part[None], getattr(whole, name)) for name in names}
        )

    def by_block(
        self, function: Callable[["Tabulated"], Outputs], rows: int, by_device: bool = False
    ) -> Outputs:
        """Return what a function gives for blocks of at most so many series. See `in_blocks`."""
        batch = self.shape
        table = replace(
            self.table, series=broadcast(self.table.series, batch, 3), n=broadcast(self.table.n, batch)
        )
        scale, dt, *known = jax.tree.map(
            lambda part: broadcast(part, batch), (self.scale, self.dt, self.hurst, self.noise, self.reversion)
        )
        own = Tabulated(scale, dt, broadcast(self.offsets, batch, 1), table, *known).with_design(None)
        design = self.table.design_series
        return in_blocks(
            lambda block, design: function(block.with_design(design)),
            own,
            design,
            rows,
            common_axes=design.ndim - 3,
            by_device=by_device,
        )

    def each(self, function: Callable[..., Outputs], *others: object) -> Outputs:
        """Return what a function gives for each series of a block, and its part of any other pytrees."""
        if not self.shape:
            return function(self, *others)
        axes = jax.tree.map(lambda _: 0, self).with_design(None if self._shares_design else 0)
        mapped = jax.vmap(lambda one, *parts: one.each(function, *parts), (axes, *[0] * len(others)))
        return mapped(self, *others)

    def map(self, function: Callable[[jax.Array], jax.Array]) -> "Tabulated":
        """Apply a function to each array of a block that has its leading axes."""
        design = self.table.design_series
        own = jax.tree.map(function, self.with_design(None))
        return own.with_design(design if self._shares_design else function(design))

    @property
    def _shares_design(self) -> bool:
        return self.table.design_series.ndim == 3

    def with_design(self, design: jax.Array | int | None) -> "Tabulated":
        """Return the same with another design's table, or with what stands for it in a tree of axes."""
        return self._replace(table=replace(self.table, design_series=design))  # type: ignore[arg-type]
