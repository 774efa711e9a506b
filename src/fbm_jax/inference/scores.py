"""The one-step scores of a chunk's series at their restricted maximum, and the robust factors from them.

Series at nearby H share a factor of T. So each is whitened at the three nodes of its cell of H, and a
parabola gives the errors and their derivatives at its own.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebder
from scipy.special import expit, logit

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.sandwich import RobustFactors, Scores, Sums, summed, widening
from fbm_jax.inference.search import best
from fbm_jax.kernels.model import Point
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.solvers.interface import pieces
from fbm_jax.likelihood.solvers.recursion.factor import Factor
from fbm_jax.numerics import chebyshev
from fbm_jax.numerics.blas import one_blas_thread
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.series.sample import Increments, Layout

_CELL = 0.4  # in logit H; the factors then come out to about 0.5%
_NODES = 3
_SLOPES = chebder(chebyshev.to_coefficients(_NODES)) * 2 / _CELL
_RATIO_STEP = 1e-2  # of ν + ν₀
_WHITENED_AT_ONCE = 2**20
_SUMMED_AT_ONCE = 2**15  # keeps the temporaries in the processor's cache


class _Group(NamedTuple):
    """Series that share a layout, with their residuals in units of the step sd.

    `designs` has the regressors of each source, and `sources` says which of those is each series'.
    """

    layout: Layout
    rows: Ints
    seats: Ints
    residuals: Floats
    sources: Ints
    designs: Floats
    rotations: Floats


def robust_factors(chunk: Chunk, problem: Problem) -> RobustFactors:
    """Return the factors for a chunk's problem, or for one that differs from it only in its model."""
    sharing, whole = problem.present.sum(axis=1), list[Floats]()
    alike = defaultdict[int, list[Increments]](list)
    for i, source in enumerate(chunk.sources):
        alike[source.sample.layout.count if source.sample.layout.stationary else -i].append(source)
    with one_blas_thread():
        for group in (_group(chunk, problem, sources) for sources in alike.values()):
            for some, scores in _scores(problem, group):
                rows, seats = group.rows[some], group.seats[some]
                sums = summed(scores, sharing[rows]).rotated(group.rotations[group.sources[some]])
                whole = whole or [np.zeros(problem.present.shape + part.shape[1:]) for part in sums]
                for field, part in zip(whole, sums, strict=True):
                    field[rows, seats] = part
    return widening(problem, Sums(*whole))


def _group(chunk: Chunk, problem: Problem, sources: list[Increments]) -> _Group:
    peak, identity = best(problem, restricted=True), np.eye(problem.terms.count)
    step_sd = np.sqrt(problem.step_variance(problem.rows, peak.totals, peak.point, restricted=True))
    rotations, residuals = [identity if one.rotation is None else one.rotation for one in sources], []
    for source, rotation in zip(sources, rotations, strict=True):
        rows, seats = chunk.seating.places(source.series)
        slopes = np.linalg.solve(rotation, peak.coefficients[rows, seats].T).T / step_sd[rows, None]
        factors = source.units / problem.scale[rows] / step_sd[rows]
        residuals.append(source.sample.increments * factors[:, None] - slopes @ source.sample.regressors)
    rows, seats = chunk.seating.places(np.concatenate([source.series for source in sources]))
    return _Group(
        layout=sources[0].sample.layout,
        rows=rows,
        seats=seats,
        residuals=residuals[0] if len(sources) == 1 else np.concatenate(residuals),
        sources=np.arange(len(sources)).repeat([len(source.series) for source in sources]),
        designs=np.array([source.sample.regressors for source in sources]),
        rotations=np.array(rotations),
    )


def _scores(problem: Problem, group: _Group) -> Iterator[tuple[Ints, Scores]]:
    """Yield some of the group's series at a time, and their scores."""
    point, (_, columns, n) = best(problem, restricted=True).point.take(group.rows), group.designs.shape
    factor = Factor(group.layout, problem.model, rough=True)
    cells = np.round(logit(point.hurst) / _CELL) if "hurst" in problem.model.free else point.hurst
    keys = cells + 1j * point.ratio
    for key in np.unique(keys):
        alike = np.flatnonzero(keys == key)
        for members in (alike[some] for some in pieces(len(alike), _WHITENED_AT_ONCE / n)):
            nodes, weights = _stencil(problem, point.take(members), key.real)
            needed, design_of = np.unique(group.sources[members], return_inverse=True)
            rows = np.vstack([group.residuals[members], group.designs[needed].reshape(-1, n)])
            errors, sd = factor.one_step_errors(nodes, rows)
            designs = errors[:, len(members) :].reshape(len(sd), len(needed), columns, n)
            for some in pieces(len(members), _SUMMED_AT_ONCE / n):
                own = errors[:, some], designs[:, design_of[some]]
                yield members[some], _interpolated(weights[some], *own, np.log(sd))


def _stencil(problem: Problem, points: Point, cell: float) -> tuple[Point, Floats]:
    """Return nodes for points in one cell, and the weights there of each one's value and derivatives."""
    hurst, ratio, weights = points.hurst[:1], points.ratio[:1], np.ones((len(points.hurst), 1, 1))
    if "hurst" in problem.model.free:
        hurst = expit(_CELL * (cell + chebyshev.nodes(_NODES) / 2))
        x = 2 * (logit(points.hurst) / _CELL - cell)
        weights = np.stack([chebyshev.lagrange(x, _NODES), chebyshev.basis(x, _NODES - 1) @ _SLOPES], axis=1)
    if "ratio" in problem.model.varying:
        step = _RATIO_STEP * (ratio[0] + problem.surface.floor(hurst).min())
        ratio, slope = np.append(ratio, ratio + step), weights[:, :1] / step
        weights = np.block([[weights, 0 * weights], [-slope, slope]])
    return Point(np.tile(hurst, len(ratio)), ratio.repeat(len(hurst))), weights


def _interpolated(weights: Floats, errors: Floats, designs: Floats, log_sd: Floats) -> Scores:
    """Return the scores, given the one-step errors of the residuals and the designs, and their log sd.

    Those have the nodes first. They are standardised last, since near H = 1 that is what changes fast.
    """
    errors, log_sd = weights @ errors.swapaxes(0, 1), weights @ log_sd
    unit = np.exp(-log_sd[:, :1])
    errors *= unit
    design = np.einsum("sg,gspn->spn", weights[:, 0], designs) * unit
    return Scores(errors[:, 0], design, -errors[:, 1:], log_sd[:, 1:])
