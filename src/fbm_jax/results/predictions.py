"""A fit's forecasts, futures and smoothed values: their arguments are checked, and their labels put on."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.arrays import Floats
from fbm_jax.inference.prediction import forecasts, futures, smoothing
from fbm_jax.inference.prediction.horizon import horizon
from fbm_jax.inference.prediction.laws import Forecast, Smoothed
from fbm_jax.inference.search import Estimates
from fbm_jax.results.row_labels import forecast_times, rows_frame
from fbm_jax.runtime.study import Study
from fbm_jax.series import arguments


def forecast(
    study: Study,
    estimates: Estimates,
    steps: int,
    level: float | None,
    exog: ArrayLike | None,
    only: int | None = None,
) -> Forecast:
    """Forecast every series, or `only` one. See `FitResult.forecast`."""
    ahead = horizon(study.setup, steps, exog)
    times = partial(forecast_times, study.setup, ahead.steps, only)
    return forecasts.forecast(study, estimates, ahead, _checked(level), times, only)


def simulate(
    study: Study,
    estimates: Estimates,
    steps: int,
    size: int,
    seed: int | np.random.Generator | None,
    exog: ArrayLike | None,
    plug_in: bool,
) -> Floats:
    """Draw futures of every series. See `FitResult.simulate`."""
    ahead = horizon(study.setup, steps, exog)
    size = arguments.whole_number("size", size, 1)
    plug_in = arguments.flag("plug_in", plug_in)
    return futures.simulate(study, estimates, ahead, size, arguments.entropy(seed), plug_in)


def smooth(study: Study, estimates: Estimates, level: float | None, only: int | None = None) -> Smoothed:
    """Smooth every series, or `only` one. See `FitResult.smooth`."""
    mean, sd, lower, upper = smoothing.smooth(study, estimates, _checked(level), only)
    law = Smoothed(mean, sd)
    if level is not None:
        law.lower, law.upper = lower, upper
    return law.with_labels(partial(rows_frame, study.setup, only=only))


def _checked(level: float | None) -> float | None:
    return None if level is None else arguments.real("level", level, 0, 1)
