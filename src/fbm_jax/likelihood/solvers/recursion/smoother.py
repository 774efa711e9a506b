"""The law of unobserved quantities given all the increments, earlier and later, in linear time.

A pass forwards conditions each quantity on the blocks up to its own, and notes its remaining covariance with
the states. A pass backwards gathers what the later blocks say about those states.

T is the increments' covariance, and ν the noise's variance over a step's. An axis called `points` runs over
values of the shape parameters.
"""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.echoes import Echoes, states_of
from fbm_jax.kernels.fading import Fading
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.solvers.recursion.factor import Factor, Step
from fbm_jax.numerics.triangular import solve_lower
from fbm_jax.series.sample import Layout


class Unknowns(NamedTuple):
    """Quantities that are each the process's change over a span, times a sign, plus some of the noise.

    Attributes:
        places: For each, in rising order, the increment that its span lies within or else just before.
            Spans after the last increment have that one.
        spans: Their starts and ends, of shape (2, count), in the layout's steps.
        signs: 1 or −1, or 0 for a quantity that is all noise.
        links: Their noise's covariance with the increment before that place, at it and after it, over ν.
        variances: Their noise's variance, over ν.
    """

    places: Ints
    spans: Floats
    signs: Floats
    links: Floats
    variances: Floats

    def take(self, some: slice | Ints) -> "Unknowns":
        """Return some of the quantities."""
        places, spans, signs, links, variances = self
        return Unknowns(places[some], spans[:, some], signs[some], links[some], variances[some])


class _Pending(NamedTuple):
    """A block, its whitened columns, its own unknowns and their remaining covariance with the states."""

    step: Step
    white: Floats
    own: slice
    with_states: Floats


def conditioned(
    layout: Layout, kernel: Kernel, points: Point, columns: Floats, unknowns: Unknowns
) -> tuple[Floats, Floats, Floats]:
    """Condition on columns of shape (points, increments, columns), as if each were a series with no mean.

    Returns:
        The unknowns' means (points, unknowns, columns) and variances (points, unknowns), and the columns'
        products with T⁻¹, of shape (points, columns, columns).
    """
    times = np.unique(np.append(layout.spans, unknowns.spans))
    fading = states_of(kernel, float(times[-1] - times[0]), float(np.diff(times).min()))
    covariances = _Covariances(layout, kernel, points, fading)
    means = np.empty((points.size, len(unknowns.places), columns.shape[2]))
    variances = np.empty(means.shape[:2])
    products = np.zeros((points.size, columns.shape[2], columns.shape[2]))

    states: Floats = np.zeros((points.size, fading.count, columns.shape[2]))
    pending = []
    for step, explained in Factor(layout, kernel, states=fading).steps_and_explained(points):
        white = solve_lower(step.factor, columns[:, step.rows] - step.reads @ states)
        products += white.mT @ white
        own = slice(*unknowns.places.searchsorted([step.rows.start, step.rows.stop]))
        some = unknowns.take(own)
        reads, with_block, with_states, variance = covariances.of(some, step.rows)
        known = reads @ explained
        gains = solve_lower(step.factor, with_block - step.reads @ known.mT).mT
        means[:, own] = reads @ states + gains @ white
        variances[:, own] = variance - np.vecdot(known, reads) - np.vecdot(gains, gains)
        pending.append(
            _Pending(step, white, own, with_states - step.decay.of_rows(known) - gains @ step.gain)
        )
        states = step.advance(states, white)

    # What the later blocks add to a mean, and take from a variance, for each unit of those covariances.
    pull, spread = np.zeros_like(states), np.zeros((points.size, fading.count, fading.count))
    while pending:
        step, white, own, with_states = pending.pop()
        means[:, own] += with_states @ pull
        variances[:, own] -= np.vecdot(with_states @ spread, with_states)
        direct = solve_lower(step.factor, step.reads).mT
        carry = step.decay.matrix.mT - direct @ step.gain
        pull = direct @ white + carry @ pull
        spread = direct @ direct.mT + carry @ spread @ carry.mT
    return means, variances, products


class _Covariances:
    """The unknowns' covariances at some points, before anything is conditioned on."""

    def __init__(self, layout: Layout, kernel: Kernel, points: Point, fading: Fading | Echoes) -> None:
        self._spans, self._signal, self._points = layout.spans, kernel.noiseless, points
        self._links, self._states = fading.at(points), fading.count
        self._ratio = None
        if noise := kernel.noise:
            self._ratio = points[noise.name][:, None]
            self._neighbours = noise.kind.bands(layout.spans, layout.errors)[1]

    def of(self, unknowns: Unknowns, rows: slice) -> tuple[Floats, Floats, Floats, Floats]:
        """Return those of a block's unknowns.

        They are what each reads from the states before the block, its covariance with the block's increments
        (points, increments, unknowns), that with the states after it (points, unknowns, states), and its
        variance.
        """
        size, count = self._points.size, len(unknowns.places)
        reads = np.zeros((size, count, self._states))
        with_block = np.zeros((size, rows.stop - rows.start + 2, count))  # with an increment more at each end
        with_states = np.zeros(reads.shape)
        variance = np.zeros((size, count))
        if len(moving := np.flatnonzero(unknowns.signs)):
            (starts, ends), signs = unknowns.spans[:, moving], unknowns.signs[moving]
            own_starts, own_ends = self._spans[:, rows, None]
            corners = [own_ends - starts, own_starts - ends, own_starts - starts, own_ends - ends]
            d = self._displacement(np.array(corners))
            with_block[:, 1:-1, moving] = signs * (d[:, 0] + d[:, 1] - d[:, 2] - d[:, 3]) / 2
            variance[:, moving] = self._displacement(ends - starts)
            if rows.start:
                since = starts - self._spans[1, rows.start - 1]
                reads[:, moving] = signs[:, None] * self._links.reads(ends - starts, since)
            if rows.stop < self._spans.shape[1]:
                writes = self._links.writes(ends - starts, own_ends[-1] - ends)
                with_states[:, moving] = signs[:, None] * writes
        if self._ratio is not None:
            of_noise = np.zeros(with_block.shape[1:])
            linked = unknowns.places - rows.start + np.arange(3)[:, None]
            of_noise[linked, np.arange(count)] = unknowns.links.T
            with_block += self._ratio[..., None] * of_noise
            variance += self._ratio * unknowns.variances
            # The last state carries the error that two blocks share. An increment that reads it once has the
            # covariance `shared` with the one before, so an unknown reads it in proportion to its own.
            with_states[..., -1] = self._ratio * of_noise[-1]
            shared = self._neighbours[rows.start - 1] if rows.start else 0
            reads[..., -1] = of_noise[0] / shared if shared else 0
        return reads, with_block[:, 1:-1], with_states, variance

    def _displacement(self, distances: Floats) -> Floats:
        """Return D at distances of any sign and shape, after an axis for the points."""
        distinct, places = np.unique(np.append(0, abs(distances)), return_inverse=True)
        values = np.zeros((self._points.size, len(distinct)))
        values[:, 1:] = self._signal.displacement(distinct[1:], self._points)
        return values[:, places[1:].reshape(distances.shape)]
