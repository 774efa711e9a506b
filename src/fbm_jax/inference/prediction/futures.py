"""Whole futures of every series of a fit, given its past: random draws, and their covariance."""

from collections.abc import Iterator

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.inference.blending import blended
from fbm_jax.inference.prediction.horizon import USUAL_STATES, Horizon, Outlook, outlooks
from fbm_jax.inference.prediction.scenarios import Scenarios, at_estimates, equally_likely
from fbm_jax.inference.search import Estimates
from fbm_jax.likelihood.solvers.recall import Recall
from fbm_jax.numerics.memory import check_memory, explaining_memory_errors
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.study import Study

_FEWER_FUTURES = "Draw fewer futures or fewer steps, or fewer series at a time."
_SMALLER_MATRIX = "Ask for the covariance of fewer steps, or of fewer series at a time."
_VALUES_AT_ONCE = 2**21
_COPIES = 6  # of one series' result, while it is made


@explaining_memory_errors(_FEWER_FUTURES)
def simulate(
    study: Study, estimates: Estimates, ahead: Horizon, size: int, entropy: list[int], plug_in: bool
) -> Floats:
    """Draw so many futures of every series, from the law that its forecast's intervals come from.

    With `plug_in` they come from the law at the estimates instead. Each series has its own random stream.
    """
    setup = study.setup
    check_memory((setup.panel.count + _COPIES) * size * ahead.steps, _FEWER_FUTURES)

    def work(chunk: Chunk) -> Iterator[tuple[Ints, Floats]]:
        scenarios = at_estimates(chunk, estimates) if plug_in else equally_likely(chunk)
        values = (ahead.steps + USUAL_STATES) * (size + USUAL_STATES * scenarios.step_sd.shape[1])
        for outlook in outlooks(setup, chunk, ahead, _VALUES_AT_ONCE / values, None):
            series = outlook.group.source.series
            streams = [np.random.default_rng([*entropy, one]) for one in series]
            futures = _futures(outlook, scenarios.take(outlook.group.rows), streams, size, plug_in)
            yield series, futures[..., -ahead.steps :]

    found = study.gather(work, (size, ahead.steps), None, "Simulating")
    with np.errstate(over="ignore"):  # a price beyond float64 is infinite
        return np.exp(found, out=found) if setup.design.kind == "prices" else found


def _futures(
    outlook: Outlook, scenarios: Scenarios, streams: list[np.random.Generator], size: int, plug_in: bool
) -> Floats:
    """Return futures (series, size, steps), which are shared evenly among the scenarios and then shuffled."""
    available = scenarios.step_sd.shape[1]
    used = min(available, size)
    draws = -(-size // used)  # in each scenario
    chosen = np.array([rng.permutation(available)[:used] for rng in streams])
    own = np.arange(len(streams))[:, None], chosen
    normals = np.array([rng.standard_normal((used, draws, outlook.normals)) for rng in streams])
    if not plug_in:  # σ is uncertain too, which gives a t law
        for of_series, rng, df in zip(normals, streams, scenarios.df, strict=True):
            of_series *= np.sqrt(df / rng.chisquare(df, (used, draws, 1)))
    scenarios = Scenarios(scenarios.point.take(own), scenarios.step_sd[own], scenarios.df)
    means, deviations = _drawn(outlook, scenarios, normals)
    futures = (means + deviations).reshape(len(streams), used * draws, outlook.steps)
    return np.array([rng.permutation(some)[:size] for rng, some in zip(streams, futures, strict=True)])


@explaining_memory_errors(_SMALLER_MATRIX)
def covariance(study: Study, estimates: Estimates, ahead: Horizon, only: int | None, mean: Floats) -> Floats:
    """Return the covariance of the steps at the estimates, given the forecast's mean."""
    setup = study.setup
    check_memory((mean.size + _COPIES * ahead.steps) * ahead.steps, _SMALLER_MATRIX)

    def work(chunk: Chunk) -> Iterator[tuple[Ints, Floats]]:
        scenarios = at_estimates(chunk, estimates)
        for outlook in outlooks(
            setup, chunk, ahead, _VALUES_AT_ONCE / (ahead.steps + USUAL_STATES) ** 2, only
        ):
            # The deviations that each normal alone gives are a square root of the covariance.
            own = scenarios.take(outlook.group.rows)
            identities = np.broadcast_to(np.eye(outlook.normals), (len(own.df), 1, *[outlook.normals] * 2))
            root = _drawn(outlook, own, identities)[1][:, 0, :, -ahead.steps :]
            with np.errstate(over="ignore"):  # a variance beyond float64 is infinite
                product = root.mT @ root
            yield outlook.group.source.series, product

    found = study.gather(work, (ahead.steps, ahead.steps), only, "Covariances")
    if setup.design.kind != "prices":
        return found
    with np.errstate(over="ignore"):
        return mean[..., None] * np.expm1(found) * mean[..., None, :]


def _drawn(outlook: Outlook, scenarios: Scenarios, normals: Floats) -> tuple[Floats, Floats]:
    """Return the means and deviations that normals give, all with the axes (series, scenario, draw, step)."""
    law, shape = outlook.law, scenarios.step_sd.shape
    size = (shape[0] + law.states) * law.states
    fields = blended(outlook.kernel, outlook.scales, scenarios.point, law.recall, size)

    # From here on, each pair of a series and a scenario is a point of its own.
    points = scenarios.point.ravel()
    series = np.arange(shape[0]).repeat(shape[1])
    recall = Recall(*(field.reshape(points.size, 1, *field.shape[2:]) for field in fields))
    normals = normals.reshape(points.size, *normals.shape[2:])
    means = np.empty((points.size, 1, outlook.steps))
    deviations = np.empty((*normals.shape[:2], outlook.steps))
    for some in pieces(points.size, _VALUES_AT_ONCE / (outlook.steps * law.states)):
        own = Recall(*(field[some] for field in recall))
        means[some], deviations[some] = law.drawn(points.take(some), own, series[some], normals[some])

    deviations = deviations.reshape(*shape, -1, outlook.steps) * scenarios.step_sd[..., None, None]
    deviations[..., outlook.unknown] = np.nan
    return outlook.levels(means.reshape(*shape, -1))[:, :, None], deviations
