"""As much of an expensive pool's table as its intervals need: one tile around the maximum.

The patch must hold all of the restricted likelihood that matters, and follow it to about 1e-3. Both are
checked, and it grows until they hold. Should they never, the ordinary tiles serve instead.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.search import best
from fbm_jax.kernels.parameters import Chart, Point
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.table import TOTALS, Axis, Table
from fbm_jax.numerics.climbing import derivatives

_LARGEST_Z = 3.0  # of the intervals that it serves
_DROP = 10.0  # in log-likelihood, from the maximum to the edges
_RADIUS = 6.5  # in standard errors; it allows for some skew
_FIRST_REACH = 3.5  # the most, in the coordinates of a search, since the curvature says little further out
_LAST_TERMS = 1.5e-2  # how much of the log-likelihood the highest degree may carry
_FIRST_SIZE = 0.03  # a guess at the size of the lowest terms, for each contrast
_ATTEMPTS = 6
_MARGIN = 1e-3  # past the coordinates' limits, for finite differences taken on them
_EDGE = np.linspace(0, 1, 41)


class Patch(Table):
    """A table of one tile and one row. Outside the tile, the likelihood just falls away."""

    def gls(self, rows: Ints | None, point: Point, regression: bool = False) -> Gls:
        """See `Table.gls`."""
        positions = []
        beyond = 0.0
        for axis in self.axes:
            position = axis.coordinate.position(point, self.scales)
            lower, upper = axis.edges
            positions.append(position.clip(lower, upper))
            beyond = beyond + 2 * abs(position - positions[-1]) / (upper - lower)
        gls = self.numbers(self.fields(rows, positions, regression), point)
        return gls._replace(log_det=gls.log_det + _RADIUS**2 * beyond * (2 + beyond))


def near_peak(problem: Problem, z: float) -> Problem:
    """Return the problem to use for intervals of up to z standard errors."""
    if not problem.expensive or z > _LARGEST_Z:
        return problem
    if not problem.patched:
        problem.patched.append(_on_patch(problem))
    return problem.patched[0] or problem


def _on_patch(problem: Problem) -> Problem | None:
    chart = problem.chart(problem.model.varying)
    peak = best(problem, restricted=True)
    limits = chart.limits + np.array([[-_MARGIN], [_MARGIN]])
    centre = chart.positions(peak.point)[0]
    errors = _standard_errors(problem, chart, peak.point)
    reach = np.outer([-1, 1], np.minimum(_RADIUS * errors, _FIRST_REACH))
    sizes = np.full(len(centre), _FIRST_SIZE * problem.contrasts[0])
    smoothness = np.array([parameter.smoothness for parameter in problem.model.varying])
    for _ in range(_ATTEMPTS):
        box = np.clip(centre + reach, *limits)
        # The terms of each axis fall by the factor e^rate from one degree to the next.
        rates = np.arcsinh(2 * smoothness / (box[1] - box[0]))
        counts = np.maximum(np.ceil(np.log(3 * sizes / _LAST_TERMS) / rates).astype(int) + 1, 7)
        patch = _patch(problem, chart, box, counts)
        patched = replace(problem, table=patch, expensive=False)
        drops = np.where(box == limits, np.inf, peak.value - _highest_on_edges(patched, chart, box))
        last_terms = _last_terms(patch, problem.contrasts[0])
        if (drops >= _DROP).all() and (last_terms <= _LAST_TERMS).all():
            inside = np.stack(np.meshgrid(*[_EDGE[1:-1]] * len(centre)), axis=-1)
            return replace(patched, interior=_in_box(problem, chart, box, inside).ravel())
        sizes = np.maximum(last_terms * np.exp(rates * (counts - 1)), sizes / 2)
        if (short := drops < _DROP).any():  # a ridge that runs further along one axis does so along both
            growth = np.minimum(1.5 * _DROP / np.maximum(drops, 1), 4)
            reach *= np.where(short, growth, np.where(drops < 3 * _DROP, np.sqrt(growth.max()), 1))
    return None


def _patch(problem: Problem, chart: Chart, box: Floats, counts: Ints) -> Table:
    """Return the patch between two corners, with so many nodes along each coordinate."""
    empty = Patch(
        kernel=problem.model.kernel,
        axes=tuple(map(Axis, chart.coordinates, box.T, counts.tolist())),
        scales=problem.scales,
        members=problem.pools.size,
        columns=problem.pools.columns,
        logarithmic=True,
    )
    return empty.filled(problem.held.take(0), partial(problem.pools.on_grid, problem.rows))


def _in_box(problem: Problem, chart: Chart, box: Floats, shares: Floats) -> Point:
    """Return the points that lie at some shares of the way from one corner to the other."""
    return chart.moved(problem.held.take(0), box[0] + shares * (box[1] - box[0]))


def _standard_errors(problem: Problem, chart: Chart, peak: Point) -> Floats:
    """Return each coordinate's standard error, from the curvature. On a limit, a slope counts as that too."""
    direct = problem.untabulated()

    def profile(positions: Floats) -> Floats:
        rows = np.zeros(len(positions), dtype=int)
        return direct.profile(rows, chart.moved(peak.take(rows), positions), restricted=True)

    gradient, hessian = derivatives(profile, chart.positions(peak)[0])
    bends, directions = np.linalg.eigh(np.diag((2 * gradient / _RADIUS) ** 2) - hessian)
    return np.sqrt(directions**2 @ (1 / np.maximum(abs(bends), 1e-6)))


def _highest_on_edges(problem: Problem, chart: Chart, box: Floats) -> Floats:
    """Return the restricted log-likelihood's maximum on the lower and on the upper edge of each axis."""
    size = box.shape[1]
    shares = np.tile(_EDGE[:, None], (2, size, 1, size))
    for axis in range(size):
        shares[:, axis, :, axis] = [[0], [1]]
    rows = np.zeros(shares.shape[:-1], dtype=int)
    return problem.profile(rows, _in_box(problem, chart, box, shares), restricted=True).max(axis=-1)


def _last_terms(patch: Table, contrasts: int) -> Floats:
    """Return the size of the log-likelihood's terms of the highest degree along each axis."""
    terms = abs(np.array([contrasts, 1, 1]) / 2 @ patch.series[0, 0, :TOTALS])
    terms = terms.reshape([axis.nodes for axis in patch.axes])
    return np.array([terms.take(-1, axis).sum() for axis in range(terms.ndim)])
