"""Forecasts on the scale of the input."""

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.batch.chunk import Member
from fbm_jax.batch.setup import Setup
from fbm_jax.batch.study import Study
from fbm_jax.data import arguments, kinds
from fbm_jax.data.design import covariate_matrix
from fbm_jax.errors import InputError
from fbm_jax.estimation.estimates import Estimates
from fbm_jax.inference.forecast import Forecast, Future, Scenarios, predict, predictive_quantile, scenarios
from fbm_jax.inference.intervals import tails
from fbm_jax.process.model import Point

MAX_STEPS = 5000


def forecast(
    study: Study, estimates: Estimates, steps: int, level: float, exog: object, only: int | None = None
) -> Forecast:
    """Forecast every series, or `only` one."""
    setup, steps = study.setup, arguments.whole_number("steps", steps, 1, MAX_STEPS)
    level, covariates = arguments.real("level", level, 0, 1), _future_covariates(setup, exog, steps)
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
        return Forecast(mean, mean * np.sqrt(np.expm1(sd**2)), np.exp(lower), np.exp(upper))
    return Forecast(mean, sd, lower, upper)


def _of_member(
    setup: Setup, member: Member, estimates: Estimates, mixed: Scenarios, covariates: Floats, level: float
) -> Forecast:
    """Forecast one series on the scale of the model: at its estimates, and then in each scenario."""
    pool, row = member.pool, member.row
    hurst = np.append(estimates.hurst[pool], mixed.point.hurst[row])
    ratio = np.append(estimates.ratio[pool], mixed.point.ratio[row])
    step_sd = np.append(estimates.step_sd[pool], mixed.step_sd[row])
    future, baseline = _future(setup, member, covariates)
    sample = member.source.sample.take(np.array([member.position]))
    means, sds = predict(sample, setup.model, future, Point(hurst, ratio))
    means = baseline + means * member.source.units[member.position]
    sds = sds * step_sd[:, None] * member.problem.scale[row]
    lower, upper = (predictive_quantile(means[1:], sds[1:], mixed.df[row], p) for p in tails(level))
    return Forecast(means[0], sds[0], lower, upper)


def _future_covariates(setup: Setup, exog: object, steps: int) -> Floats:
    names = setup.design.covariate_names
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
    """Return the increments to predict, and what must be added to the prediction."""
    design, source, layout = setup.design, member.source, member.layout
    length, positions = setup.panel.lengths[member.series], design.positions_of(member.series)
    last = length - 1 if source.rows is None else source.rows[-1]
    missing = length - 1 - last  # rows after the last observed one
    lead = missing if positions is None else positions[-1] - positions[-1 - missing]
    ends = layout.spans[1, -1] + lead + np.arange(1, len(covariates) + 1)
    starts, is_path, level = ends - 1, design.kind != "increments", 0.0
    if is_path:  # the first increment reaches back to the last observed value
        starts[0] -= lead
        level = kinds.levels(source.last, design.kind)[member.position]
        if (past := design.covariates_of(member.series)) is not None:
            covariates = np.diff(covariates, axis=0, prepend=past[last : last + 1])
    regressors = np.column_stack([ends - starts, covariates]) if design.drift else covariates
    trend = regressors @ source.offsets[member.position]
    rotated = regressors if source.rotation is None else regressors @ source.rotation
    future = Future(np.stack([starts, ends]), rotated.T[int(design.drift) :], is_path)
    return future, level + (trend.cumsum() if is_path else trend)
