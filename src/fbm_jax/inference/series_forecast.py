"""Forecasts on the scale of the input."""

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError
from fbm_jax.inference.forecast import (
    Feedback,
    Forecast,
    Future,
    Scenarios,
    predict,
    predictive_quantile,
    scenarios,
)
from fbm_jax.inference.intervals import tails
from fbm_jax.inference.search import Estimates
from fbm_jax.kernels.parameters import Point
from fbm_jax.numerics.memory import check_memory, explaining_memory_errors
from fbm_jax.runtime.chunk import Member
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.series import arguments, kinds
from fbm_jax.series.covariates import regressors_by_row
from fbm_jax.series.design import covariate_matrix

MAX_STEPS = 5000
_FEWER_STEPS = "Forecast fewer steps, or fewer series at a time."


@explaining_memory_errors(_FEWER_STEPS)
def forecast(
    study: Study, estimates: Estimates, steps: int, level: float, exog: object, only: int | None = None
) -> Forecast:
    """Forecast every series, or `only` one."""
    setup = study.setup
    steps = arguments.whole_number("steps", steps, 1, MAX_STEPS)
    level = arguments.real("level", level, 0, 1)
    covariates = _future_covariates(setup, exog, steps)
    check_memory(len(Forecast._fields) * setup.panel.count * steps, _FEWER_STEPS)
    result = np.full((len(Forecast._fields), setup.panel.count, steps), np.nan)
    for chunk in study.chunks():
        if members := list(chunk.members(only)):
            mixed = scenarios(chunk.problem)
            for member in members:
                result[:, member.series] = _of_member(setup, member, estimates, mixed, covariates, level)
    whole = result.reshape(-1, *setup.panel.shape, steps)
    mean, sd, lower, upper = whole if only is None else result[:, only]
    if setup.design.kind == "prices":
        mean = np.exp(mean + sd**2 / 2)
        sd, lower, upper = mean * np.sqrt(np.expm1(sd**2)), np.exp(lower), np.exp(upper)
    law = Forecast(mean, sd, lower, upper)
    law.labels = setup.panel.labels if only is None else ()
    return law


def _of_member(
    setup: Setup, member: Member, estimates: Estimates, mixed: Scenarios, covariates: Floats, level: float
) -> Forecast:
    """Forecast one series on the scale of the model: at its estimates, and then in each scenario."""
    pool, row = member.pool, member.row
    points = Point(
        {name: np.append(own[pool], mixed.point[name][row]) for name, own in estimates.point.items()}
    )
    step_sd = np.append(estimates.step_sd[pool], mixed.step_sd[row])
    future, start = _future(setup, member, covariates)
    sample = member.source.sample.take(np.array([member.position]))
    predicted = predict(sample, setup.model.kernel, future, points)
    means, sds = (part[:, -len(covariates) :] for part in predicted)
    means = start + means * member.source.units[member.position]
    sds = sds * step_sd[:, None] * member.problem.units.scale[row]
    lower, upper = (predictive_quantile(means[1:], sds[1:], mixed.df[row], p) for p in tails(level))
    return Forecast(means[0], sds[0], lower, upper)


def _future_covariates(setup: Setup, exog: object, steps: int) -> Floats:
    names = setup.design.terms.covariates
    if exog is None:
        if names:
            raise InputError(
                f"The fit has covariates, so forecast needs their future: exog of shape ({steps}, "
                f"{len(names)})."
            )
        return np.empty((steps, 0))
    matrix, given = covariate_matrix(exog)
    if matrix.shape != (steps, len(names)):
        raise InputError(
            f"exog has the shape {matrix.shape}, but this forecast needs ({steps}, {len(names)})."
        )
    if set(given) == set(names):
        matrix = matrix[:, [given.index(name) for name in names]]
    elif hasattr(exog, "columns") and names[0] != "x1":
        raise InputError(f"exog has the columns {', '.join(given)}, but the fit had {', '.join(names)}.")
    return arguments.reals("exog", matrix)


def _future(setup: Setup, member: Member, covariates: Floats) -> tuple[Future, Floats]:
    """Return the increments to predict, and the level that a path starts from."""
    design, source, terms = setup.design, member.source, member.problem.terms
    length, step = setup.panel.lengths[member.series], design.steps[member.series]
    spans = design.spans_of(member.series, length)
    last = design.added + (length - 1 if source.rows is None else source.rows[-1])
    since = spans[1, last]
    lead = spans[1, -1] - since  # the rows after the last value are gaps
    if terms.lags and lead:  # the lags run through each step of them
        covariates = np.vstack([_in_last_gap(setup, member, last - design.added, round(lead)), covariates])
        lead = 0
    # Solvers see that two spans meet only if they share a float. So each edge is computed once, and
    # counts from the end of the last observed increment.
    edges = lead + np.arange(len(covariates) + 1.0)
    level = np.zeros(())
    starts, ends = edges[:-1], edges[1:]
    columns = np.hstack([terms.of_time(since + np.array([starts, ends]), step, design.is_path), covariates])
    if design.is_path:  # the first increment reaches back to the last observed value
        starts[0] = 0.0
        level = kinds.levels(source.last, design.kind)[member.position]
        if columns.size:
            before = regressors_by_row(design, member.series, length)[last : last + 1]
            columns = np.diff(columns, axis=0, prepend=before)
    # Lags that are still to come count as 0 here, and `predict` feeds them back.
    recent = np.append(source.past.recent, np.zeros(len(ends)))
    lags = recent[np.arange(len(ends))[:, None] + np.arange(terms.lags)[::-1]]
    regressors = np.column_stack([ends - starts] * design.drift + [columns, lags])
    offsets, unit = source.offsets[member.position], source.units[member.position]
    rotation = np.eye(terms.count) if source.rotation is None else source.rotation
    ar = terms.columns("ar")
    future = Future(
        spans=member.layout.duration + np.stack([starts, ends]),
        covariates=(regressors @ rotation).T[int(design.drift) :],
        removed=regressors @ offsets / unit,
        cumulative=design.is_path,
        feedback=Feedback(offsets[ar], rotation[ar] * unit, source.past.centre / unit),
    )
    return future, level


def _in_last_gap(setup: Setup, member: Member, last: int, steps: int) -> Floats:
    """Return the covariates at the steps between a series' last value, in row `last`, and its last row."""
    given = setup.design.covariates_of(member.series)
    between = np.empty((steps, 0)) if given is None else given[last + 1 :]
    if steps > MAX_STEPS or len(between) != steps or not np.isfinite(between).all():
        raise InputError(
            f"{setup.panel.name(member.series)} ends in a gap, which a forecast with ar can cross only if "
            f"it has at most {MAX_STEPS:,} steps and exog is known at each. Drop those rows."
        )
    return between
