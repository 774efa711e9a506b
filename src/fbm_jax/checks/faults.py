"""Particular things that go wrong in a series, found so that a verdict can name them.

Each has a false alarm rate far below that of the three main tests, or is asked only once those have rejected.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.diagnostics import portmanteau_lags
from fbm_jax.kernels.model import CovarianceModel, Point

_SPELL_LAGS = 10
_FEWEST_FOR_ONE_LAG = 200  # in fewer, the fitted mean biases the first correlation
_OMEGA = np.pi * (np.arange(1024) + 0.5) / 1024
_MOST_OUTLIERS = 5
_ECHO = 2  # steps on either side that one wrong value disturbs
_GROSS = 6.0  # standard deviations
_APART = 3.0  # times the next largest; under t₃ errors the largest is that far out one time in 27
_SHORTEST_RUN = 6
_RUN_CHANCE = 1e-6
_CYCLE_CHANCE = 1e-3
_FEWEST_CYCLES = 4
_CANDIDATES = 20
_NEIGHBOURS = 30  # frequencies on either side of a peak, whose median is its background
# A year in quarters, months, weeks, days and hours; a week in days and hours; a day in hours.
_CALENDAR = (4, 12, 365.25 / 7, 365.25, 24 * 365.25, 7, 168, 24)
_MOST_ROUNDING = 0.02


def spell_pvalue(errors: Floats) -> float:
    """Test whether large errors come in spells. It uses the ranks of their sizes, so any tails will do."""
    n = len(errors)
    ranks = np.empty(n)
    # A fixed shuffle breaks ties, which would otherwise be ranked by time.
    shuffle = np.random.default_rng(0).permutation(n)
    ranks[shuffle[abs(errors[shuffle]).argsort(kind="stable")]] = np.arange(n) - (n - 1) / 2
    lags = np.arange(1, min(_SPELL_LAGS, n // 5) + 1)
    correlations = np.array([ranks[lag:] @ ranks[:-lag] for lag in lags]) / (ranks @ ranks)
    return float(chdtrc(len(lags), n * (n + 2) * (correlations**2 / (n - lags)).sum()))


def first_lag_pvalue(errors: Floats, hurst: float) -> float:
    """Test for one autoregressive term, in the errors of plain fGn whose H was fitted.

    A fitted H mimics most of such a term, so a sum over many lags overlooks it. What is left is the errors'
    first correlation, whose variance shrinks by the share of that lag in the information on H.
    """
    if len(errors) < _FEWEST_FOR_ONE_LAG:
        return 1.0
    below, above = (CovarianceModel().spectrum(_OMEGA, Point.at(hurst + shift)) for shift in (-1e-4, 1e-4))
    score = np.log(above / below)
    share = 2 * np.mean(score * np.cos(_OMEGA)) ** 2 / score.var()
    z = errors - errors.mean()
    products = z[1:] * z[:-1]
    return float(chdtrc(1, products.sum() ** 2 / max((1 - share) * products @ products, 1e-300)))


def robust_correlation_pvalue(errors: Floats, fitted: int) -> float:
    """Test for correlation as Ljung and Box do, but with each lag's own variance in place of the model's."""
    z = errors - errors.mean()
    squares, lags = z * z, range(1, portmanteau_lags(len(z), fitted) + 1)
    statistic = sum((z[k:] @ z[:-k]) ** 2 / max(squares[k:] @ squares[:-k], 1e-300) for k in lags)
    return float(chdtrc(len(lags) - fitted, statistic))


class Outliers(NamedTuple):
    """The increments at which gross errors begin, and their sizes in standard deviations of the rest."""

    places: Ints
    sizes: Floats


def outliers(deviations: Floats, errors: Floats) -> Outliers:
    """Return the few increments that stand apart from all others, in time order.

    One must be far from the mean and from its prediction too: the first spares the echoes of a wrong value
    in later predictions, and the second a step that is long or has a wide error bar.
    """
    sizes = np.minimum(_robust_sizes(deviations), _robust_sizes(errors))
    left, places, peaks = sizes.copy(), [], []
    for _ in range(_MOST_OUTLIERS + 1):
        top = int(left.argmax())
        near = slice(max(top - _ECHO, 0), top + _ECHO + 1)
        places.append(near.start + int((left[near] >= left[top] / 2).argmax()))
        peaks.append(left[top])
        left[near] = 0
    ordinary = -ndtri(0.025 / len(sizes))  # what the largest normal error seldom passes
    last, following = np.array(peaks[:-1]), np.array(peaks[1:])
    apart = (last > max(_GROSS, ordinary + 2)) & ((last > _APART * following) | (following < ordinary))
    count = 1 + int(apart.argmax()) if apart.any() else 0
    order = np.argsort(places[:count])
    return Outliers(np.array(places)[order], last[order])


def _robust_sizes(values: Floats) -> Floats:
    """Return the distances from the median, in standard deviations as nine tenths of them give it."""
    sizes = abs(values - np.median(values))
    return sizes * (ndtri(0.95) / (np.quantile(sizes, 0.9) or np.inf))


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


class Cycle(NamedTuple):
    """A period, and how far apart two must be for the series to tell them apart. Both are in steps."""

    period: float
    resolution: float


def cycle(errors: Floats, spans: Floats) -> Cycle | None:
    """Return the longest period at which the periodogram stands far above its neighbours."""
    places = np.round(spans[1] - spans[1, 0]).astype(int)
    if not 8 * _FEWEST_CYCLES <= len(places) > places[-1] / 10:
        return None
    x = np.bincount(places, errors / abs(errors).max())
    x = x[1:] - x[:-1] * (x[1:] @ x[:-1]) / (x @ x)  # flattens the spectrum, so that peaks can be ranked
    power, n = abs(np.fft.rfft(x)) ** 2, len(x)
    candidates = _FEWEST_CYCLES + np.argsort(-power[_FEWEST_CYCLES:])[:_CANDIDATES]
    peaks = [k for k in candidates.tolist() if len(power) * _peak_chance(power, k) < _CYCLE_CHANCE]
    if not peaks:
        return None
    lowest = min(k for k in peaks if power[k] == power[k - 2 : k + 3].max() or k == peaks[0])
    period = _rounded(n / _cycles_near(lowest, x), n)
    return Cycle(period, period**2 / n)


def _cycles_near(k: int, x: Floats) -> float:
    """Return where the spectrum peaks between the Fourier frequencies that flank the kth."""
    n, shifts = len(x), np.linspace(-1, 1, 41)
    waves = x * np.exp(-2j * np.pi * k / n * np.arange(n))
    blocks = np.arange(0, n, -(-n // 256))
    near = np.exp(-2j * np.pi / n * np.outer(shifts, blocks)) @ np.add.reduceat(waves, blocks)
    return float(min(k + shifts[abs(near).argmax()], n / 2))


def _rounded(period: float, n: int) -> float:
    """Return a period of the calendar, or else a whole one, if n steps can hardly tell it from this one."""
    for candidates, leeway in ((_CALENDAR, 0.75), ([round(period)], 0.25)):
        miss, nearest = min((abs(n / one - n / period), one) for one in candidates)
        if miss < leeway and abs(nearest / period - 1) < _MOST_ROUNDING:
            return nearest
    return period


def _peak_chance(power: Floats, k: int) -> float:
    """Return the chance that an exponential variable is so many times the median of its like."""
    reach = min(_NEIGHBOURS, max(k - 1, _FEWEST_CYCLES))
    around = np.sort(np.append(power[max(k - reach, 1) : k - 1], power[k + 2 : k + 2 + _NEIGHBOURS]))
    counts = np.arange(len(around), len(around) // 2 - 1, -1)
    ratio = power[k] / max(around[len(counts) - 1], 1e-300) / (1 + (k == len(power) - 1))  # Nyquist's is χ²₁
    return float(np.prod(counts / (counts + ratio)))
