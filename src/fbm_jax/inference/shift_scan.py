"""The likeliest date of one more shift in a series, and its likelihood ratio.

A shift that is left out passes for memory, so the shape parameters must be maximised again with it. They are
tried along one line through the fit: that in which the data leave the long-run variance least certain. With H
alone, that is simply H's axis.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from fbm_jax.arrays import Bools, Floats, Ints, pieces
from fbm_jax.inference.null_laws import null_law, null_point, pvalue
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.dates import date_scores
from fbm_jax.likelihood.draws import draw_increments
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.choice import solvers_for
from fbm_jax.numerics.climbing import derivatives
from fbm_jax.runtime.chunk import Member
from fbm_jax.series.design import Design
from fbm_jax.series.sample import Sample

# Levels of Bonferroni's rule: for each shift that a search adds, and for one that a summary names unasked.
SEARCH_LEVEL, CHECK_LEVEL = 0.01, 0.002
MARGIN = 5  # values that a level must last, so that a few outliers are no shift
_UNDONE = 0.65  # of a jump's z-score; a step back that is so large, and that soon, makes it an outlier
# In standard errors from the fit. A shift lowers the long-run variance, so most lie below it. The first few
# serve only simulated series, whose own maxima may lie above.
_ALONG = np.array([3.7, 2.8, 2.0, 1.3, 0.65, 0, -0.65, -1.3, -2.0, -2.8, -3.7, -4.8, -6.2, -8.5, -13.0])
_FOR_DRAWS_ONLY = 3
_WORTH_FREEING = 0.35  # of its threshold; a lower ratio with the shape held cannot reach that with it free
_AROUND = 50  # steps on each side
_LEAST_BEND = 1.0  # so a standard error is at most 1, in the coordinates of the search
_SHAPE_IS_KNOWN = 20_000  # increments, from which a simulated series need not be fitted
_MOST_DRAWS, _FEWEST_DRAWS, _DRAWN_VALUES = 2000, 100, 4_000_000
_VALUES_AT_ONCE = 2**20


class Shift(NamedTuple):
    """The likeliest of some dates for a jump.

    Attributes:
        row: The first row after it.
        ratio: Twice what it adds to the full log-likelihood.
        threshold: The ratio that Bonferroni's rule asks of it.
    """

    row: int
    ratio: float
    threshold: float


class ShiftScan:
    """One series that shares nothing, and the dates at which it may have a further shift.

    Attributes:
        sample: The series, in the problem's units.
        allowed: Which of its increments may be the first after a shift.
    """

    def __init__(self, member: Member, design: Design, level: float = SEARCH_LEVEL) -> None:
        """Take the `level` at which all the dates together may show a false shift."""
        self._level = level
        self._problem, self._row, self._is_path = member.problem, member.row, design.is_path
        (self.sample,) = member.problem.pools.members_of(member.row).values()
        count, rows = self.sample.layout.count, member.source.rows
        self._rows: Ints = np.arange(count) + design.values_spent if rows is None else rows
        self.allowed: Bools = np.ones(count, dtype=bool)
        for edge in (-design.is_path, *self._rows.searchsorted(design.shifts_of(member.series)), count):
            self.allowed[max(edge - MARGIN + 1, 0) : edge + MARGIN] = False
        if member.problem.contrasts[member.row] <= 2 + len(member.problem.model.free):
            self.allowed[:] = False

    def at(self, point: Point) -> Shift | None:
        """Return the likeliest shift with the shape parameters held at a list of one point, if any may be."""
        return self._likeliest(point) if self.allowed.any() else None

    def about(self, point: Point) -> Shift | None:
        """Return the same with the shape parameters free, given where they are best without the shift."""
        if not self.allowed.any():
            return None
        return self._likeliest(self._line(self.sample, point, _ALONG[_FOR_DRAWS_ONLY:]))

    def decided(self, point: Point) -> Shift | None:
        """Return the likeliest shift, with the shape parameters free only if that may pass the threshold.

        A jump in a path that is near its threshold hardly moves the shape.
        """
        first = self.at(point)
        if first and not self._is_path and _WORTH_FREEING < first.ratio / first.threshold <= 1:
            return self.about(point)
        return first

    def _likeliest(self, points: Point) -> Shift:
        """Return the likeliest shift over a line of points. In a path it must stand out from nearby steps."""
        (ratio,), (falls, lasting) = self._ratios(self.sample, points)
        date = int(lasting.argmax())
        threshold = chdtri(1, self._level / len(falls))
        distances = abs(np.arange(len(falls)) - date)
        if self._is_path and len(around := falls[(distances >= MARGIN) & (distances <= _AROUND)]):
            threshold *= max(around.mean() * self.sample.layout.count, 1)  # where steps vary more than usual
        return Shift(int(self._rows[self.allowed][date]), float(ratio), float(threshold))

    def pvalue(self, ratio: float) -> float:
        """Return the chance that the fitted model with no shift gives so large a ratio at some date."""
        problem, layout = self._problem, self.sample.layout
        point = null_point(problem, self._row)
        sd = problem.step_sd([self._row], point, Gls(0, 0, 0), False)[0] if problem.model.tied else 1.0

        def simulate(rng: np.random.Generator) -> Floats:
            count = int(np.clip(_DRAWN_VALUES // layout.count, _FEWEST_DRAWS, _MOST_DRAWS))
            points, ratios = None, []
            for some in pieces(count, _VALUES_AT_ONCE / layout.count):
                x = draw_increments(layout, problem.model.kernel, point.take(0), some.stop - some.start, rng)
                drawn = replace(self.sample, increments=sd * x)
                points = points or (
                    self._line(drawn, point, _ALONG) if layout.count < _SHAPE_IS_KNOWN else point
                )
                ratios.append(self._ratios(drawn, points)[0])
            return np.concatenate(ratios)

        question = (
            "shift",
            problem.model.kernel,
            sorted(problem.model.held),
            problem.model.tied,
            self._is_path,
        )
        return pvalue(ratio, null_law((*question, self.allowed, point.key), [self.sample], simulate))

    def _profile(self, points: Point, gls: Gls) -> Floats:
        """Return the full log-likelihood, given numbers with the axes (point, series)."""
        return self._problem.profile(self._row, points.take((..., None)), False, gls)

    def _line(self, sample: Sample, centre: Point, along: Floats) -> Point:
        """Return the points that lie so many standard errors from a centre, on the line that is tried."""
        problem = self._problem
        if not problem.model.varying:
            return centre
        chart, kernel = problem.chart(problem.model.varying), problem.model.kernel
        ((_, solver),) = solvers_for([sample], kernel)
        lag = np.array([max(sample.layout.duration // 4, 1.0)])
        known = list[tuple[Point, Gls]]()  # `derivatives` asks once, for all its positions

        def log_likelihood(positions: Floats) -> Floats:
            points = chart.moved(centre.take(np.zeros(len(positions), dtype=int)), positions)
            known.append((points, solver.gls(points, np.arange(min(len(sample.increments), 64)))))
            return self._profile(*known[0]).mean(axis=1)

        def log_long_run_variance(_: Floats) -> Floats:  # at the same positions
            points, gls = known[0]
            sd = problem.step_sd(self._row, points.take((..., None)), gls, False).mean(axis=1)
            return np.log(sd**2 * kernel.displacement(lag, points)[:, 0])

        start = chart.positions(centre)[0]
        bends, axes = np.linalg.eigh(-derivatives(log_likelihood, start)[1])
        gradient = derivatives(log_long_run_variance, start)[0]
        direction = axes / np.maximum(bends, _LEAST_BEND) @ axes.T @ gradient
        direction /= np.sqrt(max(gradient @ direction, 1e-300))
        positions = np.clip(start + along[:, None] * direction, *chart.limits)
        return chart.moved(centre.take(np.zeros(len(along), dtype=int)), positions)

    def _ratios(self, sample: Sample, points: Point) -> tuple[Floats, Floats]:
        """Return each series' largest ratio over the dates and a line of points.

        Also return the share of Q that each date takes from the first series, at its best point, and under
        that the same with 0 for the jumps that do not last.
        """
        without, with_shift, shares = [], [], []
        for some in pieces(
            points.size, _VALUES_AT_ONCE / (sample.layout.count * (len(sample.increments) + 100))
        ):
            own = points.take(some)
            scores = date_scores(sample, self._problem.model.kernel, own, self._is_path, self.allowed)
            gls, falls = scores.gls, scores.falls
            lasting = (
                np.where(_is_undone(np.sign(scores.sizes) * falls), 0, falls) if self._is_path else falls
            )
            left = np.maximum(gls.quadratic - lasting.max(axis=2), 1e-14 * gls.quadratic)
            without.append(self._profile(own, gls))
            with_shift.append(self._profile(own, gls._replace(quadratic=left)))
            shares.append(np.stack([falls[:, 0], lasting[:, 0]], axis=1) / gls.quadratic[:, :1, None])
        null, other, share = map(np.concatenate, (without, with_shift, shares))
        ratios = np.maximum(2 * (_peak(other) - _peak(null)), 0)
        return ratios, share[other[:, 0].argmax()]


def _is_undone(signed_falls: Floats) -> Bools:
    """Return which jumps of a path have an opposite one of about their size within the margin."""
    undone = np.zeros(signed_falls.shape, dtype=bool)
    least = -((_UNDONE * signed_falls) ** 2)
    for lag in range(1, MARGIN):
        products = signed_falls[..., lag:] * signed_falls[..., :-lag]
        undone[..., lag:] |= products < least[..., lag:]
        undone[..., :-lag] |= products < least[..., :-lag]
    return undone


def _peak(values: Floats) -> Floats:
    """Return the maximum of each column along the line, from a parabola about its highest point."""
    if len(values) == 1:
        return values[0]
    highest = values.argmax(axis=0)
    around = highest.clip(1, len(values) - 2) + np.array([[-1], [0], [1]])
    (a, b, c), (before, middle, after) = (
        _ALONG[-len(values) :][around],
        np.take_along_axis(values, around, axis=0),
    )
    bend = ((after - middle) / (c - b) - (middle - before) / (b - a)) / (c - a)
    slope = (middle - before) / (b - a) + bend * (b - a)
    is_inside = (highest == around[1]) & (bend < 0)
    return values.max(axis=0) - np.divide(slope**2, 4 * bend, out=np.zeros_like(bend), where=is_inside)
