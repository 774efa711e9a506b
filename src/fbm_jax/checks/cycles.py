"""Cycles that the model does not have, found as peaks of the periodogram."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import gammaln

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.series.finding import Finding, Remedy, one_or_more
from fbm_jax.series.terms import Terms

_CYCLE_CHANCE = 1e-3
_FEWEST_CYCLES = 4
_CANDIDATES = 20
_NEIGHBOURS = 30  # frequencies on either side of a peak, whose median is its background
# A year in quarters, months, weeks, days and hours; a week in days and hours; a day in hours.
_CALENDAR = (4, 12, 365.25 / 7, 365.25, 24 * 365.25, 7, 168, 24)
_CALENDAR_LEEWAY, _WHOLE_LEEWAY = 0.75, 0.25  # cycles in the whole series
_MOST_ROUNDING = 0.02
_HARMONICS = 6  # as many as `seasonal` fits by default
_HUGE_RATIO = 1e8  # past this the gamma functions would cancel to rounding


class Cycle(NamedTuple):
    """A peak of the periodogram.

    Attributes:
        period: Its period in steps.
        resolution: How far apart two periods must be for the series to tell them apart.
        harmonic: How many of its periods make the year, the week or the day that it is a part of, or 1.
    """

    period: float
    resolution: float
    harmonic: int = 1


def find_cycle(errors: Floats, spans: Floats, calendar: tuple[float, ...]) -> Cycle | None:
    """Return the longest period at which the periodogram stands far above its neighbours.

    Args:
        errors: Those of one series.
        spans: The start and the end of each error's step, of shape (2, errors).
        calendar: The steps in a year, a week and a day, if they are known.
    """
    if (flattened := _flattened(errors[None], spans)) is None:
        return None
    power, candidates, stand_out = (part[0] for part in _peaks(flattened))
    if not (peaks := candidates[stand_out].tolist()):
        return None
    x = flattened[0]
    lowest = min(k for k in peaks if power[k] == power[k - 2 : k + 3].max() or power[k] == power[peaks].max())
    period, harmonic = _rounded(len(x) / _cycles_near(lowest, x), len(x), calendar)
    return Cycle(period, period**2 / len(x), harmonic)


def have_cycles(errors: Floats, spans: Floats) -> Bools:
    """Return in which rows of errors `find_cycle` would find one."""
    if (flattened := _flattened(errors, spans)) is None:
        return np.zeros(len(errors), dtype=bool)
    _, _, stand_out = _peaks(flattened)
    return np.asarray(stand_out.any(axis=1))


def _flattened(errors: Floats, spans: Floats) -> Floats | None:
    """Return each row on the grid of steps, less what its last value predicts, or None if it is too short.

    That flattens the spectrum, so that peaks can be ranked.
    """
    places = np.round(spans[1] - spans[1, 0]).astype(int)
    mostly_gaps = len(places) <= places[-1] / 10
    if len(places) < 8 * _FEWEST_CYCLES or mostly_gaps:
        return None
    x = errors / abs(errors).max(axis=1, keepdims=True)
    if (np.diff(places) != 1).any():
        filled, starts = np.unique(places, return_index=True)
        sums = np.add.reduceat(x, starts, axis=1)
        x = np.zeros((len(x), places[-1] + 1), x.dtype)
        x[:, filled] = sums
    slope = np.vecdot(x[:, 1:], x[:, :-1]) / np.vecdot(x, x)
    x[:, 1:] -= slope[:, None] * x[:, :-1]
    x[:, 0] *= np.sqrt(1 - slope**2)
    return x


def _peaks(x: Floats) -> tuple[Floats, Ints, Bools]:
    """Return each row's periodogram, the places of its highest ordinates, and which of those stand out."""
    spectrum = fft.rfft(x)
    power = spectrum.real**2 + spectrum.imag**2
    count = min(_CANDIDATES, power.shape[1] - _FEWEST_CYCLES)
    candidates = _FEWEST_CYCLES + np.argpartition(-power[:, _FEWEST_CYCLES:], count - 1)[:, :count]
    return power, candidates, power.shape[1] * _peak_chances(power, candidates) < _CYCLE_CHANCE


def _cycles_near(k: int, x: Floats) -> float:
    """Return where the spectrum peaks between the Fourier frequencies that flank the kth."""
    n = len(x)
    shifts = np.linspace(-1, 1, 41)
    waves = x * np.exp(-2j * np.pi * k / n * np.arange(n))
    blocks = np.arange(0, n, -(-n // 256))  # so slow a shift hardly turns within one of 256 blocks
    near = np.exp(-2j * np.pi / n * np.outer(shifts, blocks)) @ np.add.reduceat(waves, blocks)
    return float(min(k + shifts[abs(near).argmax()], n / 2))


def _rounded(period: float, n: int, calendar: tuple[float, ...]) -> tuple[float, int]:
    """Return a period of the calendar, or else a whole one, if n steps can hardly tell it from this one.

    Also return its `Cycle.harmonic`.
    """
    for harmonic in range(1, _HARMONICS + 1):
        for whole in calendar:
            if abs(n * harmonic / whole - n / period) < _CALENDAR_LEEWAY:
                return whole / harmonic, harmonic
    # Without dates, any calendar might apply, so the period must be near as well.
    for candidates, leeway in (
        (() if calendar else _CALENDAR, _CALENDAR_LEEWAY),
        ([round(period)], _WHOLE_LEEWAY),
    ):
        miss, nearest = min(
            ((abs(n / one - n / period), one) for one in candidates), default=(np.inf, period)
        )
        if miss < leeway and abs(nearest / period - 1) < _MOST_ROUNDING:
            return nearest, 1
    return period, 1


def _peak_chances(power: Floats, places: Ints) -> Floats:
    """Return the chance that noise puts each row's ordinates at some places so far above their neighbours.

    Those are the ordinates on either side but the nearest, and their median is the background.
    """
    size = power.shape[1]
    padded = np.pad(power, [(0, 0), (_NEIGHBOURS, _NEIGHBOURS + 1)], constant_values=np.inf)
    padded[:, _NEIGHBOURS] = np.inf  # the mean is no neighbour
    around = sliding_window_view(padded, 2 * _NEIGHBOURS + 2, axis=1)[np.arange(len(power))[:, None], places]
    around[..., _NEIGHBOURS - 1 : _NEIGHBOURS + 2] = np.inf
    around.sort()
    count = np.clip(places - 2, 0, _NEIGHBOURS - 1) + np.clip(size - places - 2, 0, _NEIGHBOURS)
    half = count // 2
    background = np.take_along_axis(around, (count - half)[..., None], axis=-1)[..., 0].astype(float)
    ratio = np.take_along_axis(power, places, axis=1) / np.maximum(background, 1e-100)
    ratio[places == size - 1] /= 2  # Nyquist's ordinate is χ² with one degree of freedom, not two
    ratio = np.minimum(ratio, _HUGE_RATIO)
    # The product of c / (c + ratio) over c from `half` to `count`.
    return np.exp(gammaln(count + 1) - gammaln(half) + gammaln(half + ratio) - gammaln(count + 1 + ratio))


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
    periods = [float(f"{one:.6g}") for one in (*terms.periods, period * cycle.harmonic)]
    words = (
        "Fit that period with {}"
        if cycle.harmonic == 1
        else "Fit the calendar's cycle that it is part of, with {}"
    )
    remedy = Remedy(words, "seasonal", one_or_more(periods))
    return Finding("cycle", f"There is a cycle of {cycle.period:.6g} steps, which distorts H.", (remedy,))
