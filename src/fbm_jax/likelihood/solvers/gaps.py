"""The spectral solver on a grid with holes: O(N log N + gaps³) for each H.

The holes are filled with anything, and each gets a regressor that is integrated out. A missing
increment k has the regressor e_k. A missing point of a path moves two increments, e_k − e_(k+1).
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from fbm_jax.arrays import Complexes, Floats, Ints
from fbm_jax.data.sample import Layout, Sample
from fbm_jax.likelihood.solvers.fourier.bands import spread
from fbm_jax.likelihood.solvers.fourier.precision import Precision, inner_products
from fbm_jax.likelihood.solvers.fourier.transform import Halves, transform
from fbm_jax.likelihood.solvers.interface import Gls, gls_from_products, join
from fbm_jax.likelihood.solvers.spectral import SpectralSolver
from fbm_jax.process.model import CovarianceModel, Point

_VALUES_AT_ONCE = 2**20
_FILTER_BLOCK = 128


@lru_cache(maxsize=2)
def _spike_terms(solver: "GapSolver") -> tuple[Halves, Ints, sparse.csr_array]:
    """Return the spikes' transforms, the lags between the steps they touch, and the spikes on those steps.

    They outweigh the series, so they are kept here for the solver in use and not on every solver.
    """
    spikes = solver.spikes
    step = max(1, _VALUES_AT_ONCE // spikes.shape[1])
    parts = [transform(spikes[i : i + step].toarray()) for i in range(0, spikes.shape[0], step)]
    transforms = Halves(
        np.concatenate([part.mean for part in parts]),
        np.concatenate([part.halves for part in parts]),
    )
    touched = np.unique(spikes.indices).astype(np.int32)
    return transforms, abs(touched[:, None] - touched), spikes[:, touched]


class GapSolver:
    """Wraps a `SpectralSolver` of the filled grid."""

    def __init__(self, sample: Sample, model: CovarianceModel) -> None:
        starts, ends = sample.layout.spans.astype(int)
        self._n, self._unknown = int(ends[-1]), sample.unknown
        self._last_steps, self._lengths = ends - 1, ends - starts
        steps = np.arange(self._n)
        self._covered = steps >= starts[np.searchsorted(ends, steps, side="right")]
        self._holes = np.setdiff1d(steps, self._last_steps, assume_unique=True)

        # The unknown increments' indicators have the form of holes, and follow them.
        heads = np.concatenate([self._holes, self._last_steps[len(ends) - sample.unknown :]])
        paired = np.flatnonzero(self._covered[self._holes])
        entries = np.concatenate([np.ones(len(heads)), -np.ones(len(paired))])
        places = np.append(np.arange(len(heads)), paired), np.append(heads, heads[paired] + 1)
        self.spikes = sparse.csr_array((entries, places), shape=(len(heads), self._n))

        increments, covariates = self._fill(sample.increments), self._fill(sample.covariates)
        self._filled = Sample(Layout(self._n), increments, covariates, sample.drift)
        self._grid = SpectralSolver(self._filled, model)

    def _fill(self, x: Floats) -> Floats:
        """Share each increment evenly among its steps."""
        filled = np.zeros((*x.shape[:-1], self._n))
        filled[..., self._covered] = np.repeat(x / self._lengths, self._lengths, axis=-1)
        return filled

    def gls(self, points: Point, rows: Ints) -> Gls:
        """See `Solver.gls`."""
        inverse = self._grid.precision(points)
        coefficients = np.fft.rfft(np.concatenate([self._filled.regressors, self._filled.increments[rows]]))
        each = (inverse.take(slice(i, i + 1)) for i in range(len(points.hurst)))
        return join([self._gls_at(one, coefficients, rows) for one in each])

    def _gls_at(self, inverse: Precision, coefficients: Complexes, rows: Ints) -> Gls:
        """Regress at one point. `coefficients` are the `rfft` of the regressors and then the series."""
        n, holes = self._n, len(self._holes)
        # The products under T⁻¹ of the spikes with each other, and with the regressors and the series.
        spikes, lags, compact = _spike_terms(self)
        response = spread(inverse.inverse_spectrum[0], n)
        circulant_part = compact @ (compact @ np.fft.irfft(response, n)[lags]).T
        among_spikes = inner_products(n, inverse, spikes, spikes, circulant_part)[0]
        circulant_part = self.spikes @ np.fft.irfft(coefficients * response, n).T
        with_spikes = inner_products(n, inverse, spikes, self._grid.design_and_data(rows), circulant_part)[0]
        # The unknown increments' spikes join the design.
        design, cross, own = (part[0] for part in self._grid.products(inverse, rows))

        p = len(design)
        mixed = with_spikes[holes:, :p]
        design = np.block([[design, mixed.T], [mixed, among_spikes[holes:, holes:]]])
        cross = np.hstack([cross, with_spikes[holes:, p:].T])

        # The holes' spikes are integrated out, which leaves a Schur complement.
        factor = cholesky(among_spikes[:holes, :holes], lower=True, check_finite=False)
        links = np.hstack([with_spikes[:holes, :p], among_spikes[:holes, holes:], with_spikes[:holes, p:]])
        links = solve_triangular(factor, links, lower=True, check_finite=False)
        to_design, to_series = links[:, : len(design)], links[:, len(design) :]
        return gls_from_products(
            inverse.log_det + 2 * np.log(factor.diagonal()).sum(),
            (design - to_design.T @ to_design)[None],
            (cross - to_series.T @ to_design)[None],
            (own - (to_series**2).sum(axis=0))[None],
        )

    survey = gls

    def innovations(self, point: Point, x: Floats, memory: int | None) -> Floats:
        """See `Solver.innovations`. A Kalman filter learns the holes' coefficients as it passes them."""
        white = self._grid.innovations(point, self._with_holes(x), memory)
        series, loadings = white[0], white[1:].T
        mean, covariance = np.zeros(len(self._holes)), np.zeros((len(self._holes),) * 2)
        cuts = np.unique(np.r_[0 : self._n : _FILTER_BLOCK, self._holes, self._holes + 1, self._n])
        errors, seen = [], 0
        for first, stop in pairwise(cuts):
            rows, state = loadings[first:stop, :seen], covariance[:seen, :seen]
            error, gain = series[first:stop] - rows @ mean[:seen], rows @ state
            spread_of_error = np.eye(stop - first) + gain @ rows.T
            if seen < len(mean) and first == self._holes[seen]:  # this step only defines a coefficient
                pivot = loadings[first, seen]
                mean[seen], covariance[seen, seen] = error[0] / pivot, spread_of_error[0, 0] / pivot**2
                covariance[seen, :seen] = covariance[:seen, seen] = -gain[0] / pivot
                seen += 1
                continue
            scaled = solve_triangular(cholesky(spread_of_error, lower=True), np.c_[error, gain], lower=True)
            errors.append(scaled[:, 0])
            mean[:seen] += scaled[:, 1:].T @ scaled[:, 0]
            state -= scaled[:, 1:].T @ scaled[:, 1:]
        return np.concatenate(errors)

    def conditionals(self, point: Point, x: Floats) -> tuple[Floats, Floats]:
        """See `Solver.conditionals`."""
        solved, diagonal = self._grid.conditionals(point, self._with_holes(x))
        products = self.spikes @ solved.T
        factor, at_data = cho_factor(products[:, 1:]), solved[1:, self._last_steps]
        return (
            solved[0, self._last_steps] - cho_solve(factor, products[:, 0]) @ at_data,
            diagonal[self._last_steps] - (at_data * cho_solve(factor, at_data)).sum(axis=0),
        )

    def _with_holes(self, x: Floats) -> Floats:
        return np.vstack([self._fill(x), self.spikes.toarray()])
