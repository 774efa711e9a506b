"""The spectral solver under an ARMA filter: undo the filter, and use the errors' own T⁻¹.

Undoing it from rest has the Jacobian 1. What comes out is the errors, plus the echo of the m = max(p, q) sums
that the time before the first value left. Those sums are correlated with the errors, so the covariance is the
errors' T plus a term of rank 2m. A hole is a regressor that passes through the same filter. Without an MA
part it stays a few neighbouring spikes, and only then are holes taken.
"""

import numpy as np
from scipy.fft import irfft, rfft

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.caching import lazy
from fbm_jax.kernels.arma import Arma, Moments
from fbm_jax.kernels.feedback import fed_back
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.rates import exponential_sums
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.solvers.fourier.bands import spread
from fbm_jax.likelihood.solvers.fourier.precision import Precision, low_rank_factors, own_low_rank_factors
from fbm_jax.likelihood.solvers.fourier.transform import means_and_halves, transform_impulses
from fbm_jax.likelihood.solvers.interface import gls_from_products
from fbm_jax.likelihood.solvers.spectral import shared_precision
from fbm_jax.likelihood.solvers.stacks import Stacks
from fbm_jax.series.sample import Sample

_VALUES_AT_ONCE = 2**18  # keeps the temporaries in the processor's cache
_SERIES_AT_ONCE = 8  # their products with each other are wasted


class FilteredSolver:
    """Solves one sample on a grid. Its last `unfiltered` covariates act on the errors, not the values."""

    def __init__(self, sample: Sample, kernel: Arma, unfiltered: int = 0) -> None:
        self._sample, self._kernel, self._unfiltered = sample, kernel, unfiltered
        self._n = int(sample.layout.duration)
        self._holes = self._n - sample.layout.count

    @lazy
    def _stacks(self) -> Stacks:
        return Stacks([self._sample])

    @lazy
    def _on_grid(self) -> tuple[Floats, Floats]:
        """The regressors and the series, with any holes filled."""
        sample = self._sample
        if not self._holes:
            return sample.regressors, sample.increments
        covariates, series = np.split(self._stacks.filled, [len(sample.covariates)])
        return np.vstack([np.ones((int(sample.drift), self._n)), covariates]), series

    @lazy
    def _spikes(self) -> "_Spikes":
        return _Spikes(self._stacks.codes[: self._holes], self._kernel.orders[0], self._n)

    def gls(self, points: Point, rows: Ints, rough: bool = False) -> Gls:
        """Regress the series `rows` at each point, as `Solver.gls` says."""
        regressors, series = self._on_grid
        moments = self._kernel.moments(self._n, points)
        distinct, places = self._kernel.of_errors(points).distinct()
        inverse = shared_precision(self._n, self._kernel.errors, distinct)
        by_series = []
        for some_series in pieces(len(rows), _SERIES_AT_ONCE):
            columns = np.vstack([regressors, series[rows[some_series]]])
            size = (len(columns) + 2 * moments.ar.shape[1]) * self._n + 4 * self._holes**2
            parts = [
                self._solved(_of_points(moments, some), inverse, places[some], columns)
                for some in pieces(points.size, _VALUES_AT_ONCE / size)
            ]
            by_series.append(Gls.join(parts, axis=0))
        whole = Gls.join(by_series, axis=1)
        first = np.s_[:, :1]  # all series share the determinants and the factor
        return whole.take(first)._replace(quadratic=whole.quadratic, coefficients=whole.coefficients)

    def _solved(self, moments: Moments, inverse: Precision, places: Ints, columns: Floats) -> Gls:
        """Return the regressions at some points. Each has its place among those of the `inverse`."""
        n, design = self._n, len(self._on_grid[0])
        rank = 2 * moments.ar.shape[1]
        filtered = self._with_echoes(moments, columns)
        if self._unfiltered:
            direct = np.arange(design - self._unfiltered, design)
            filtered[:, rank + direct] = columns[direct]
        own = inverse.take(places)
        coefficients = rfft(filtered, overwrite_x=True)
        response = spread(own.inverse_spectrum, n)
        left, right = own_low_rank_factors(own, *means_and_halves(coefficients, n))
        weighted = coefficients * response[:, None]
        of_holes = (
            self._spikes.products(moments.ar, inverse, places, weighted, right) if self._holes else None
        )
        if n % 2 == 0:  # every other frequency has a mirror image
            weighted[..., -1] /= 2
        products = 2 / n * weighted.view(float) @ coefficients.view(float).mT + left @ right.mT
        if of_holes:
            products = _with_holes(products, *of_holes, rank)

        # Woodbury's identity takes the echoes into the covariance.
        middle = _middle(moments)
        capacitance = np.eye(rank) + middle @ products[:, :rank, :rank]
        signs, log_det = np.linalg.slogdet(capacitance)
        if (signs <= 0).any():
            raise np.linalg.LinAlgError("The covariance is singular")
        links = products[:, :rank, rank:]
        products = products[:, rank:, rank:] - links.mT @ np.linalg.solve(capacitance, middle @ links)
        width = self._holes + design
        squares = products.diagonal(0, 1, 2)[:, width:]
        return gls_from_products(own.log_det + log_det, products[..., :width], squares, self._holes)

    def _with_echoes(self, moments: Moments, columns: Floats) -> Floats:
        """Return each point's echoes, their covariances with the errors, and the filtered columns."""
        (size, order), n = moments.ar.shape, self._n
        p, q = self._kernel.orders
        found = np.zeros((size, 2 * order + len(columns), n))
        found[:, np.arange(min(order, n)), np.arange(min(order, n))] = 1
        found[:, 2 * order :] = columns
        for lag in range(1, p + 1):
            found[:, 2 * order :, lag:] -= moments.ar[:, lag - 1, None, None] * columns[:, :-lag]
        if q:
            for own, ma in zip(found, moments.ma, strict=True):
                own[:order] = fed_back(own[:order], -ma[:q])
                own[2 * order :] = fed_back(own[2 * order :], -ma[:q])
            echoes = found[:, :order]
            echoes[abs(echoes) < 1e-100] = 0  # subnormal numbers are slow
        powers = np.exp(-np.arange(order)[:, None] * moments.rates)
        of_values, of_errors = np.split(moments.state_weights, 2, axis=2)
        weights = moments.weights[:, None] * (
            of_values @ powers * moments.gains[:, None] + of_errors @ powers
        )
        found[:, order : 2 * order] = exponential_sums(weights, moments.rates, n)
        return found


def _of_points(moments: Moments, some: slice) -> Moments:
    return Moments(moments.rates, *(field[some] for field in moments[1:]))


def _middle(moments: Moments) -> Floats:
    """Return [[Ω, I], [I, 0]], where Ω is the covariance of the sums that the past leaves."""
    size, order = moments.ar.shape
    apart: Ints = np.subtract.outer(np.arange(order), np.arange(order))
    crossed = moments.crossed[:, order + apart]
    past = np.block([[moments.own[:, abs(apart)], crossed], [crossed.mT, moments.of_errors[:, abs(apart)]]])
    weights = moments.state_weights
    middle = np.tile(np.roll(np.eye(2 * order), order, axis=0), (size, 1, 1))
    middle[:, :order, :order] = weights @ past @ weights.mT
    return middle


def _with_holes(products: Floats, among: Floats, beside: Floats, rank: int) -> Floats:
    """Return all products, with the holes after the first `rank` columns."""
    holes, others = beside.shape[1:]
    order = np.r_[:rank, others : others + holes, rank:others]
    return np.block([[products, beside.mT], [beside, among]])[:, order[:, None], order]


class _Spikes:
    """The steps that some holes reach through an autoregression. The holes have the codes of `Stacks`."""

    def __init__(self, codes: Ints, order: int, n: int) -> None:
        self._n, self._differenced = n, codes % 2
        reached = codes[:, None] // 2 + np.arange(order + 1 + self._differenced.max())
        self._inside = reached < n
        self._steps, places = np.unique(np.minimum(reached, n - 1), return_inverse=True)
        self._places = places.reshape(reached.shape)
        self._apart = abs(self._steps[:, None] - self._steps)
        self._transformed = transform_impulses(self._steps, n, np.zeros(len(self._steps), dtype=bool))
        self._last: tuple[Precision, int, tuple[Floats, Floats]] | None = None

    def products(
        self, ar: Floats, inverse: Precision, places: Ints, weighted: Floats, right: Floats
    ) -> tuple[Floats, Floats]:
        """Return the holes' products under T⁻¹ with each other, and with some columns, at each point.

        `weighted` is the `rfft` of the circulant times those columns, and `right` their low-rank factor.
        """
        taps = np.column_stack([np.ones(len(ar)), -ar, np.zeros(len(ar))])[:, None]
        taps = taps - self._differenced[:, None] * np.roll(taps, 1, axis=2)
        taps = taps[..., : self._inside.shape[1]] * self._inside
        at_steps = irfft(weighted, self._n)[..., self._steps].mT
        among, beside = [], []
        for i, place in enumerate(places.tolist()):
            left, of_steps = self._of_steps(inverse, place)
            among.append(self._gathered(taps[i], self._gathered(taps[i], of_steps).T))
            beside.append(self._gathered(taps[i], at_steps[i] + left @ right[i].T))
        return np.array(among), np.array(beside)

    def _gathered(self, taps: Floats, rows: Floats) -> Floats:
        """Turn a row for each step into one for each hole."""
        return np.einsum("hl,hlc->hc", taps, rows[self._places])

    def _of_steps(self, inverse: Precision, place: int) -> tuple[Floats, Floats]:
        """Return the steps' left low-rank factor and their block of T⁻¹. Neighbouring points share them."""
        last = self._last
        if last is None or last[0] is not inverse or last[1] != place:
            one = inverse.take(slice(place, place + 1))
            (left,), (right,) = low_rank_factors(one, *self._transformed)
            circulant = irfft(spread(one.inverse_spectrum[0], self._n), self._n)
            last = self._last = inverse, place, (left, circulant[self._apart] + left @ right.T)
        return last[2]
