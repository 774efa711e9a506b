"""The one-step scores of a chunk's series at their restricted maximum, and the robust factors from them.

Series at nearby H share a factor of T. So each is whitened at the three nodes of its cell of H, and a
parabola gives the errors and their derivatives at its own. They must agree in any other parameter.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebder
from scipy.special import expit, logit

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.inference.sandwich import RobustFactors, Scores, Sums, factors_from, summed
from fbm_jax.inference.search import best
from fbm_jax.kernels.parameters import HURST, Point
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.solvers.recursion.factor import Factor
from fbm_jax.numerics import chebyshev
from fbm_jax.numerics.blas import one_blas_thread
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.series.sample import Increments, Layout

_Placed: TypeAlias = tuple[Increments, Ints, Ints]  # as `Chunk.placed` gives

_CELL = 0.4  # in logit H; the factors then come out to about 0.5%
_NODES = 3
_SLOPES = chebder(chebyshev.to_coefficients(_NODES)) * 2 / _CELL
_STEP = np.log(1.01)  # in the position of any other parameter, for its forward difference
_WHITENED_AT_ONCE = 2**20
_SUMMED_AT_ONCE = 2**15  # keeps the temporaries in the processor's cache


class _Group(NamedTuple):
    """Series that share a layout, with their residuals in units of the step sd.

    `designs` has the regressors of each source, and `sources` says which of those is each series'.
    """

    layout: Layout
    rows: Ints
    members: Ints
    residuals: Floats
    sources: Ints
    designs: Floats
    rotations: Floats


def robust_factors(chunk: Chunk, problem: Problem) -> RobustFactors:
    """Return the factors for a chunk's problem, or for one that differs from it only in its model."""
    alike = defaultdict[int, list[_Placed]](list)
    for i, placed in enumerate(chunk.placed()):
        layout = placed[0].sample.layout
        alike[layout.count if layout.stationary else -i].append(placed)
    whole = list[Floats]()
    with one_blas_thread():
        for group in (_group(problem, sources) for sources in alike.values()):
            for some, scores in _scores(problem, group):
                rows, members = group.rows[some], group.members[some]
                sums = summed(scores, problem.members[rows]).rotated(group.rotations[group.sources[some]])
                whole = whole or [np.zeros(problem.present.shape + part.shape[1:]) for part in sums]
                for field, part in zip(whole, sums, strict=True):
                    field[rows, members] = part
    return factors_from(problem, Sums(*whole))


def _group(problem: Problem, placed: list[_Placed]) -> _Group:
    peak = best(problem, restricted=True)
    step_sd = problem.step_sd(problem.rows, peak.point, peak.gls, restricted=True)
    rotations, residuals = [], []
    for source, rows, members in placed:
        rotation = np.eye(problem.terms.count) if source.rotation is None else source.rotation
        slopes = np.linalg.solve(rotation, peak.gls.coefficients[rows, members].T).T / step_sd[rows, None]
        factors = source.units / problem.units.scale[rows] / step_sd[rows]
        rotations.append(rotation)
        residuals.append(source.sample.increments * factors[:, None] - slopes @ source.sample.regressors)
    sources, all_rows, all_members = zip(*placed, strict=True)
    return _Group(
        layout=sources[0].sample.layout,
        rows=np.concatenate(all_rows),
        members=np.concatenate(all_members),
        residuals=residuals[0] if len(sources) == 1 else np.concatenate(residuals),
        sources=np.arange(len(sources)).repeat([len(source.series) for source in sources]),
        designs=np.array([source.sample.regressors for source in sources]),
        rotations=np.array(rotations),
    )


def _scores(problem: Problem, group: _Group) -> Iterator[tuple[Ints, Scores]]:
    """Yield some of the group's series at a time, and their scores."""
    point = best(problem, restricted=True).point.take(group.rows)
    _, columns, n = group.designs.shape
    factor = Factor(group.layout, problem.model.kernel, rough=True)
    cells = point if HURST.name in problem.held else point.moved(HURST.name, _cell(point.hurst))
    distinct, cell_of = cells.distinct()
    for cell in range(distinct.size):
        alike = np.flatnonzero(cell_of == cell)
        for series in (alike[some] for some in pieces(len(alike), _WHITENED_AT_ONCE / n)):
            nodes, weights = _stencil(problem, point.take(series))
            needed, design_of = np.unique(group.sources[series], return_inverse=True)
            rows = np.vstack([group.residuals[series], group.designs[needed].reshape(-1, n)])
            errors, sd = factor.one_step_errors(nodes, rows)
            designs = errors[:, len(series) :].reshape(len(sd), len(needed), columns, n)
            for some in pieces(len(series), _SUMMED_AT_ONCE / n):
                own = errors[:, some], designs[:, design_of[some]]
                yield series[some], _interpolated(weights[some], *own, np.log(sd))


def _cell(hurst: Floats) -> Floats:
    """Return the number of each H's cell."""
    return np.round(logit(hurst) / _CELL)


def _stencil(problem: Problem, points: Point) -> tuple[Point, Floats]:
    """Return nodes for points in one cell, and the weights there of each one's value and derivatives.

    The weights have the shape (point, value and each parameter that varies, node).
    """
    nodes = points.take(slice(1))
    weights = np.ones((points.size, 1, 1))
    if HURST.name not in problem.held:
        hurst = points.hurst
        cell = _cell(nodes.hurst)
        nodes = nodes.moved(HURST.name, expit(_CELL * (cell + chebyshev.nodes(_NODES) / 2)))
        x = 2 * (logit(hurst) / _CELL - cell)
        slopes = chebyshev.basis(x, _NODES - 1) @ _SLOPES / (hurst * (1 - hurst))[:, None]
        weights = np.stack([chebyshev.lagrange(x, _NODES), slopes], axis=1)
    # Each other parameter has a forward difference, from a block of the same nodes moved along it.
    blocks = [nodes]
    values = weights[:, :1]
    for parameter in problem.model.holding(HURST.name).varying:
        further = parameter.value(parameter.position(nodes, problem.scales) + _STEP, nodes, problem.scales)
        step = (further - nodes[parameter.name]).min()
        slope = values / step
        between = np.zeros((points.size, 1, nodes.size * (len(blocks) - 1)))
        weights = np.block([[weights, np.zeros((*weights.shape[:2], nodes.size))], [-slope, between, slope]])
        blocks.append(nodes.moved(parameter.name, nodes[parameter.name] + step))
    return Point({name: np.concatenate([block[name] for block in blocks]) for name in nodes}), weights


def _interpolated(weights: Floats, errors: Floats, designs: Floats, log_sd: Floats) -> Scores:
    """Return the scores, given the one-step errors of the residuals and the designs, and their log sd.

    Those have the nodes first. They are standardised last, since near H = 1 that is what changes fast.
    """
    errors, log_sd = weights @ errors.swapaxes(0, 1), weights @ log_sd
    unit = np.exp(-log_sd[:, :1])
    errors *= unit
    design = np.einsum("sg,gspn->spn", weights[:, 0], designs) * unit
    return Scores(errors[:, 0], design, -errors[:, 1:], log_sd[:, 1:])
