"""The `seasonal` option: periods in, harmonics out."""

import math
from collections.abc import Mapping

import numpy as np

from fbm_jax.errors import InputError
from fbm_jax.series import arguments
from fbm_jax.series.terms import Wave

_USUAL_HARMONICS = 6  # with these, a cycle of up to twelve steps may have any shape
_MOST_WAVES = 200
_SAME = 1e-4  # periods this close are one, so that 30.44 may stand for a month of 30.4375 days


def harmonics(seasonal: object, step: float) -> tuple[tuple[float, ...], tuple[Wave, ...]]:
    """Return the periods that were given, and the distinct waves of all of them."""
    counts = seasonal if isinstance(seasonal, Mapping) else None
    given = list(counts) if counts is not None else np.ravel(np.array(seasonal, dtype=object)).tolist()
    periods = []
    waves = list[Wave]()
    for key in given:
        period = arguments.real("seasonal", key, 0)
        periods.append(period)
        count = _harmonic_count(period, step, None if counts is None else counts[key])
        for harmonic in (period / k for k in range(1, count + 1)):
            if any(math.isclose(harmonic, wave.period, rel_tol=_SAME) for wave in waves):
                continue
            waves.append(Wave("cos", harmonic))
            if not math.isclose(harmonic, 2 * step, rel_tol=_SAME):  # that sine would be 0 at every step
                waves.append(Wave("sin", harmonic))
    if len(waves) > _MOST_WAVES:
        raise InputError(f"seasonal asks for {len(waves):,} waves, and the limit is {_MOST_WAVES}.")
    return tuple(periods), tuple(waves)


def overlong_cycle(periods: tuple[float, ...], steps: float, step: float, unit: str | None) -> str:
    """Return what to say if a period is longer than a record of so many steps, and otherwise nothing.

    `step` is how long a step lasts, and `unit` is the unit of time, if the times were dates.
    """
    period = max(periods, default=0.0)
    duration = steps * step
    if period <= duration * (1 + _SAME):
        return ""
    units = unit or "units of time"
    fault = (
        f"A cycle's period is longer than the record: {period:g} {units} against {duration:.4g}. "
        "Part of a cycle cannot be told from a trend or from long memory."
    )
    if not 2 <= period <= steps:  # then it was no number of steps either
        return f"{fault} Periods are in {units}. Give seasonal a shorter one, or leave it out."
    likely = f"if you meant a cycle of {period:g} steps, use seasonal={period * step:g}"
    return f"{fault} Periods are in {units}: {likely}. Otherwise leave this cycle out."


def _harmonic_count(period: float, step: float, asked: object) -> int:
    """Return how many harmonics a cycle gets: those asked for, or by default as many as are usual."""
    most = int(period / (2 * step) * (1 + _SAME))
    if not most:
        raise InputError(
            f"seasonal is {period:g}, but a cycle needs at least two steps, and a step lasts {step:g}. "
            f"Periods are in units of time: {period:g} steps are seasonal={period * step:g}."
        )
    if asked is None:
        return min(most, _USUAL_HARMONICS)
    return arguments.whole_number(f"The number of harmonics of {period:g}", asked, 1, min(most, _MOST_WAVES))
