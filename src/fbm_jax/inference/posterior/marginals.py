"""The law of one parameter: a mixture, over a grid's nodes, of its conditional laws."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.special import expit

from fbm_jax.arrays import Floats
from fbm_jax.inference.posterior.coefficient_marginal import CoefficientMarginal
from fbm_jax.inference.posterior.grid import Grid, over_grids
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.scale_marginal import ScaleMarginal
from fbm_jax.numerics.mixtures import mixture_moments
from fbm_jax.numerics.quadrature import Lines
from fbm_jax.series.parameter_names import PER_SERIES, Parameter


class Marginal(Protocol):
    """A law for each row of a grid, for μ each seat too, and for β each seat and column."""

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation."""

    def quantile(self, probability: float) -> Floats:
        """Return the point with the given probability below it."""


def marginal(grid: Grid, name: Parameter) -> Marginal:
    """Return the law of a parameter that is estimated."""
    if name == "hurst":
        assert grid.hurst_lines is not None
        return _HurstMarginal(grid.hurst_lines)
    return CoefficientMarginal(grid, name) if name in PER_SERIES else ScaleMarginal(grid, name)


def quantiles(
    integrand: Integrand, names: Sequence[Parameter], probabilities: Sequence[float]
) -> list[Floats]:
    """Return the posterior quantiles of each parameter on a new last axis."""

    def on_grid(grid: Grid) -> list[Floats]:
        laws = (marginal(grid, name) for name in names)
        return [np.stack([law.quantile(p) for p in probabilities], axis=-1) for law in laws]

    return over_grids(integrand, on_grid)


class _HurstMarginal:
    def __init__(self, logits: Lines) -> None:
        self._logits = logits

    def moments(self) -> tuple[Floats, Floats]:
        return mixture_moments(self._logits.weights, expit(self._logits.nodes), 0.0)

    def quantile(self, probability: float) -> Floats:
        return expit(self._logits.quantile(np.full(len(self._logits.weights), probability)))
