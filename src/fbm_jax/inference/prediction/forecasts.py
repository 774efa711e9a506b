"""Forecasts of every series of a fit: the mean, the standard deviation and an interval at each step."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.blending import blended
from fbm_jax.inference.prediction.futures import covariance
from fbm_jax.inference.prediction.horizon import USUAL_STATES, Horizon, Outlook, outlooks
from fbm_jax.inference.prediction.laws import Forecast, as_prices
from fbm_jax.inference.prediction.scenarios import (
    Scenarios,
    summarised,
    with_estimates_first,
)
from fbm_jax.inference.search import Estimates
from fbm_jax.numerics.memory import check_memory, explaining_memory_errors
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.study import Study
from fbm_jax.series.panel import RowLabels

_FEWER_STEPS = "Forecast fewer steps, or fewer series at a time."
_VALUES_AT_ONCE = 2**21


@explaining_memory_errors(_FEWER_STEPS)
def forecast(
    study: Study,
    estimates: Estimates,
    ahead: Horizon,
    level: float | None,
    times: Callable[[], RowLabels],
    only: int | None = None,
) -> Forecast:
    """Forecast every series, or `only` one. `times` gives those of the steps, if they are asked for."""
    setup = study.setup
    check_memory(4 * ahead.steps * (setup.panel.count if only is None else 1), _FEWER_STEPS)

    def work(chunk: Chunk) -> Iterator[tuple[Ints, Floats]]:
        scenarios = with_estimates_first(chunk, estimates, level)
        most = _VALUES_AT_ONCE / ((ahead.steps + USUAL_STATES) * scenarios.step_sd.shape[1])
        for outlook in outlooks(setup, chunk, ahead, most, only):
            law = future_law(outlook, scenarios.take(outlook.group.rows), level)
            yield outlook.group.source.series, law[..., -ahead.steps :].swapaxes(0, 1)

    found = np.moveaxis(study.gather(work, (4, ahead.steps), only, "Forecasting"), -2, 0)
    law = Forecast(*(as_prices(*found) if setup.design.kind == "prices" else found))
    law.labels = setup.panel.labels if only is None else ()
    return law.with_details(partial(covariance, study, estimates, ahead, only, law.mean.copy()), times)


def future_law(outlook: Outlook, scenarios: Scenarios, level: float | None) -> Floats:
    """Return the mean, the sd and the two limits on the scale of the model, of shape (4, series, steps)."""
    law, count = outlook.law, len(scenarios.df)
    size = (count + law.states) * (outlook.steps + law.states)
    means, log_variances = blended(outlook.kernel, outlook.scales, scenarios.point, law.moments, size)
    sds = np.exp(log_variances / 2) * scenarios.step_sd[..., None]
    return np.where(outlook.unknown, np.nan, summarised(outlook.levels(means), sds, scenarios.df, level))
