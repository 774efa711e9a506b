"""The spectral solver for series of one length, each with holes of its own.

All share T⁻¹, as a circulant plus a low-rank term. What is left for each is one inverse FFT, and a
system as large as its number of holes.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy.fft import irfft, rfft

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.caching import lazy
from fbm_jax.kernels.echoes import Echoes
from fbm_jax.kernels.fading import Fading
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.fourier.bands import spread
from fbm_jax.likelihood.solvers.fourier.precision import Precision, low_rank_factors
from fbm_jax.likelihood.solvers.fourier.transform import Transformed, transform_impulses, transform_rows
from fbm_jax.likelihood.solvers.interface import gls_from_products
from fbm_jax.likelihood.solvers.recall import Recall, fourier_products, recall_from_products
from fbm_jax.likelihood.solvers.spectral import shared_precision, suits_whittle, whittle
from fbm_jax.likelihood.solvers.stacks import DRIFT, Stack, Stacks, distinct_codes
from fbm_jax.series.sample import Sample

_SHARED_VALUES = 2**21  # bounds the tables that all samples read, over the points that are taken together
_VALUES_AT_ONCE = 2**19  # in a piece of a stack; smaller ones spend their time in Python
_RANK = 50  # about that of the low-rank term
_FEW_HOLES = 0.05  # the share up to which filling them in hardly moves the peaks


@lru_cache(maxsize=4)
def _shared_columns(stacks: Stacks) -> tuple[Ints, Floats, Floats]:
    """Return the codes with their means and halves. These can outweigh the series, so few are cached."""
    codes = stacks.codes
    drift = codes == DRIFT
    mean, halves = transform_impulses(np.where(drift, 0, codes // 2), stacks.filled.shape[1], codes % 2 == 1)
    mean[drift], halves[drift] = 1, 0
    return codes, mean, halves


class HoleSolver:
    """Solves samples whose grids have at most n steps."""

    def __init__(self, samples: Sequence[Sample], kernel: Kernel, n: int) -> None:
        self._samples, self._kernel, self._n = samples, kernel, n

    @lazy
    def _stacks(self) -> Stacks:
        return Stacks(self._samples, self._n)

    @lazy
    def _transformed(self) -> Transformed[np.ndarray]:
        return transform_rows(self._stacks.filled)

    @lazy
    def _shares(self) -> Floats:
        """The share of the steps that each series has observed."""
        counts = [sample.layout.count for sample in self._samples]
        return np.repeat(counts, [len(sample.increments) for sample in self._samples]) / self._n

    def gls(self, points: Point, rows: Ints, rough: bool = False) -> Gls:
        """See `Solver.gls`. With few holes, the filled series give a rough answer."""
        if rough and suits_whittle(self._samples[0], points) and self._shares[rows].min() > 1 - _FEW_HOLES:
            power = self._transformed.power[self._stacks.series[rows]]
            filled = whittle(self._n, self._kernel, points, power)
            return filled._replace(log_det=filled.log_det * self._shares[rows])
        return self._stacks.collect(points.size, rows, self._results(points, self._stacks.holding(rows)))

    def recall(self, points: Point, rows: Ints, fading: Fading | Echoes) -> Recall:
        """Return what the series `rows`, in rising order, leave in the states. There must be one sample."""
        assert isinstance(fading, Fading)
        (stack,) = self._stacks.holding(rows)
        # The holes keep their coefficients here, since those bear on the states.
        parts = [gls for *_, gls in self._results(points, [stack._replace(holes=0)])]
        gls = Gls.join(parts, axis=0).take(np.s_[:, 0])
        known, *shared = _shared_columns(self._stacks)
        places = known.searchsorted(stack.shared[0])
        pairs = zip(shared, self._transformed[:2], strict=True)
        mean, halves = (np.concatenate([of_codes[places], own[stack.own[0]]]) for of_codes, own in pairs)
        inverse = shared_precision(self._n, self._kernel, points)
        products = fourier_products(self._n, inverse, fading, mean, halves)
        recall = recall_from_products(gls.coefficients, gls.factor, products, stack.holes)
        return recall.weighted(fading.weights_with_noise(points))

    def _results(self, points: Point, stacks: list[Stack]) -> Iterator[tuple[slice, Ints, Gls]]:
        n = self._n
        inverse = shared_precision(n, self._kernel, points)
        codes = distinct_codes(stacks)
        known, *columns = _shared_columns(self._stacks)
        mean, halves = (field[known.searchsorted(codes)] for field in columns)
        for some in pieces(points.size, _SHARED_VALUES / (2 * _RANK * len(codes) + 10 * n)):
            shared = _SharedInverse(n, inverse.take(some), codes, mean, halves)
            for stack in stacks:
                size = stack.shared.shape[1] * (stack.shared.shape[1] + _RANK) + stack.own.shape[1] * n
                for samples in pieces(len(stack.rows), _VALUES_AT_ONCE / (size * (some.stop - some.start))):
                    part = stack.take(samples)
                    own = Transformed(*(field[part.own] for field in self._transformed))
                    yield some, part.rows, shared.solve(part, self._stacks.filled[part.own], own)


class _SharedInverse:
    """What all samples need of T⁻¹ at some points."""

    def __init__(self, n: int, inverse: Precision, codes: Ints, mean: Floats, halves: Floats) -> None:
        self._n, self._inverse, self._codes = n, inverse, codes
        self._left, self._right = low_rank_factors(inverse, mean, halves)
        self._response = spread(inverse.inverse_spectrum, n)
        # The circulant's share for two spikes at each lag: neither differenced, the second, the first, both.
        plain = irfft(self._response, n)
        ahead, behind = plain - np.roll(plain, 1, axis=1), plain - np.roll(plain, -1, axis=1)
        both = ahead + behind
        # Each comes twice, for negative and for positive lags. The last zero is the drift's.
        self._by_lag = np.hstack(
            [plain, plain, ahead, ahead, behind, behind, both, both, np.zeros((len(plain), 1))]
        )

    def solve(self, stack: Stack, filled: Floats, own: Transformed[np.ndarray]) -> Gls:
        """Return the regressions of a stack, with the leading axes (grid, sample, series)."""
        inverse = self._inverse
        samples, count = stack.shared.shape
        covariates = stack.own.shape[1] - stack.rows.shape[1]
        slots = self._codes.searchsorted(stack.shared)
        flat = low_rank_factors(inverse, own.mean.ravel(), own.halves.reshape(-1, *own.halves.shape[2:]))
        own_left, own_right = (part.reshape(len(part), *stack.own.shape, -1) for part in flat)
        left = np.concatenate([self._left.take(slots, axis=1), own_left], axis=2)
        right = self._right.take(slots, axis=1)
        if covariates:
            right = np.concatenate([right, own_right[:, :, :covariates]], axis=2)
        products = left @ right.mT

        # The circulant's share. The drift has none, since frequency zero belongs to the low-rank term.
        steps = stack.shared // 2
        differenced = stack.shared % 2
        spike = stack.shared != DRIFT
        first, second = steps + self._n * (1 + 4 * differenced), steps * spike - 2 * self._n * differenced
        lags = first[:, :, None] - second[:, None]
        products[:, :, :count, :count] += self._by_lag.take(lags, axis=1, mode="clip")
        if covariates or spike.any():
            filtered = irfft(rfft(filled) * self._response[:, None, None], self._n, overwrite_x=True)
            places = self._n * np.arange(stack.own.size).reshape(samples, -1, 1) + (steps * spike)[:, None]
            values = filtered.reshape(len(filtered), -1)
            at_spikes = values[:, places] - differenced[:, None] * values[:, places + differenced[:, None]]
            products[:, :, count:, :count] += at_spikes * spike[:, None]
            products[:, :, count:, count:] += filtered @ filled[:, :covariates].mT
        squares = np.tensordot(inverse.inverse_spectrum, own.power, axes=(1, 2))
        squares += np.vecdot(own_left, own_right)
        return gls_from_products(inverse.log_det[:, None], products, squares[..., covariates:], stack.holes)
