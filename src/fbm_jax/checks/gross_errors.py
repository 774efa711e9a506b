"""Values that are wrong: outliers, and runs in which an instrument was stuck."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fbm_jax.arrays import Bools, Floats, Ints

_ECHO = 2  # steps on either side that one wrong value disturbs
_GROSS = 6.0  # standard deviations
_MOST_WITHIN = 1.4  # the same: well over three quarters of normal errors lie within this
_BESIDE = 3.0  # the same, for the neighbour of an outlier, which has far fewer rivals
# Heavy tails thin out gradually, while outliers stand apart. Under t₃ errors, the kth largest is r times the
# next with the chance r^(−3k). The outliers are the most that stand apart with a chance below this over k².
_APART = 1 / 27
_MEAN_SIZE = 0.75  # of errors with heavy tails at most, in standard deviations; normal ones have 0.8
_MANY = 5  # outliers, which need not be gross, since they widen the scale themselves
_MOST_WITHOUT_SCALE = 5  # outliers of a series whose values are mostly alike, as those of rain are
_SHORTEST_RUN = 6
_RUN_CHANCE = 1e-6


class Outliers(NamedTuple):
    """Gross errors, by the increments at whose ends they are.

    Attributes:
        values: Where a value is wrong. −1 is the start of the first increment.
        jumps: Where a path takes a step from which it does not come back.
        largest: The size of the largest, in standard deviations of the rest.
    """

    values: Ints
    jumps: Ints
    largest: float

    def rows(self, ends: Ints, values: np.ndarray) -> Ints:
        """Return the rows of the wrong values among a series' `values`, given where its increments end."""
        return np.unique(np.append(ends, np.isfinite(values).argmax())[self.values])


def find_outliers(deviations: Floats, errors: Floats, is_path: bool, has_lags: bool) -> dict[int, Outliers]:
    """Return the outliers of each series that has any, given its increments less their mean, and its errors.

    One must be far from the mean and from its prediction too: the first spares the echoes of a wrong value
    in later predictions, and the second a step that is long or has a wide error bar.
    """
    ordinary = -ndtri(0.025 / errors.shape[1])  # what the largest normal error seldom passes
    gross = max(_GROSS, ordinary + 2)
    # Sorting is slow, so first ask whether the largest error may be gross, or many are large.
    sizes = abs(errors - errors.mean(axis=1, keepdims=True))
    n = errors.shape[1]
    small = np.count_nonzero(sizes <= _MOST_WITHIN / gross * sizes.max(axis=1, keepdims=True), axis=1)
    has_tails = sizes.sum(axis=1) ** 2 < _MEAN_SIZE**2 * n * np.vecdot(sizes, sizes)
    if not len(suspects := np.flatnonzero((small >= 0.75 * n) | has_tails)):
        return {}
    sizes, _ = _robust_sizes(errors[suspects])
    own_sizes, has_scale = _robust_sizes(deviations[suspects])
    found = {}
    for i, own, scaled in zip(suspects.tolist(), np.minimum(own_sizes, sizes), has_scale, strict=True):
        if not len(
            peaks := _peaks_apart(own, ordinary, gross, len(own) // 5 if scaled else _MOST_WITHOUT_SCALE)
        ):
            continue
        if is_path:
            values, jumps = _of_path(peaks, deviations[i])
        else:
            values, jumps = _of_stationary(peaks, own, has_lags), peaks[:0]
        found[i] = Outliers(values, jumps, float(own.max()))
    return found


def _robust_sizes(values: Floats) -> tuple[Floats, Bools]:
    """Return the distances from each row's median, in standard deviations as four fifths of them give it.

    Also return which rows have such a scale. In the others most values are alike, and nine tenths are used.
    """
    n = values.shape[1]
    sizes = abs(values - np.sort(values, axis=1)[:, n // 2, None])
    half, most, nearly_all = np.sort(sizes, axis=1)[:, [n // 2, 4 * n // 5, 9 * n // 10]].T
    has_scale = (most <= 3 * half) & (most > 0)  # the ratio is 1.9 for a normal law, and 2.1 for t₃
    scale = np.where(has_scale, most / ndtri(0.9), nearly_all / ndtri(0.95))
    return sizes / np.where(scale > 0, scale, np.inf)[:, None], has_scale


def _peaks_apart(sizes: Floats, ordinary: float, gross: float, most: int) -> Ints:
    """Return the local peaks of the sizes that stand apart from all others, in time order."""
    padded = np.pad(sizes, _ECHO)
    is_peak = np.ones(len(sizes), dtype=bool)
    for shift in range(1, _ECHO + 1):
        is_peak &= (sizes > padded[_ECHO - shift :][: len(sizes)]) & (
            sizes >= padded[_ECHO + shift :][: len(sizes)]
        )
    peaks = np.flatnonzero(is_peak)
    peaks = peaks[np.argsort(-sizes[peaks])][: most + 1]
    last, following = sizes[peaks[:-1]], sizes[peaks[1:]]
    k = np.arange(1, len(last) + 1)
    is_gross = last > gross
    has_gap = (following / last) ** (3 * k) < _APART / k**2
    apart = (is_gross & (following < ordinary)) | (
        has_gap & (last > ordinary) & (is_gross[:1].any() | (k >= _MANY))
    )
    return np.sort(peaks[: k[apart].max(initial=0)])


def _of_stationary(peaks: Ints, sizes: Floats, has_lags: bool) -> Ints:
    """Return the wrong values at and beside the peaks. Lags make echoes, so then only the first counts."""
    near = (peaks[:, None] + np.arange(-_ECHO, _ECHO + 1)).clip(0, len(sizes) - 1)
    if has_lags:
        return near[np.arange(len(peaks)), (sizes[near] >= sizes[peaks, None] / 2).argmax(axis=1)]
    return np.unique(near[sizes[near] > _BESIDE])


def _of_path(peaks: Ints, steps: Floats) -> tuple[Ints, Ints]:
    """Return the values that a path leaves and comes back from, and the steps that it does not take back."""
    values, jumps = list[int](), list[int]()
    for peak in peaks.tolist():
        near = [
            i for shift in range(1, _ECHO + 1) for i in (peak + shift, peak - shift) if 0 <= i < len(steps)
        ]
        if backs := [i for i in near if -2 < steps[i] / steps[peak] < -0.4]:
            back = min(backs, key=lambda i: abs(steps[i] + steps[peak]) * abs(i - peak))
            values += range(min(peak, back), max(peak, back))
        elif peak in (0, len(steps) - 1):
            values.append(peak or -1)
        else:
            jumps.append(peak)
    return np.unique(np.array(values, dtype=int)), np.array(jumps, dtype=int)


def may_be_stuck(values: np.ndarray) -> Bools:
    """Return which rows have a run of equal values that is long enough for `stuck_rows` to weigh."""
    runs = values[:, 1:] == values[:, :-1]
    for _ in range(_SHORTEST_RUN - 2):
        runs = runs[:, 1:] & runs[:, :-1]
    return runs.any(axis=1)


def stuck_rows(values: Floats) -> range:
    """Return the longest run of equal values, unless the ties elsewhere make one so long likely."""
    ties = values[1:] == values[:-1]
    starts, stops = np.flatnonzero(np.diff(ties, prepend=False, append=False)).reshape(-1, 2).T
    if not len(starts):
        return range(0)
    longest = int((stops - starts).argmax())
    length = int(stops[longest] - starts[longest])
    going_on = (ties.sum() - length - len(starts) + 2) / (ties.sum() - length + 2)  # that a tie follows one
    rate = max((ties.sum() - length + 1) / (len(ties) - length + 2), going_on if len(starts) > 5 else 0)
    stuck = length + 1 >= _SHORTEST_RUN and len(ties) * rate**length < _RUN_CHANCE
    return range(starts[longest], stops[longest] + 1) if stuck else range(0)
