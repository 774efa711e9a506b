"""Forecasts of every series of a fit, their covariance, and simulated futures."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.inference.blending import blended
from fbm_jax.inference.prediction.futures import Horizon, Outlook, outlooks
from fbm_jax.inference.prediction.laws import Forecast, as_prices
from fbm_jax.inference.prediction.scenarios import (
    Scenarios,
    at_estimates,
    equally_likely,
    summarised,
    with_estimates_first,
)
from fbm_jax.inference.search import Estimates
from fbm_jax.likelihood.solvers.recall import Recall
from fbm_jax.numerics.memory import check_memory, explaining_memory_errors
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.study import Study
from fbm_jax.series.panel import RowLabels

_FEWER_STEPS = "Forecast fewer steps, or fewer series at a time."
_FEWER_FUTURES = "Draw fewer futures or fewer steps, or fewer series at a time."
_VALUES_AT_ONCE = 2**21
_STATES = 64  # about how many a past leaves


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

    def work(chunk: Chunk) -> Iterator[tuple[Ints, Floats]]:
        scenarios = with_estimates_first(chunk, estimates, level)
        most = _VALUES_AT_ONCE // ((ahead.steps + _STATES) * scenarios.step_sd.shape[1])
        for outlook in outlooks(setup, chunk, ahead, most, only):
            law = future_law(outlook, scenarios.take(outlook.group.rows), level)
            yield outlook.group.source.series, law[..., -ahead.steps :].swapaxes(0, 1)

    found = np.moveaxis(_of_series(study, work, (4, ahead.steps), only, "Forecasting", _FEWER_STEPS), -2, 0)
    law = Forecast(*(as_prices(*found) if setup.design.kind == "prices" else found))
    law.labels = setup.panel.labels if only is None else ()
    return law.with_details(partial(_covariance, study, estimates, ahead, only, law.mean.copy()), times)


def future_law(outlook: Outlook, scenarios: Scenarios, level: float | None) -> Floats:
    """Return the mean, the sd and the two limits on the scale of the model, of shape (4, series, steps)."""
    law, count = outlook.law, len(scenarios.df)
    size = (count + law.states) * (outlook.steps + law.states)
    means, log_variances = blended(outlook.kernel, outlook.scales, scenarios.point, law.moments, size)
    sds = np.exp(log_variances / 2) * scenarios.step_sd[..., None]
    return np.where(outlook.unknown, np.nan, summarised(outlook.levels(means), sds, scenarios.df, level))


@explaining_memory_errors(_FEWER_STEPS)
def _covariance(study: Study, estimates: Estimates, ahead: Horizon, only: int | None, mean: Floats) -> Floats:
    """Return the covariance of the steps at the estimates, given the forecast's mean."""
    setup = study.setup
    check_memory(6 * ahead.steps**2, _FEWER_STEPS)

    def work(chunk: Chunk) -> Iterator[tuple[Ints, Floats]]:
        scenarios = at_estimates(chunk, estimates)
        for outlook in outlooks(setup, chunk, ahead, _VALUES_AT_ONCE // (ahead.steps + _STATES) ** 2, only):
            own = scenarios.take(outlook.group.rows)
            identity = np.eye(outlook.steps + chunk.problem.terms.count)
            normals = np.broadcast_to(identity, (*own.step_sd.shape, *identity.shape))
            root = _drawn(outlook, own, normals)[1][:, 0, :, -ahead.steps :]
            yield outlook.group.source.series, root.mT @ root

    found = _of_series(study, work, (ahead.steps, ahead.steps), only, "Covariances", _FEWER_STEPS)
    return mean[..., None] * np.expm1(found) * mean[..., None, :] if setup.design.kind == "prices" else found


@explaining_memory_errors(_FEWER_FUTURES)
def simulate(
    study: Study, estimates: Estimates, ahead: Horizon, size: int, entropy: list[int], plug_in: bool
) -> Floats:
    """Draw so many futures of every series, from the law that its forecast's intervals come from.

    With `plug_in` they come from the law at the estimates instead. Each series has its own random stream.
    """
    setup = study.setup

    def work(chunk: Chunk) -> Iterator[tuple[Ints, Floats]]:
        scenarios = at_estimates(chunk, estimates) if plug_in else equally_likely(chunk)
        count = min(scenarios.step_sd.shape[1], size)
        each = -(-size // count)
        weight = count * (ahead.steps + _STATES) * (each + _STATES)
        for outlook in outlooks(setup, chunk, ahead, _VALUES_AT_ONCE // weight, None):
            series = outlook.group.source.series
            streams = [np.random.default_rng([*entropy, one]) for one in series]
            point, step_sd, df = scenarios.take(outlook.group.rows)
            chosen = (
                np.arange(len(series))[:, None],
                np.array([rng.permutation(step_sd.shape[1])[:count] for rng in streams]),
            )
            shape = (count, each, outlook.steps + chunk.problem.terms.count)
            normals = np.array([rng.standard_normal(shape) for rng in streams])
            if not plug_in:  # σ is uncertain too
                normals *= [
                    np.sqrt(own / rng.chisquare(own, (count, each, 1)))
                    for rng, own in zip(streams, df, strict=True)
                ]
            means, deviations = _drawn(outlook, Scenarios(point.take(chosen), step_sd[chosen], df), normals)
            futures = (means + deviations)[..., -ahead.steps :].reshape(len(series), -1, ahead.steps)
            yield (
                series,
                np.array([rng.permutation(own)[:size] for rng, own in zip(streams, futures, strict=True)]),
            )

    check_memory(6 * size * ahead.steps, _FEWER_FUTURES)
    found = _of_series(study, work, (size, ahead.steps), None, "Simulating", _FEWER_FUTURES)
    return np.exp(found, out=found) if setup.design.kind == "prices" else found


def _drawn(outlook: Outlook, scenarios: Scenarios, normals: Floats) -> tuple[Floats, Floats]:
    """Return the means and deviations that normals give, all with the axes (series, scenario, draw, step)."""
    law, (count, each) = outlook.law, scenarios.step_sd.shape
    fields = blended(
        outlook.kernel, outlook.scales, scenarios.point, law.recall, (count + law.states) * law.states
    )
    recall = Recall(*(field.reshape(count * each, 1, *field.shape[2:]) for field in fields))
    means, deviations = (
        np.empty((count * each, 1, outlook.steps)),
        np.empty((count * each, normals.shape[2], outlook.steps)),
    )
    points, series = scenarios.point.ravel(), np.arange(count).repeat(each)
    normals = normals.reshape(count * each, *normals.shape[2:])
    for some in pieces(count * each, _VALUES_AT_ONCE / (outlook.steps * law.states)):
        own = Recall(*(field[some] for field in recall))
        means[some], deviations[some] = law.drawn(points.take(some), own, series[some], normals[some])
    deviations = deviations.reshape(count, each, -1, outlook.steps) * scenarios.step_sd[..., None, None]
    return outlook.levels(means.reshape(count, each, -1))[:, :, None], np.where(
        outlook.unknown, np.nan, deviations
    )


def _of_series(
    study: Study,
    work: Callable[[Chunk], Iterator[tuple[Ints, Floats]]],
    shape: tuple[int, ...],
    only: int | None,
    description: str,
    remedy: str,
) -> Floats:
    """Gather an array of some shape for each series, or for `only` one. A series that has no fit gets NaN."""
    panel = study.setup.panel
    count = panel.count if only is None else 1
    check_memory(count * math.prod(shape), remedy)
    found = np.full((count, *shape), np.nan)

    def fill(chunk: Chunk) -> None:
        if chunk.holds(only):
            for series, values in work(chunk):
                found[series if only is None else 0] = values

    study.visit(fill, description)
    return found.reshape(*panel.shape, *shape) if only is None else found[0]
