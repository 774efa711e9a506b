"""The Cholesky factor L of T, a block at a time, and what can be done with it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError
from fbm_jax.kernels.echoes import Echoes
from fbm_jax.kernels.fading import Decay, Fading
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.solvers.recursion.states import Block, States
from fbm_jax.numerics import passes
from fbm_jax.numerics.triangular import log_pivots, solve_lower
from fbm_jax.series.sample import Layout


class SingularError(InputError):
    """The covariance of some increments is singular to rounding."""


class Step(NamedTuple):
    """One block of L at each point of a grid.

    Given the states s that the past has left, the block's increments are `reads @ s + factor @ e` for
    independent standard normals e. They leave the states `decay.of(s) + gain.T @ e`.
    """

    rows: slice
    factor: Floats
    gain: Floats
    reads: Floats
    decay: Decay

    def advance(self, states: Floats, errors: Floats) -> Floats:
        """Return the states after this block."""
        following = self.gain.mT @ errors
        following += self.decay.of(states)
        return following


class Inverted(NamedTuple):
    """What T⁻¹ makes of some columns. Each array has a first axis for the points.

    Attributes:
        solved: T⁻¹ times the columns.
        diagonal: That of T⁻¹.
        tails: z'T⁻¹z for each increment, where z is the increments' lengths from that one on, and 0 before.
        log_det: log det T.
    """

    solved: Floats
    diagonal: Floats
    tails: Floats
    log_det: Floats


class Factor:
    """The factor for one layout. It is made anew for each use, so it need never be held whole."""

    def __init__(
        self, layout: Layout, kernel: Kernel, rough: bool = False, states: Fading | Echoes | None = None
    ) -> None:
        self._layout, self._kernel = layout, kernel
        self._states = States(layout, kernel, rough, states)

    def steps(self, points: Point) -> Iterator[Step]:
        """Yield the blocks in order."""
        return (step for step, _ in self.steps_and_explained(points))

    def steps_and_explained(self, points: Point) -> Iterator[tuple[Step, Floats]]:
        """Yield each block, and the covariance of the states before it, which the next block overwrites."""
        noise, signal = self._kernel.noise, self._kernel.noiseless
        # Points that differ only in the noise share the rest of the covariance.
        distinct, of_point = Point({one.name: points[one.name] for one in signal.parameters}).distinct()
        if noise:
            ratio = points[noise.name][:, None]
            variances, neighbours = noise.kind.bands(self._layout.spans, self._layout.errors)
        count = self._states.count
        explained: Floats = np.zeros((points.size, count, count))  # the states' covariance
        last: Block | None = None
        for rows, block in self._states.blocks(points):
            own, reads, writes, decay = block
            if block is not last:  # on an even grid all are alike
                noiseless = signal.span_covariance(own, distinct).take(of_point, axis=0)
                size = writes.shape[1]
                last = block
            if rows.start:
                known = reads @ explained
                # Where all points read alike, one product is quicker.
                stacked = known if reads.ndim > 2 else known.reshape(-1, count)
                covariance = (stacked @ reads.mT).reshape(noiseless.shape)
                np.subtract(noiseless, covariance, out=covariance)
                links = writes - decay.of_rows(known)
            else:
                covariance, links = np.array(noiseless), np.array(writes)
            if noise:
                entries = covariance.reshape(points.size, -1)
                entries[:, :: size + 1] += ratio * variances[rows]
                entries[:, size :: size + 1] += ratio * neighbours[rows][:-1]
                links[:, -1, -1:] += ratio * neighbours[rows][-1]  # the next block shares this error
            factor = _cholesky(covariance, rows, self._layout)
            gain = solve_lower(factor, links)
            yield Step(rows, factor, gain, reads, decay), explained
            explained = decay.of_covariance(explained)
            explained += gain.mT @ gain

    def whiten(self, points: Point, columns: Callable[[slice], Floats]) -> Iterator[tuple[Step, Floats]]:
        """Yield each block, and its rows of L⁻¹ times some columns, of shape (grid, size, columns).

        `columns` gives the rows of a block, for all points or for each. It may drop the last columns once
        they are of no interest.
        """
        states: Floats | None = None
        for step in self.steps(points):
            given = columns(step.rows)
            width = given.shape[-1]
            if states is None:
                states = np.zeros((len(step.factor), self._states.count, width))
            else:
                states = states[..., :width]
                given = given - step.reads @ states
            errors = solve_lower(step.factor, given)
            yield step, errors
            states = step.advance(states, errors)

    def innovations(self, point: Point, x: Floats, memory: int | None) -> Floats:
        """Return the standardised one-step errors of x. A short `memory` would save no time here."""
        blocks = self.whiten(point.map(np.atleast_1d), lambda rows: x[rows, None])
        return np.concatenate([errors.ravel() for _, errors in blocks])

    def one_step_errors(self, points: Point, series: Floats) -> tuple[Floats, Floats]:
        """Return each row's one-step errors, of shape (grid, series, n), and their standard deviations."""
        size, n = points.size, series.shape[1]
        errors, sd = np.empty((size, *series.shape)), np.empty((size, n))
        for step, white in self.whiten(points, lambda rows: series[:, rows].T):
            sd[:, step.rows] = step.factor.diagonal(0, 1, 2)
            np.multiply(white.mT, sd[:, None, step.rows], out=errors[..., step.rows])
            passes.report(step.rows.stop / n)
        return errors, sd

    def conditionals(self, point: Point, x: Floats) -> tuple[Floats, Floats]:
        """Return T⁻¹x and the diagonal of T⁻¹."""
        found = self.inverted(point.map(np.atleast_1d), x[:, None])
        return found.solved[0, :, 0], found.diagonal[0]

    def inverted(self, points: Point, columns: Floats) -> Inverted:
        """Return T⁻¹ times columns (n, any). A pass backwards applies L⁻ᵀ, and follows its covariance."""
        blocks = list(self.whiten(points, lambda rows: columns[rows]))
        size, count, lengths = points.size, self._states.count, self._layout.lengths
        solved = np.empty((size, *columns.shape))
        diagonal, with_later = np.empty((2, size, len(columns)))
        # A further column is the lengths from the block in hand onwards, and 0 before.
        later, spread = np.zeros((size, count, columns.shape[1] + 1)), np.zeros((size, count, count))
        for step, errors in reversed(blocks):
            own = lengths[step.rows]
            back = solve_lower(step.factor, np.eye(len(own))).mT
            pull, direct = back @ step.gain, step.reads.mT @ back
            within = back @ back.mT + pull @ spread @ pull.mT
            diagonal[:, step.rows] = within.diagonal(0, 1, 2)
            with_later[:, step.rows] = np.triu(within, 1) @ own + (pull @ later[..., -1:])[..., 0]
            white = back.mT @ own[:, None]
            later[..., -1:] += spread @ (step.gain.mT @ white)
            both = back @ np.concatenate([errors, white], axis=2) + pull @ later
            solved[:, step.rows] = both[..., :-1]
            carry = step.decay.matrix.mT - step.reads.mT @ pull
            later = step.decay.matrix.mT @ later - step.reads.mT @ both
            spread = carry @ spread @ carry.mT + direct @ direct.mT
        log_det = sum(log_pivots(step.factor).sum(axis=1) for step, _ in blocks)
        tails = (lengths * (lengths * diagonal + 2 * with_later))[:, ::-1].cumsum(axis=1)[:, ::-1]
        return Inverted(solved, diagonal, tails, np.asarray(log_det))

    def colour(self, points: Point, normals: Floats) -> Floats:
        """Return L times normals of shape (grid, n, columns). Each column then has the covariance T."""
        x = np.empty(normals.shape)
        states: Floats | None = None
        for step in self.steps(points):
            states = (
                np.zeros((points.size, self._states.count, normals.shape[2])) if states is None else states
            )
            errors = normals[:, step.rows]
            x[:, step.rows] = step.reads @ states + step.factor @ errors
            states = step.advance(states, errors)
        return x


def _cholesky(covariance: Floats, rows: slice, layout: Layout) -> Floats:
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        # Errors and lengths are each relative to their typical size. The more extreme is the likelier cause.
        if layout.errors is not None and layout.errors.max() * layout.lengths.min() > 1:
            raise SingularError(
                f"The errors of observations {rows.start} to {rows.stop} differ too much from the others "
                "for float64. Mark the values with the largest errors as missing."
            ) from None
        raise SingularError(
            f"Some of the times of observations {rows.start} to {rows.stop} are too close together for "
            "float64 to tell their values apart. Merge or drop the nearly repeated times."
        ) from None
