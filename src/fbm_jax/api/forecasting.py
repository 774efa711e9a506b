"""Forecasts on the scale of the input."""

from typing import Any, NamedTuple

import numpy as np

from fbm_jax.api.chunk import Member, Model
from fbm_jax.api.study import Fields, Study
from fbm_jax.data import arguments
from fbm_jax.data.design import covariate_matrix
from fbm_jax.errors import InputError
from fbm_jax.estimation.draws import draw_scales
from fbm_jax.estimation.forecast import Future, predict, predictive_quantile
from fbm_jax.estimation.grid import grids
from fbm_jax.estimation.integrand import Integrand
from fbm_jax.estimation.priors import Prior
from fbm_jax.estimation.problem import Problem

MAX_STEPS = 5000
_SCENARIOS = 34  # values of H and the noise that an interval mixes over, on a Fibonacci lattice
_LATTICE = (np.arange(_SCENARIOS) * np.array([[1], [21], [13]]) % _SCENARIOS + 0.5) / _SCENARIOS


class Forecast(NamedTuple):
    """The law of each future value, with the steps on the last axis.

    Attributes:
        mean: The conditional mean at the estimates. For prices it is the log-normal mean.
        sd: The standard deviation at the estimates, with the uncertainty of the drift and of the
            covariates' coefficients.
        lower: The interval's lower limit. It also carries the uncertainty of σ, H and the noise.
        upper: The upper limit.
    """

    mean: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def to_frame(self) -> Any:
        """Return a DataFrame with a row for each step, and in a batch for each series."""
        import pandas as pd

        steps = pd.RangeIndex(1, self.mean.shape[-1] + 1, name="step")
        batch = pd.MultiIndex.from_product(
            [range(self.mean.size // len(steps)), steps], names=["series", "step"]
        )
        columns = {name: values.ravel() for name, values in self._asdict().items()}
        return pd.DataFrame(columns, steps if self.mean.ndim == 1 else batch)


def forecast(
    study: Study, fields: Fields, steps: int, level: float, exog: Any, only: int | None = None
) -> Forecast:
    """Forecast every series, or `only` one."""
    model, steps = study.model, arguments.whole_number("steps", steps, 1, MAX_STEPS)
    level, covariates = arguments.real("level", level, 0, 1), _future_covariates(model, exog, steps)
    result = np.full((4, model.panel.count, steps), np.nan)
    for chunk in study.chunks():
        if (problem := chunk.problem) is None:
            continue
        scenarios = _scenarios(problem)
        for member in chunk.members(only):
            pool, scale = chunk.pools[member.row], problem.scale[member.row]
            best = [[fields[name][pool]] for name in ("hurst", "ratio", "step_sd")]
            hurst, ratio, step_sd = np.hstack([best, scenarios[:, member.row]])
            future, baseline = _future(model, member, covariates)
            means, sds = predict(member.part.sample.row(member.position), future, hurst, ratio)
            means, sds = (
                baseline + means * member.source.units[member.position],
                sds * step_sd[:, None] * scale,
            )
            df = problem.contrasts[member.row] if problem.noise is None else 1e9  # else σ is in the scenarios
            limits = [
                predictive_quantile(means[1:], sds[1:], df, p) for p in ((1 - level) / 2, (1 + level) / 2)
            ]
            result[:, member.series] = means[0], sds[0], *limits
    mean, sd, lower, upper = result.reshape(4, *model.panel.shape, steps)
    if model.design.kind == "prices":
        mean = np.exp(mean + sd**2 / 2)
        return Forecast(mean, mean * np.sqrt(np.expm1(sd**2)), np.exp(lower), np.exp(upper))
    return Forecast(mean, sd, lower, upper)


def _scenarios(problem: Problem) -> np.ndarray:
    """Return equally likely H, ν and step sd for each pool, of shape (3, rows, scenarios)."""
    count = _SCENARIOS if problem.hurst is None or problem.noisy else 1
    result = np.empty((3, len(problem.n), count))
    for grid in grids(Integrand(problem, Prior())):
        uniforms = np.broadcast_to(_LATTICE[:, None, :count], (3, len(grid.rows), count))
        rows, hurst, ratio, step_sd = draw_scales(grid, uniforms)
        if problem.noise is None:  # σ integrates out to a t law
            step_sd = np.sqrt(problem.surface.totals(rows, hurst, ratio).quadratic / problem.contrasts[rows])
        result[:, grid.rows] = np.reshape([hurst, ratio, step_sd], (3, -1, count))
    return result


def _future_covariates(model: Model, exog: Any, steps: int) -> np.ndarray:
    names = model.design.covariate_names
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


def _future(model: Model, member: Member, covariates: np.ndarray) -> tuple[Future, np.ndarray]:
    """Return the increments to predict, and what must be added to the prediction."""
    design, source, layout = model.design, member.source, member.part.sample.layout
    length, positions = model.panel.lengths[member.series], design.positions_of(member.series)
    last = length - 1 if source.rows is None else source.rows[-1]
    missing = length - 1 - last  # rows after the last observed one
    lead = missing if positions is None else positions[-1] - positions[-1 - missing]
    ends = layout.spans[1, -1] + lead + np.arange(1, len(covariates) + 1)
    starts, is_path, level = ends - 1, design.kind != "increments", 0.0
    if is_path:
        starts[0], past = starts[0] - lead, design.covariates_of(member.series)
        covariates = (
            covariates if past is None else np.diff(covariates, axis=0, prepend=past[last : last + 1])
        )
        level = (
            np.log(source.last[member.position]) if design.kind == "prices" else source.last[member.position]
        )
    regressors = np.hstack([(ends - starts)[:, None][:, : design.drift], covariates])
    trend = regressors @ source.offsets[member.position]
    rotated = regressors if source.rotation is None else regressors @ source.rotation
    future = Future(np.stack([starts, ends]), rotated.T[int(design.drift) :], is_path)
    return future, level + (trend.cumsum() if is_path else trend)
