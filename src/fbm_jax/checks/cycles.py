"""Cycles that the model does not have, found as peaks of the periodogram."""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.checks.finding import Finding, Remedy, one_or_more
from fbm_jax.series.terms import Terms

_CYCLE_CHANCE = 1e-3
_FEWEST_CYCLES = 4
_CANDIDATES = 20
_NEIGHBOURS = 30  # frequencies on either side of a peak, whose median is its background
# A year in quarters, months, weeks, days and hours; a week in days and hours; a day in hours.
_CALENDAR = (4, 12, 365.25 / 7, 365.25, 24 * 365.25, 7, 168, 24)
_MOST_ROUNDING = 0.02


class Cycle(NamedTuple):
    """A period, and how far apart two must be for the series to tell them apart. Both are in steps."""

    period: float
    resolution: float


def find_cycle(errors: Floats, spans: Floats) -> Cycle | None:
    """Return the longest period at which the periodogram stands far above its neighbours.

    `spans` has the start and the end of each error's step, and is of shape (2, errors).
    """
    places = np.round(spans[1] - spans[1, 0]).astype(int)
    mostly_gaps = len(places) <= places[-1] / 10
    if len(places) < 8 * _FEWEST_CYCLES or mostly_gaps:
        return None
    x = np.bincount(places, errors / abs(errors).max())
    x = x[1:] - x[:-1] * (x[1:] @ x[:-1]) / (x @ x)  # flattens the spectrum, so that peaks can be ranked
    n = len(x)
    power = abs(np.fft.rfft(x)) ** 2
    candidates = _FEWEST_CYCLES + np.argsort(-power[_FEWEST_CYCLES:])[:_CANDIDATES]
    peaks = [k for k in candidates.tolist() if len(power) * _peak_chance(power, k) < _CYCLE_CHANCE]
    if not peaks:
        return None
    lowest = min(k for k in peaks if power[k] == power[k - 2 : k + 3].max() or k == peaks[0])
    period = _rounded(n / _cycles_near(lowest, x), n)
    return Cycle(period, period**2 / n)


def _cycles_near(k: int, x: Floats) -> float:
    """Return where the spectrum peaks between the Fourier frequencies that flank the kth."""
    n = len(x)
    shifts = np.linspace(-1, 1, 41)
    waves = x * np.exp(-2j * np.pi * k / n * np.arange(n))
    blocks = np.arange(0, n, -(-n // 256))  # so slow a shift hardly turns within one of 256 blocks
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
    """Return the chance that noise puts the kth ordinate so far above the median of its neighbours."""
    reach = min(_NEIGHBOURS, max(k - 1, _FEWEST_CYCLES))
    around = np.sort(np.append(power[max(k - reach, 1) : k - 1], power[k + 2 : k + 2 + _NEIGHBOURS]))
    counts = np.arange(len(around), len(around) // 2 - 1, -1)
    ratio = power[k] / max(around[len(counts) - 1], 1e-300)
    if k == len(power) - 1:  # Nyquist's ordinate is χ² with one degree of freedom, not two
        ratio /= 2
    return float(np.prod(counts / (counts + ratio)))


def unfitted_cycle(cycle: Cycle, step: float, terms: Terms) -> Finding:
    """Say how to fit a cycle, beside any that the `terms` have. `step` is how long a step lasts."""
    period = cycle.period * step
    for wave in terms.waves:
        if abs(wave.period / step - cycle.period) < 2 * cycle.resolution:
            found = (
                f"The cycle of {wave.period:g} changes over time, or its period is slightly off: what is "
                f"left of it peaks at {period:.6g}."
            )
            words = (
                "For a steady change, add as covariates its cosine and its sine, each multiplied by the time"
            )
            return Finding("cycle", found, (Remedy(words),))
    periods = [float(f"{one:.6g}") for one in (*terms.periods, period)]
    remedy = Remedy("Fit that period with {}", "seasonal", one_or_more(periods))
    return Finding("cycle", f"There is a cycle of {cycle.period:.6g} steps, which distorts H.", (remedy,))
