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
from fbm_jax.kernels.reversion import half_life
from fbm_jax.numerics.mixtures import mixture_moments
from fbm_jax.numerics.quadrature import Lines
from fbm_jax.series.parameter_names import DERIVED, PER_SERIES, Parameter


def marginal(
    grid: PosteriorGrid, name: Parameter
) -> "CoefficientMarginal | ScaleMarginal | _OuterMarginal | _SampledMarginal":
    """Return the law of an estimated parameter in each row of a grid, with its `moments` and `quantile`."""
    problem, prior = grid.integrand.problem, grid.integrand.prior
    if problem.terms.in_filter(name):
        return _SampledMarginal(problem.filter_coefficients(name, grid.point)[0], grid.weights[0])
    if name in PER_SERIES:
        return CoefficientMarginal(grid, name)
    if name in ("sigma", "sigma2", "plateau", "noise"):
        if grid.tied_sd is None:
            return ScaleMarginal(grid, name)
        roots = grid.tied_sd * problem.scale_unit(name, grid.node_rows, grid.point)
        return _SampledMarginal(roots[0] ** (1 if name == "sigma" else 2), grid.weights[0])
    parameter = problem.model.kernel.process.parameter(DERIVED.get(name, name))
    unit = parameter.unit(problem.units.step[grid.rows])
    if not isinstance(grid, NestedGrid):
        values = grid.point[parameter.name][0] * unit
        return _SampledMarginal(half_life(values) if name == "half_life" else values, grid.weights[0])
    if grid.integrand.levels[0].name != parameter.name:
        grid = NestedGrid.over(Integrand(problem, prior, outermost=parameter.name), grid.rows)
        while grid.can_refine and grid.unresolved.any():
            grid = grid.refined()
    assert grid.outer is not None
    return _OuterMarginal(parameter, grid.outer, unit, inverted=name == "half_life")


def quantiles(
    integrand: Integrand, names: Sequence[Parameter], probabilities: Sequence[float], rows: Ints | None = None
) -> list[Floats]:
    """Return the posterior quantiles of each parameter on a new last axis, for all rows or for some."""

    def on_grid(grid: PosteriorGrid) -> list[Floats]:
        laws = (marginal(grid, name) for name in names)
        return [np.stack([law.quantile(p) for p in probabilities], axis=-1) for law in laws]

    return over_grids(integrand, on_grid, rows)


class _OuterMarginal(NamedTuple):
    """The law of a parameter of the process, from the density of its position. `inverted` is a half-life."""

    parameter: ProcessParameter
    lines: Lines
    unit: Floats
    inverted: bool

    def _values(self, positions: Floats) -> Floats:
        values = self.parameter.untransform(positions) * self.unit[:, None]
        return half_life(values) if self.inverted else values

    def moments(self) -> tuple[Floats, Floats]:
        return mixture_moments(self.lines.weights, self._values(self.lines.nodes), 0.0)

    def quantile(self, probability: float) -> Floats:
        below = np.full(len(self.unit), 1 - probability if self.inverted else probability)
        return self._values(self.lines.quantile(below)[:, None])[:, 0]


class _SampledMarginal(NamedTuple):
    """The law of a parameter in one row, from its weighted values. Those may have further axes."""

    values: Floats
    weights: Floats

    def moments(self) -> tuple[Floats, Floats]:
        return mixture_moments(self.weights, np.moveaxis(self.values, 0, -1)[None], 0.0)

    def quantile(self, probability: float) -> Floats:
        found = np.empty(self.values.shape[1:])
        for place in np.ndindex(found.shape):
            values = self.values[:, *place]
            order = values.argsort()
            weights = self.weights[order]
            found[place] = np.interp(probability, weights.cumsum() - weights / 2, values[order])
        return found[None]
