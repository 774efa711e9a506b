"""The spectral solver for complete series of one length, each with covariates of its own, such as its lags.

All share T⁻¹, as a circulant plus a low-rank term. Each series and covariate is transformed once. After that
a point costs the same at any length.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.caching import lazy
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.fourier.precision import low_rank_factors
from fbm_jax.likelihood.solvers.fourier.transform import cross_power, means_and_halves
from fbm_jax.likelihood.solvers.interface import gls_from_products
from fbm_jax.likelihood.solvers.spectral import shared_precision
from fbm_jax.series.sample import Sample

_VALUES_AT_ONCE = 2**16  # keeps the temporaries of a transform in the processor's cache
_FACTORS_AT_ONCE = 2**12  # the same for the low-rank factors, counted in columns times points


class _Columns(NamedTuple):
    """The sample means, the Fourier `halves` and the cross-periodograms of some columns."""

    mean: Floats
    halves: Floats
    power: Floats


class LaggedSolver:
    """Solves complete samples of one length, each of which has one series."""

    def __init__(self, samples: Sequence[Sample], kernel: Kernel) -> None:
        self._samples, self._kernel = samples, kernel
        self._n = samples[0].layout.count
        self._drift = int(samples[0].drift)

    @lazy
    def _shared(self) -> Floats:
        """The first covariates, as far as all samples have the same. A trend and cycles are such."""
        shared = self._samples[0].covariates
        for sample in self._samples[1:]:
            if not len(shared):
                break
            differ = (sample.covariates[: len(shared)] != shared).any(axis=1)
            shared = shared[: differ.argmax()] if differ.any() else shared
        return shared

    @lazy
    def _design(self) -> _Columns:
        """The drift and the shared covariates, transformed. The power has an axis for each of a pair."""
        regressors = self._samples[0].regressors[: self._drift + len(self._shared)]
        coefficients = np.fft.rfft(regressors)
        power = cross_power(coefficients, coefficients, self._n)
        return _Columns(*means_and_halves(coefficients, self._n), power)

    @lazy
    def _own(self) -> _Columns:
        """Each sample's other covariates and then its series, transformed, with the samples on a first axis.

        The power runs over pairs: of each column with the shared covariates, then with those up to itself.
        """
        n, skipped = self._n, len(self._shared)
        shared = np.fft.rfft(self._shared)
        width = len(self._samples[0].covariates) + 1
        parts = []
        for some in pieces(len(self._samples), _VALUES_AT_ONCE / (n * width)):
            rows = [
                part for one in self._samples[some] for part in (one.covariates[skipped:], one.increments)
            ]
            own = np.fft.rfft(np.concatenate(rows).reshape(-1, width - skipped, n))
            power = [
                cross_power(others, own[:, j : j + 1], n)[:, :, 0]
                for j in range(width - skipped)
                for others in ((shared, own[:, : j + 1]) if skipped else (own[:, : j + 1],))
            ]
            parts.append((*means_and_halves(own, n), np.concatenate(power, axis=1)))
        return _Columns(*map(np.concatenate, zip(*parts, strict=True)))

    def gls(self, points: Point, rows: Ints, rough: bool = False) -> Gls:
        """See `Solver.gls`."""
        inverse = shared_precision(self._n, self._kernel, points)
        design = self._design
        shared_left, shared_right = low_rank_factors(inverse, design.mean, design.halves)
        among_shared = shared_left @ shared_right.mT
        among_shared += np.tensordot(inverse.inverse_spectrum, design.power, axes=(1, 2))
        shared, columns = len(design.mean), self._own.mean.shape[1]
        # The drift has no share in the circulant, since frequency zero belongs to the low-rank term.
        below, across = np.tri(columns, len(self._shared) + columns, len(self._shared)).nonzero()
        parts = []
        for some in pieces(len(rows), _FACTORS_AT_ONCE / (points.size * columns)):
            mean, halves, power = (field[rows[some]] for field in self._own)
            left, right = low_rank_factors(inverse, mean.ravel(), halves.reshape(-1, *halves.shape[2:]))
            # The lower triangle of Z'T⁻¹Z, where Z is the design with the series as a last column.
            leading = points.size, len(mean)
            products = np.zeros((*leading, shared + columns, shared + columns))
            products[..., :shared, :shared] = among_shared[:, None]
            products[..., shared:, :shared] = (left @ shared_right.mT).reshape(*leading, columns, shared)
            left, right = left.reshape(*leading, columns, -1), right.reshape(*leading, columns, -1)
            products[..., shared:, shared:] = left @ right.mT
            circulant = np.tensordot(inverse.inverse_spectrum, power, axes=(1, 2))
            products[..., shared + below, self._drift + across] += circulant
            gls = gls_from_products(inverse.log_det[:, None], products[..., :-1], products[..., -1:, -1])
            parts.append(gls.take(np.s_[:, :, 0]))
        return Gls.join(parts, axis=1)
