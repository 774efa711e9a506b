"""The parameters at which predictions are made: the estimates, and the values that intervals mix over."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.inference.mixture import RULES, USUAL_LEVEL, Mixture, chart_of, tails
from fbm_jax.inference.patch import near_peak
from fbm_jax.inference.posterior.draws import draw_scales
from fbm_jax.inference.posterior.grid import PosteriorGrid, over_grids
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.inference.refinement import by_first_good_rule
from fbm_jax.inference.search import Estimates, best
from fbm_jax.kernels.parameters import Chart, Point
from fbm_jax.numerics.distributions import NORMAL_DF, student_cdf
from fbm_jax.numerics.mixtures import mixture_quantiles
from fbm_jax.numerics.trapezoid import between_nodes
from fbm_jax.runtime.chunk import Chunk

_SCENARIOS = 34  # values of the shape parameters that an interval mixes over, on a Fibonacci lattice
# Its rows are the probabilities for the first parameter, for the second given that, and for the scale.
_LATTICE = (np.arange(_SCENARIOS) * np.array([[1], [21], [13]]) % _SCENARIOS + 0.5) / _SCENARIOS
_CLOSE = 1e-4  # in z-scores; the search's last step from there leaves about 1e-6


class Scenarios(NamedTuple):
    """Values of the parameters, in arrays of the shape (rows, scenarios).

    Attributes:
        point: The shape parameters.
        step_sd: One step's standard deviation, in the data's units.
        df: For each row, the degrees of freedom of the t law that results from not knowing `step_sd`.
    """

    point: Point
    step_sd: Floats
    df: Floats

    def take(self, rows: Ints) -> "Scenarios":
        """Return some of the rows."""
        return Scenarios(self.point.take(rows), self.step_sd[rows], self.df[rows])


def at_estimates(chunk: Chunk, estimates: Estimates) -> Scenarios:
    """Return one scenario for each of a chunk's pools, which takes its estimates as true."""
    own = chunk.pools, None
    step_sd = estimates.step_sd[own] * chunk.problem.units.scale[:, None]
    point = Point({one.name: estimates.point[one.name][own] for one in chunk.problem.model.kernel.parameters})
    return Scenarios(point, step_sd, np.full(len(chunk.pools), NORMAL_DF))


def equally_likely(chunk: Chunk) -> Scenarios:
    """Return scenarios that stand for the posterior of each of a chunk's pools.

    Given the shape, σ integrates out to a t law. With known noise, the ratio ν of its variance to a step's
    is tied to σ, so then the scenarios carry both.
    """
    problem = near_peak(chunk.problem, float(ndtri(_LATTICE.max())))
    tied = problem.model.tied
    count = _SCENARIOS if problem.model.varying else 1
    names = [parameter.name for parameter in problem.model.kernel.parameters]

    def on_mixture(nodes: Mixture) -> tuple[list[Floats], Bools]:
        # A tied ν falls as the scale rises.
        point = _quantiles(chart_of(problem), nodes, _LATTICE[0], 1 - _LATTICE[2] if tied else _LATTICE[1])
        return [point[name] for name in names], ~nodes.is_smooth

    def on_grid(grid: PosteriorGrid) -> list[Floats]:
        point = draw_scales(grid, np.broadcast_to(_LATTICE[:, None, :count], (3, len(grid.rows), count)))[1]
        return [point[name].reshape(-1, count) for name in names]

    adaptively = partial(over_grids, Integrand(problem, Prior()), on_grid)
    point = Point(
        zip(names, by_first_good_rule(problem, USUAL_LEVEL, on_mixture, adaptively, RULES[1:]), strict=True)
    )
    rows = problem.rows.repeat(count).reshape(-1, count)
    gls = problem.coarse(best(problem, restricted=True).point).gls(rows, point)
    step_sd = problem.step_sd(rows, point, gls, restricted=True)
    df = np.where(tied, NORMAL_DF, problem.contrasts)
    return Scenarios(point, step_sd * problem.units.scale[:, None], df)


def _quantiles(chart: Chart, nodes: Mixture, first: Floats, second: Floats) -> Point:
    """Return, for each row, the first parameter's quantiles, each with a quantile of the second given it."""
    positions = chart.positions(nodes.point)
    rows = np.arange(len(positions))[:, None]

    def given(outer: Ints) -> Floats:
        if positions.shape[2] == 1:
            return positions[rows, outer, 0]
        inner, share = between_nodes(nodes.weights[rows, outer], second)
        return _blend(positions[rows, outer, inner], positions[rows, outer, inner + 1], share)

    below, share = between_nodes(nodes.weights.sum(axis=2)[:, None], first)
    return chart.moved(nodes.point.take((rows, 0, 0)), _blend(given(below), given(below + 1), share))


def _blend(start: Floats, end: Floats, share: Floats) -> Floats:
    return start + share[..., None] * (end - start)


def with_estimates_first(chunk: Chunk, estimates: Estimates, level: float | None) -> Scenarios:
    """Return the scenarios that `summarised` takes: the estimates, and with a level the posterior's."""
    first = at_estimates(chunk, estimates)
    if level is None:
        return first
    others = equally_likely(chunk)
    point = Point({name: np.hstack([own, others.point[name]]) for name, own in first.point.items()})
    return Scenarios(point, np.hstack([first.step_sd, others.step_sd]), others.df)


def summarised(means: Floats, sds: Floats, df: Floats, level: float | None) -> Floats:
    """Return the mean, sd and two limits on a new first axis, given each (series, scenario, value)."""
    law = np.full((4, *means[:, 0].shape), np.nan)
    law[0], law[1] = means[:, 0], sds[:, 0]
    if level is None:
        return law
    # Each value of each series has an even mixture of t laws.
    means, sds = (part[:, 1:].mT.reshape(-1, part.shape[1] - 1) for part in (means, sds))
    df = df.repeat(law.shape[2])
    if means.shape[1] == 1:
        limits = means + stdtrit(df[:, None], tails(level)) * sds
    else:
        weights = np.broadcast_to(1 / means.shape[1], means.shape)

        def cdf(lines: Ints, x: Floats) -> Floats:
            return student_cdf((x - means[lines]) / sds[lines], df[lines])

        limits = mixture_quantiles(cdf, weights, means, sds, tails(level), _CLOSE)
    law[2:] = limits.T.reshape(2, *law.shape[1:])
    return law
