"""One-step errors from one filter for all rows, for checking many series at about the cost of fitting them.

The exact errors need a new predictor at every row. Past the first few rows that hardly changes, so here
FFTs apply the predictor from the last M values. It leaves a correlation of about (H − ½)² / M at each lag.
M grows as √n, so that no test can see that. Gaps are bridged by straight lines, and the error that follows
each is left out.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, linalg

from fbm_jax.arrays import Bools, Floats
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import HURST, HURST_RANGE, Point
from fbm_jax.series.sample import Layout

_LONGEST_MEMORY = 2048  # enough for five million values
_HEAD = 32  # rows that get their exact predictors
_SHORTEST_COMPLETE = 200  # shorter series that share their rows get their exact errors as quickly
_MOST_GAPS = 0.1  # of the steps
_LEAST_HURST_WITH_GAPS = 0.4  # a rougher series feels a bridged gap for long, and the tests see that
_HURSTS = np.linspace(*HURST_RANGE, 51)  # between these, a filter is linear in H to within 2e-4


def has_quick_errors(layout: Layout, kernel: Kernel, hurst: Floats) -> bool:
    """Return whether `quick_errors` serves such series, and is quicker than the exact errors."""
    if kernel.parameters != (HURST,) or layout.errors is not None or layout.grid_size is None:
        return False
    if layout.stationary:
        return layout.count >= _SHORTEST_COMPLETE
    has_few_gaps = layout.count >= max((1 - _MOST_GAPS) * layout.grid_size, _HEAD)
    return has_few_gaps and hurst.min() >= _LEAST_HURST_WITH_GAPS


def quick_errors(x: Floats, layout: Layout, kernel: Kernel, hurst: Floats) -> tuple[Floats, Bools | slice]:
    """Return the errors of each row of increments less their mean, and which increments they belong to.

    They are in single precision. Their scale is the same within a row, but is not 1.
    """
    if layout.stationary:
        return _filtered(x, kernel, hurst), slice(None)
    starts, ends = layout.spans.astype(int)
    kept = np.diff(ends, prepend=0) == 1
    return _filtered(layout.bridged(x), kernel, hurst)[:, starts[kept]], kept


def _filtered(x: Floats, kernel: Kernel, hurst: Floats) -> Floats:
    n = x.shape[1]
    memory = int(np.clip(2 ** round(np.log2(3 * np.sqrt(n))), _HEAD, _LONGEST_MEMORY))
    place = np.interp(hurst, _HURSTS, np.arange(len(_HURSTS)))
    below = np.minimum(place.astype(int), len(_HURSTS) - 2)
    share = (place - below).astype(np.float32)[:, None]
    taps, heads = _predictors(kernel, memory)
    x = (x / abs(x).max(axis=1, keepdims=True)).astype(np.float32)

    size = fft.next_fast_len(n + memory, real=True)
    spectra = fft.rfft(x, size)
    spectra *= fft.rfft((1 - share) * taps[below] + share * taps[below + 1], size)
    errors = fft.irfft(spectra, size)[:, :n]
    lower, upper = (np.vecdot(heads[node], x[:, None, :_HEAD]) for node in (below, below + 1))
    errors[:, :_HEAD] = (1 - share) * lower + share * upper
    return errors


@lru_cache(maxsize=16)
def _predictors(kernel: Kernel, memory: int) -> tuple[Floats, Floats]:
    """Return the filter at each of `_HURSTS`, and the matrix that gives the first errors on its scale."""
    taps, heads = [], []
    for covariance in kernel.autocovariance(memory + 1, Point(hurst=_HURSTS)):
        taps.append(np.append(1, -linalg.solve_toeplitz(covariance[:-1], covariance[1:])))
        factor = np.linalg.cholesky(linalg.toeplitz(covariance[:_HEAD]))
        heads.append(np.linalg.inv(factor) * np.sqrt(taps[-1] @ covariance))
    return np.array(taps, np.float32), np.array(heads, np.float32)
