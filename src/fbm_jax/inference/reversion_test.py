"""The test of mean reversion against plain fBm, by the restricted likelihood ratio.

As with a unit root, that ratio's law is not χ², so it is simulated.
"""

from dataclasses import replace

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.inference.null_laws import null_law, null_point, pvalue
from fbm_jax.inference.search import best
from fbm_jax.kernels.model import CovarianceModel
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.reversion import Reverting
from fbm_jax.likelihood.draws import draw_increments
from fbm_jax.likelihood.formulas import Units
from fbm_jax.likelihood.pools import Pools
from fbm_jax.likelihood.problem import Problem, has_table, lazy_table
from fbm_jax.series.sample import Increments, Layout, Sample

# The law hardly changes past these, so the draws have no more.
_MOST_INCREMENTS, _MOST_MEMBERS = 2000, 40
_MOST_DRAWS, _FEWEST_DRAWS, _DRAWN_VALUES = 2000, 200, 2_000_000


def reversion_ratios(problem: Problem) -> tuple[Problem, Floats]:
    """Return a problem as plain fBm, and twice what a free rate adds to each restricted maximum."""
    plain = _under(problem, problem.model.without_reversion())
    reverting = _under(problem, plain.model.with_process(Reverting(problem.scales.longest)))
    gains = best(reverting, restricted=True).value - best(plain, restricted=True).value
    return plain, np.maximum(2 * gains, 0)


def reversion_test(problem: Problem) -> list[Floats]:
    """Return each row's ratio, and the chance of one so large under the plain fBm that fits it."""
    plain, ratios = reversion_ratios(problem)
    return [ratios, np.array([pvalue(ratio, _law(plain, row)) for row, ratio in enumerate(ratios)])]


def _under(problem: Problem, model: CovarianceModel) -> Problem:
    """Return the same series under a model that differs at most in its reversion."""
    if model == problem.model:
        return problem
    pools = problem.pools.under(model.kernel)
    held = Point({name: values for name, values in problem.held.items() if name in model.held})
    return replace(problem, model=model, pools=pools, held=held, table=lazy_table(pools, model, held))


def _law(plain: Problem, row: int) -> Floats:
    """Return the simulated ratios of pools like one row."""
    samples = [_shortened(one) for one in plain.pools.members_of(row).values()][:_MOST_MEMBERS]
    point = null_point(plain, row)

    def simulate(rng: np.random.Generator) -> Floats:
        values = sum(sample.layout.count for sample in samples)
        is_quick = has_table(plain.model.with_process(Reverting(1.0)))
        count = int(np.clip(is_quick * _DRAWN_VALUES // values, _FEWEST_DRAWS, _MOST_DRAWS))
        return reversion_ratios(_drawn(plain, samples, point, count, rng))[1]

    question = "reversion", plain.model.kernel, sorted(plain.model.held), plain.model.tied, point.key
    return null_law(question, samples, simulate)


def _shortened(sample: Sample) -> Sample:
    """Return a long sample's times at its start, with those of its covariates that differ there."""
    layout = sample.layout
    if layout.count <= _MOST_INCREMENTS:
        return sample
    first = np.s_[:, :_MOST_INCREMENTS]
    starts, ends = layout.spans[first]
    shorter = Layout.from_spans(starts, ends, None if layout.errors is None else layout.errors[first])
    # The covariates are squeezed into the shorter time, where they play the same part as in the whole.
    firsts = np.arange(_MOST_INCREMENTS) * layout.count // _MOST_INCREMENTS
    covariates = np.add.reduceat(sample.covariates, firsts, axis=1)
    _, sizes, directions = np.linalg.svd(covariates, full_matrices=False)
    return Sample(
        shorter, sample.increments[first], directions[sizes > 1e-6 * sizes.max(initial=0)], sample.drift
    )


def _drawn(
    plain: Problem, samples: list[Sample], point: Point, count: int, rng: np.random.Generator
) -> Problem:
    """Return the problem of so many pools, drawn at a point with a step's standard deviation of 1."""
    model, members = plain.model, len(samples)
    rows, ones = np.arange(count), np.ones(count)
    sources = []
    for sample in samples:
        drawn = replace(
            sample, increments=draw_increments(sample.layout, model.kernel, point.take(0), count, rng)
        )
        sources.append(Increments(rows, drawn, ones, ones, ones, None, None, ones, ones))
    places = np.tile(rows, members), np.arange(members).repeat(count)
    pools = Pools(model.kernel, sources, places, np.ones(count * members), members)
    held = Point({name: point[name].repeat(count) for name in plain.held})
    columns = np.ones((count, members, pools.columns))
    terms = replace(plain.terms, waves=(), shifts=0, covariates=("",) * (pools.columns - plain.terms.drift))
    return Problem(
        model=model,
        terms=terms,
        pools=pools,
        scales=pools.scales,
        table=lazy_table(pools, model, held),
        units=Units(ones, ones, 0 * columns, columns[:, :1], ones),
        held=held,
        known_noise=np.sqrt(model.noise_ratio(point)).repeat(count),
        n=np.full(count, sum(sample.layout.count for sample in samples)),
        present=np.ones((count, members), dtype=bool),
        centres=np.zeros((count, members)),
    )
