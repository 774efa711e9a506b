"""The Cholesky factor L of T, a block at a time, and what can be done with it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError
from fbm_jax.kernels.fading import Fading
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.solvers.recursion.states import Block, States
from fbm_jax.numerics import passes
from fbm_jax.numerics.triangular import solve_lower
from fbm_jax.series.sample import Layout


class Step(NamedTuple):
    """One block of L at each point of a grid.

    Given the states s that the past has left, the block's increments are `reads @ s + factor @ e` for
    independent standard normals e. They leave the states `decay * s + gain.T @ e`.
    """

    rows: slice
    factor: Floats
    gain: Floats
    reads: Floats
    decay: Floats

    def advance(self, states: Floats, errors: Floats) -> Floats:
        """Return the states after this block."""
        following = self.gain.mT @ errors
        following += self.decay[:, None] * states
        return following


class Factor:
    """The factor for one layout. It is made anew for each use, so it need never be held whole."""

    def __init__(
        self, layout: Layout, kernel: Kernel, rough: bool = False, fading: Fading | None = None
    ) -> None:
        self._layout, self._kernel = layout, kernel
        self._states = States(layout, kernel, rough, fading)

    def steps(self, points: Point) -> Iterator[Step]:
        """Yield the blocks in order."""
        return (step for step, _ in self.steps_and_explained(points))

    def steps_and_explained(self, points: Point) -> Iterator[tuple[Step, Floats]]:
        """Yield each block, and the covariance of the states before it, which the next block overwrites."""
        noise, signal = self._kernel.noise, self._kernel.noiseless
        # Points that differ only in the noise share the rest of the covariance.
        distinct, of_point = Point({one.name: points[one.name] for one in signal.parameters}).distinct()
        weights = self._states.weights(distinct)[of_point, None]
        if noise:
            ratio = points[noise.name][:, None]
            variances, neighbours = noise.kind.bands(self._layout.spans, self._layout.errors)
        explained = np.zeros((points.size, weights.shape[-1], weights.shape[-1]))  # the states' covariance
        last: Block | None = None
        for rows, block in self._states.blocks():
            own, reads, writes, decay = block
            if block is not last:  # on an even grid all are alike
                noiseless = signal.span_covariance(own, distinct).take(of_point, axis=0)
                weighted = writes * weights
                fading = np.outer(decay, decay)
                size = len(reads)
                last = block
            if rows.start:
                known = reads @ explained
                covariance = (known.reshape(-1, len(decay)) @ reads.T).reshape(noiseless.shape)
                np.subtract(noiseless, covariance, out=covariance)
                known *= decay
                links = np.subtract(weighted, known, out=known)
            else:
                covariance, links = np.array(noiseless), np.array(weighted)
            if noise:
                entries = covariance.reshape(points.size, -1)
                entries[:, :: size + 1] += ratio * variances[rows]
                entries[:, size :: size + 1] += ratio * neighbours[rows][:-1]
                links[:, -1, -1:] += ratio * neighbours[rows][-1]  # the next block shares this error
            factor = _cholesky(covariance, rows, self._layout)
            gain = solve_lower(factor, links)
            yield Step(rows, factor, gain, reads, decay), explained
            explained *= fading
            explained += gain.mT @ gain

    def whiten(self, points: Point, columns: Callable[[slice], Floats]) -> Iterator[tuple[Step, Floats]]:
        """Yield each block, and its rows of L⁻¹ times some columns, of shape (grid, size, columns).

        `columns` gives the rows of a block. It may drop the last columns once they are of no interest.
        """
        states: Floats | None = None
        for step in self.steps(points):
            given = columns(step.rows)
            width = given.shape[1]
            if states is None:
                states = np.zeros((len(step.factor), len(step.decay), width))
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
        """Return T⁻¹x and the diagonal of T⁻¹. A pass backwards applies L⁻ᵀ, and follows its covariance."""
        blocks = list(self.whiten(point.map(np.atleast_1d), lambda rows: x[rows, None]))
        solved, diagonal = np.empty((2, len(x)))
        count = len(blocks[0][0].decay)  # of the states
        later, spread = np.zeros(count), np.zeros((count, count))
        for step, errors in reversed(blocks):
            back = solve_lower(step.factor[0], np.eye(len(step.reads))).T
            pull, direct = back @ step.gain[0], step.reads.T @ back
            solved[step.rows] = back @ errors.ravel() + pull @ later
            diagonal[step.rows] = np.vecdot(back, back) + np.vecdot(pull @ spread, pull)
            carry = np.diag(step.decay) - step.reads.T @ pull
            later = step.decay * later - solved[step.rows] @ step.reads
            spread = carry @ spread @ carry.T + direct @ direct.T
        return solved, diagonal

    def colour(self, points: Point, normals: Floats) -> Floats:
        """Return L times normals of shape (grid, n, columns). Each column then has the covariance T."""
        x = np.empty(normals.shape)
        states: Floats | None = None
        for step in self.steps(points):
            states = np.zeros((points.size, len(step.decay), normals.shape[2])) if states is None else states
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
            raise InputError(
                f"The errors of observations {rows.start} to {rows.stop} differ too much from the others "
                "for float64. Mark the values with the largest errors as missing."
            ) from None
        raise InputError(
            f"Some of the times of observations {rows.start} to {rows.stop} are too close together for "
            "float64 to tell their values apart. Merge or drop the nearly repeated times."
        ) from None
