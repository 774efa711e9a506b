"""The law of one parameter: a mixture, over a grid's nodes, of its conditional laws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.posterior.coefficient_marginal import CoefficientMarginal
from fbm_jax.inference.posterior.grid import NestedGrid, PosteriorGrid, over_grids
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.scale_marginal import ScaleMarginal
from fbm_jax.kernels.parameters import ProcessParameter
from fbm_jax.numerics.mixtures import mixture_moments
from fbm_jax.numerics.quadrature import Lines
from fbm_jax.series.parameter_names import PER_SERIES, Parameter


def marginal(
    grid: PosteriorGrid, name: Parameter
) -> "CoefficientMarginal | ScaleMarginal | _OuterMarginal | _SampledMarginal":
    """Return the law of an estimated parameter in each row of a grid, with its `moments` and `quantile`."""
    if name in PER_SERIES:
        return CoefficientMarginal(grid, name)
    if name in ("sigma", "sigma2", "noise"):
        return ScaleMarginal(grid, name)
    if not isinstance(grid, NestedGrid):
        return _SampledMarginal(grid.point[name][0], grid.weights[0])
    problem, prior = grid.integrand.problem, grid.integrand.prior
    if grid.integrand.levels[0].name != name:
        grid = NestedGrid.over(Integrand(problem, prior, outermost=name), grid.rows)
        while grid.can_refine and grid.unresolved.any():
            grid = grid.refined()
    assert grid.outer is not None
    return _OuterMarginal(problem.model.kernel.process.parameter(name), grid.outer)


def quantiles(
    integrand: Integrand, names: Sequence[Parameter], probabilities: Sequence[float], rows: Ints | None = None
) -> list[Floats]:
    """Return the posterior quantiles of each parameter on a new last axis, for all rows or for some."""

    def on_grid(grid: PosteriorGrid) -> list[Floats]:
        laws = (marginal(grid, name) for name in names)
        return [np.stack([law.quantile(p) for p in probabilities], axis=-1) for law in laws]

    return over_grids(integrand, on_grid, rows)


class _OuterMarginal(NamedTuple):
    """The law of a parameter of the process, from the density of its position."""

    parameter: ProcessParameter
    lines: Lines

    def moments(self) -> tuple[Floats, Floats]:
        return mixture_moments(self.lines.weights, self.parameter.untransform(self.lines.nodes), 0.0)

    def quantile(self, probability: float) -> Floats:
        return self.parameter.untransform(self.lines.quantile(np.full(len(self.lines.weights), probability)))


class _SampledMarginal(NamedTuple):
    """The law of a parameter in one row, from its weighted values."""

    values: Floats
    weights: Floats

    def moments(self) -> tuple[Floats, Floats]:
        return mixture_moments(self.weights[None], self.values[None], 0.0)

    def quantile(self, probability: float) -> Floats:
        return np.quantile(self.values, [probability], weights=self.weights, method="inverted_cdf")
