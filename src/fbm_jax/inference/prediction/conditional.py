"""The law of a sample's future increments given its past, in time linear in the number of steps.

Given the states that the past leaves, the future is its own process less what those states explain. The
error of the regression's coefficients adds a term of low rank. With autoregressive terms, the error of φ is
included to first order. Everything here is in the sample's units, and for each unit of one step's standard
deviation. An axis called `points` runs over values of the shape parameters.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from fbm_jax.arrays import Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.kernels.echoes import states_of
from fbm_jax.kernels.feedback import fed_back
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.solvers.choice import recalling_solver
from fbm_jax.likelihood.solvers.recall import Recall
from fbm_jax.likelihood.solvers.recursion.factor import Factor
from fbm_jax.series.sample import Layout, Sample


class Feedback(NamedTuple):
    """What gives one series' autoregressive coefficients φ, which are `removed + slopes @ coefficients`.

    Attributes:
        removed: The least squares estimate of φ, which was taken out before the solvers saw the series.
        slopes: The derivatives of φ in the coefficients of the sample's regression.
        centre: The level about which the lags are taken.
    """

    removed: Floats
    slopes: Floats
    centre: float


class Future(NamedTuple):
    """The increments to predict.

    Attributes:
        spans: Their starts and ends, in steps from the end of the sample's last increment.
        regressors: Of shape (steps, columns), rotated and scaled as the sample's are.
        removed: Each series' least squares mean, which the sample lacks, at these steps: (series, steps).
        cumulative: Whether their running sums are wanted.
        feedback: How they bear on each other, if there are lags.
    """

    spans: Floats
    regressors: Floats
    removed: Floats
    cumulative: bool
    feedback: Feedback | None


class _Centre(NamedTuple):
    """The wanted values' means, and what their errors are made of.

    Attributes:
        means: Of shape (points, series, steps).
        loadings: On the independent errors of the coefficients, before any filter: (points, columns, steps).
        ar: The autoregressive coefficients at each point, or None.
    """

    means: Floats
    loadings: Floats
    ar: Floats | None


class Conditional:
    """The law of one `Future` for the series of one sample."""

    def __init__(self, sample: Sample, kernel: Kernel, future: Future) -> None:
        self._kernel, self._future, self._past = kernel, future, sample.layout
        self._solver = recalling_solver(sample, kernel)
        starts, ends = future.spans
        # The states must resolve a step, the last increment, and any gap between that and the first step.
        finest = min(1.0, self._past.lengths[-1], starts[0] or 1.0)
        self._states = states_of(kernel, self._past.duration + float(ends[-1]), float(finest))

    @property
    def states(self) -> int:
        """How many states the past leaves."""
        return self._states.count

    def recall(self, points: Point, series: Ints) -> Recall:
        """Return what the past of some series says at each point."""
        return self._solver.recall(points, series, self._states)

    def _reads(self, points: Point) -> Floats:
        """Return what each step reads from the states, of shape (points or 1, steps, states)."""
        starts, ends = self._future.spans
        return self._states.at(points).reads(ends - starts, starts).reshape(-1, len(ends), self.states)

    @property
    def _last_error(self) -> float:
        return 1.0 if self._past.errors is None else float(self._past.errors[1, -1])

    def moments(self, points: Point, series: Ints) -> tuple[Floats, Floats]:
        """Return the means (points, series, steps), and the logs of the variances that the series share."""
        recall = self.recall(points, series)
        reads = self._reads(points)
        means, loadings, ar = self._centre(recall, reads, self._future.removed[series])
        reads = self._filtered(reads.mT, ar)
        explained = ((recall.explained[:, 0] @ reads) * reads).sum(axis=1)
        of_coefficients = (self._filtered(loadings, ar) ** 2).sum(axis=1)
        return means, np.log(self._unconditional(points, ar) - explained + of_coefficients)[:, None]

    def drawn(self, points: Point, recall: Recall, series: Ints, normals: Floats) -> tuple[Floats, Floats]:
        """Return the means (points, 1, steps) and deviations (points, draws, steps) that normals give.

        Each point has a series and a `recall` of its own. The normals have the shape
        (points, draws, steps + columns).
        """
        reads = self._reads(points)
        steps = reads.shape[1]
        means, loadings, ar = self._centre(recall, reads, self._future.removed[series, None])
        own, of_coefficients = normals[..., :steps].mT, normals[..., steps:]
        # With LL' the future's own covariance, and L⁻¹ reads = QR, the conditional covariance is
        # L (I − Q R explained R' Q') L'. So only the normals along Q's few columns need to shrink.
        blocks = self._factor.whiten(points, lambda rows: reads[:, rows])
        basis, triangle = np.linalg.qr(np.concatenate([white for _, white in blocks], axis=1))
        shares, axes = np.linalg.eigh(triangle @ recall.explained[:, 0] @ triangle.mT)
        directions = basis @ axes
        lost = 1 - np.sqrt(np.maximum(1 - shares, 0))
        errors = self._factor.colour(points, own - directions @ (lost[..., None] * (directions.mT @ own)))
        return means, self._filtered(errors.mT + of_coefficients @ loadings, ar)

    @lazy
    def _factor(self) -> Factor:
        """The factor of the future's own covariance. Future values have the typical error."""
        errors = None
        if self._past.errors is not None:
            errors = np.ones(self._future.spans.shape)
            errors[0, 0] = self._last_error
        starts, ends = self._future.spans
        return Factor(Layout.from_spans(starts, ends, errors), self._kernel)

    def _centre(self, recall: Recall, reads: Floats, removed: Floats) -> _Centre:
        future = self._future
        regressors = future.regressors.T
        means = removed + recall.coefficients @ regressors + recall.states @ reads.mT
        ar = None
        if feedback := future.feedback:
            ar = feedback.removed + recall.coefficients[:, 0] @ feedback.slopes.T
            centred = np.array(list(map(fed_back, means[:, 0] - feedback.centre, ar)))
            means = feedback.centre + centred[:, None]
            # The lags that are themselves forecasts count as regressors too.
            steps, lags = centred.shape[1], ar.shape[1]
            earlier = np.pad(centred, [(0, 0), (lags, 0)])[
                :, np.arange(steps)[:, None] + np.arange(lags)[::-1]
            ]
            regressors = regressors + (earlier @ feedback.slopes).mT
        loadings = recall.factor[:, 0].mT @ regressors - recall.leverage[:, 0] @ reads.mT
        return _Centre(self._filtered(means, None), loadings, ar)

    def _filtered(self, errors: Floats, ar: Floats | None) -> Floats:
        """Return what errors of the regression (points or 1, any, steps) do to the wanted values."""
        if ar is not None:
            errors = np.array(list(map(fed_back, np.broadcast_to(errors, (len(ar), *errors.shape[1:])), ar)))
        return errors.cumsum(axis=-1) if self._future.cumulative else errors

    def _unconditional(self, points: Point, ar: Floats | None) -> Floats:
        """Return the variance of each wanted value if nothing were known of the past."""
        starts, ends = self._future.spans
        if ar is not None:
            # Each step's response to a shock of age k is ψ(k), and the variance is Σ ψ(j) ψ(k) γ(j − k).
            steps = len(ends)
            response = self._filtered(np.eye(1, steps)[None], ar)[:, 0]
            autocovariance = self._kernel.autocovariance(max(steps, 2), points)[:, :steps]
            size = next_fast_len(2 * steps, real=True)
            with_younger = irfft(rfft(response, size) * rfft(autocovariance, size), size)[:, :steps]
            return (response * (2 * with_younger - response * autocovariance[:, :1])).cumsum(axis=1)
        variances = self._kernel.displacement(ends if self._future.cumulative else ends - starts, points)
        if (noise := self._kernel.noise) and self._future.cumulative:
            # D counts a typical error at each end, but a path starts from a value that has its own.
            variances += points[noise.name][:, None] * noise.kind.at_start**2 * (self._last_error**2 - 1)
        return variances
