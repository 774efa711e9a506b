"""Outliers, found on a scale that they cannot widen themselves.

1. Each increment gets a size: the lesser of its distances from the mean and from its prediction. The first
   spares the echoes of a wrong value in later predictions, and the second a step that is long or has a wide
   error bar.
2. Each local peak of the sizes is one event, however many values it spoils.
3. Heavy tails thin out gradually, while outliers stand apart. So the events above a gap in size are named.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fbm_jax.arrays import Bools, Floats, Ints

_ECHO = 2  # steps on either side that one wrong value disturbs
# These three are in standard deviations.
_GROSS = 6.0
_BESIDE = 3.0  # for the neighbour of an outlier, which has far fewer rivals
_MOST_WITHIN = 1.4  # well over three quarters of normal errors lie within this
# Under t₃ errors, the kth largest is r times the next with the chance r^(−3k). A gap counts if that is below
# this over k², so that t₃ has one at any k in about 6% of series.
_APART = 1 / 27
_MEAN_SIZE = 0.75  # of errors with heavy tails at most, in standard deviations; normal ones have 0.8
_MANY = 5  # events, which need not be gross, since so many do widen the scale a little
_MOST_WITHOUT_SCALE = 5  # events in a series whose values are mostly alike, as those of rain are
_LONGEST_BURST = 1 / 15  # of a series; a longer stretch is a level of its own


class Steps(NamedTuple):
    """What the increments are: those of a path, which may start at a given origin, and with lags or not."""

    of_path: bool
    from_origin: bool = False
    has_lags: bool = False


class Outliers(NamedTuple):
    """Gross errors, by the increments at whose ends they are.

    Attributes:
        values: Where a value is wrong. −1 is the start of the first increment.
        jumps: Where a path or a level takes a step from which it does not soon come back.
        largest: The size of the largest, in standard deviations of the rest.
    """

    values: Ints
    jumps: Ints
    largest: float

    def rows(self, ends: Ints, values: np.ndarray) -> Ints:
        """Return the rows of the wrong values among a series' `values`, given where its increments end."""
        return np.unique(np.append(ends, np.isfinite(values).argmax())[self.values])


def find_outliers(deviations: Floats, errors: Floats, steps: Steps) -> dict[int, Outliers]:
    """Return the outliers of each row that has any, given its increments less their mean, and its errors."""
    n = errors.shape[1]
    ordinary = -ndtri(0.025 / n)  # what the largest of n normal errors passes one time in twenty
    gross = max(_GROSS, ordinary + 2)
    if not len(suspects := _suspects(errors, gross)):
        return {}
    from_predictions, _ = _robust_sizes(errors[suspects])
    from_mean, has_scale = _robust_sizes(deviations[suspects])
    found = {}
    for place, series in enumerate(suspects.tolist()):
        sizes = np.minimum(from_mean[place], from_predictions[place])
        bursts = [] if steps.of_path or steps.has_lags else _bursts(from_mean[place])
        most = n // 5 if has_scale[place] else _MOST_WITHOUT_SCALE
        peaks = _apart(_peaks(sizes, bursts), sizes, ordinary, gross, most)
        if not len(peaks):
            continue
        if steps.of_path:
            values, jumps = _of_path(peaks, deviations[series], steps.from_origin)
        else:
            values, jumps = _of_stationary(peaks, sizes, from_mean[place] > ordinary, bursts, steps.has_lags)
        found[series] = Outliers(values, jumps, float(sizes.max()))
    return found


def _suspects(errors: Floats, gross: float) -> Ints:
    """Return the rows whose largest error may be gross, or that have many large ones. It spares a sort."""
    n = errors.shape[1]
    sizes = abs(errors - errors.mean(axis=1, keepdims=True))
    small = np.count_nonzero(sizes <= _MOST_WITHIN / gross * sizes.max(axis=1, keepdims=True), axis=1)
    has_tails = sizes.sum(axis=1) ** 2 < _MEAN_SIZE**2 * n * np.vecdot(sizes, sizes)
    return np.flatnonzero((small >= 0.75 * n) | has_tails)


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


def _bursts(from_mean: Floats) -> list[range]:
    """Return the runs of values that are all far from the mean. Within one, each predicts the next."""
    runs = np.flatnonzero(np.diff(from_mean > _BESIDE, prepend=False, append=False)).reshape(-1, 2)
    return [range(start, stop) for start, stop in runs.tolist() if stop - start > _ECHO]


def _peaks(sizes: Floats, bursts: list[range]) -> Ints:
    """Return where the sizes are the largest within the reach of an echo, and of any burst."""
    n = len(sizes)
    padded = np.pad(sizes, _ECHO)
    is_peak = np.ones(n, dtype=bool)
    for shift in range(1, _ECHO + 1):
        earlier, later = padded[_ECHO - shift :][:n], padded[_ECHO + shift :][:n]
        is_peak &= (sizes > earlier) & (sizes >= later)
    for burst in bursts:
        is_peak[burst] = False
        is_peak[burst[sizes[burst].argmax()]] = True
    return np.flatnonzero(is_peak)


def _apart(peaks: Ints, sizes: Floats, ordinary: float, gross: float, most: int) -> Ints:
    """Return in time order the most peaks, up to `most`, that stand apart from all the lower ones."""
    peaks = peaks[np.argsort(-sizes[peaks])][: most + 1]
    last, following = sizes[peaks[:-1]], sizes[peaks[1:]]  # if the first k are named
    k = np.arange(1, len(last) + 1)
    leave_only_normal = (last > gross) & (following < ordinary)
    have_gap = (last > ordinary) & ((following / last) ** (3 * k) < _APART / k**2)
    matter = (last[:1] > gross).any() | (k >= _MANY)
    count = k[leave_only_normal | (have_gap & matter)].max(initial=0)
    return np.sort(peaks[:count])


def _of_stationary(
    peaks: Ints, sizes: Floats, is_far: Bools, bursts: list[range], has_lags: bool
) -> tuple[Ints, Ints]:
    """Return the wrong values at and beside the peaks, and where the level jumps for longer than a burst."""
    named = set(peaks.tolist())
    values, jumps = list[int](), list[int]()
    for burst in (burst for burst in bursts if not named.isdisjoint(burst)):
        if len(burst) <= _LONGEST_BURST * len(sizes):
            values += (i for i in burst if is_far[i])
        else:
            jumps.append(burst.start or burst.stop)
            named.difference_update(burst)
    peaks = np.array(sorted(named), dtype=int)
    near = (peaks[:, None] + np.arange(-_ECHO, _ECHO + 1)).clip(0, len(sizes) - 1)
    if has_lags:  # they make echoes, so only the first counts
        values += near[np.arange(len(peaks)), (sizes[near] >= sizes[peaks, None] / 2).argmax(axis=1)].tolist()
    else:
        values += near[sizes[near] > _BESIDE].tolist()
    return np.unique(np.array(values, dtype=int)), np.array(jumps, dtype=int)


def _of_path(peaks: Ints, steps: Floats, from_origin: bool) -> tuple[Ints, Ints]:
    """Return the values that a path leaves and comes back from, and the steps that it does not take back."""
    values, jumps = list[int](), list[int]()
    for peak in peaks.tolist():
        near = [
            i for shift in range(1, _ECHO + 1) for i in (peak + shift, peak - shift) if 0 <= i < len(steps)
        ]
        if backs := [i for i in near if -2 < steps[i] / steps[peak] < -0.4]:
            back = min(backs, key=lambda i: abs(steps[i] + steps[peak]) * abs(i - peak))
            values += range(min(peak, back), max(peak, back))
        elif peak == len(steps) - 1:
            values.append(peak)
        elif peak == 0 and not from_origin:
            values.append(-1)
        else:
            jumps.append(peak)
    return np.unique(np.array(values, dtype=int)), np.array(jumps, dtype=int)
