"""The steps that follow each series' last row, and the mean's regressors there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.inference.prediction.conditional import Conditional, Feedback, Future
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import TimeScales
from fbm_jax.runtime.chunk import Chunk, Group
from fbm_jax.runtime.setup import Setup
from fbm_jax.series import arguments, kinds
from fbm_jax.series.covariates import regressors_by_row
from fbm_jax.series.design import covariate_matrix
from fbm_jax.series.panel import numeric
from fbm_jax.series.sample import Increments

MAX_STEPS = 100_000
USUAL_STATES = 64  # about how many numbers sum up a past, for sizing the work


class Horizon(NamedTuple):
    """So many steps, and the covariates there, of shape (1 or series, steps, k). NaN stands for unknown."""

    steps: int
    covariates: Floats


def horizon(setup: Setup, steps: object, exog: ArrayLike | None) -> Horizon:
    """Check the arguments of a forecast."""
    count = arguments.whole_number("steps", steps, 1, MAX_STEPS)
    names = setup.design.terms.covariates
    shape = (count, len(names))
    if exog is None:
        return Horizon(count, _from_later_rows(setup, shape) if names else np.empty((1, *shape)))
    if not names and np.size(exog):
        raise InputError("exog is given, but the fit has no covariates. Leave it out.")
    if not hasattr(exog, "columns") and (given_shape := numeric(exog, "exog").shape)[2:]:
        if given_shape != (*setup.panel.shape, *shape):
            own = f", or for each series its own: {(*setup.panel.shape, *shape)}" if setup.panel.shape else ""
            raise InputError(f"exog has the shape {given_shape}, but this forecast needs {shape}{own}.")
        return Horizon(count, arguments.reals("exog", exog).reshape(-1, *shape))
    matrix, given = covariate_matrix(exog)
    if matrix.shape != shape:
        raise InputError(f"exog has the shape {matrix.shape}, but this forecast needs {shape}.")
    if set(given) == set(names):
        matrix = matrix[:, [given.index(name) for name in names]]
    elif hasattr(exog, "columns") and names[0] != "x1":
        raise InputError(f"exog has the columns {', '.join(given)}, but the fit had {', '.join(names)}.")
    return Horizon(count, arguments.reals("exog", matrix)[None])


def _from_later_rows(setup: Setup, shape: tuple[int, int]) -> Floats:
    """Return the covariates that follow each window, or say that the user must give them."""
    need = f"The fit has covariates, so forecast needs their future: exog of shape {shape}."
    if setup.after_windows is None:
        raise InputError(need)
    covariates = setup.after_windows.ahead(shape[0])
    if np.isnan(covariates.sum(axis=2)).all():
        raise InputError(f"{need} No step after any window falls on a row that has them.")
    return covariates


class Outlook(NamedTuple):
    """Series that share the times of their past and of their `Horizon`, and what follows for them.

    Attributes:
        group: The series.
        law: That of their future increments. With lags, these begin with any gap after the last value.
        steps: How many of those there are.
        scales: The extremes of the past's and the future's times together.
        last_levels: The level from which each path goes on, or 0.
        unknown: The steps that need a covariate which is not known.
    """

    group: Group
    law: Conditional
    steps: int
    scales: TimeScales
    last_levels: Floats
    unknown: Bools

    @property
    def kernel(self) -> Kernel:
        """The series' kernel."""
        return self.group.problem.model.kernel

    @property
    def normals(self) -> int:
        """How many standard normals make one future: one for each step, and one for each coefficient."""
        return self.steps + self.group.problem.terms.count

    def levels(self, values: Floats) -> Floats:
        """Return the law's values, of shape (series, any, steps), in the data's units and at their level."""
        return self.last_levels[:, None, None] + values * self.group.source.units[:, None, None]


def outlooks(setup: Setup, chunk: Chunk, ahead: Horizon, most: float, only: int | None) -> Iterator[Outlook]:
    """Yield the series of a chunk, or `only` one, in groups of at `most` so many."""
    for group in chunk.groups(setup.design, most if len(ahead.covariates) == 1 else 1, only):
        # There is one entry for all series, one for each, or one for each window, which is the last axis.
        covariates = ahead.covariates[group.source.series[0] % len(ahead.covariates)]
        future, last_levels, unknown = _future(setup, chunk, group.source, covariates)
        scales = chunk.problem.scales
        yield Outlook(
            group=group,
            law=Conditional(group.source.sample, chunk.problem.model.kernel, future),
            steps=len(unknown),
            scales=scales._replace(longest=scales.longest + future.spans[1, -1]),
            last_levels=last_levels,
            unknown=unknown,
        )


def _future(
    setup: Setup, chunk: Chunk, source: Increments, covariates: Floats
) -> tuple[Future, Floats, Bools]:
    """Return the increments to predict, the levels that paths start from, and the steps that are unknown."""
    design, terms = setup.design, chunk.problem.terms
    series = int(source.series[0])
    length, step = setup.panel.lengths[series], design.steps[series]
    spans = design.spans_of(series, length)
    last = design.added + (length - 1 if source.rows is None else source.rows[-1])
    since = spans[1, last]
    lead = spans[1, -1] - since  # the rows after the last value are gaps
    if terms.lags and lead:  # the lags run through each step of them
        between = _in_last_gap(setup, series, last - design.added, round(lead))
        if np.isnan(between).any() and len(covariates) and not setup.rolling:
            raise InputError(
                f"{setup.panel.name(series)} ends in a gap, which a forecast with ar can cross only if "
                "exog is known at each of its steps. Drop those rows."
            )
        covariates = np.vstack([between, covariates])
        lead = 0
    unknown = np.isnan(covariates.sum(axis=1))
    if terms.lags:
        unknown = np.logical_or.accumulate(unknown)

    # Solvers see that two spans meet only if they share a float. So each edge is computed once.
    edges = lead + np.arange(len(covariates) + 1.0)
    starts, ends = edges[:-1], edges[1:]
    of_time = terms.of_time(since + np.array([starts, ends]), step, design.is_path)
    columns = np.hstack([of_time, np.nan_to_num(covariates), np.ones((len(ends), terms.shifts))])
    levels = np.zeros(len(source.series))
    if design.is_path:  # the first increment reaches back to the last observed value
        starts[0] = 0.0
        levels = kinds.levels(source.last, design.kind)
        if columns.size:
            columns = np.diff(columns, axis=0, prepend=regressors_by_row(design, series, length)[[last]])
    # Lags that are still to come count as 0 here, and are fed back later.
    recent = np.append(source.past.recent, np.zeros(len(ends)))
    lags = recent[np.arange(len(ends))[:, None] + np.arange(terms.lags)[::-1]]
    regressors = np.column_stack([ends - starts] * design.drift + [columns, lags])
    rotation = np.eye(terms.count) if source.rotation is None else source.rotation
    ar, unit = terms.columns("ar"), source.units[0]
    feedback = Feedback(source.offsets[0, ar], rotation[ar] * unit, source.past.centre / unit)
    future = Future(
        spans=np.stack([starts, ends]),
        regressors=regressors @ rotation,
        removed=source.offsets @ regressors.T / source.units[:, None],
        cumulative=design.is_path,
        feedback=feedback if terms.lags else None,
    )
    return future, levels, unknown


def steps_of_last_gap(setup: Setup, series: int, last: int) -> Ints:
    """Return, for each row after a series' last value in row `last`, its place among the steps from there."""
    length = setup.panel.lengths[series]
    ends = setup.design.spans_of(series, length)[1, -length:]
    return np.rint(ends[last + 1 :] - ends[last]).astype(int) - 1


def _in_last_gap(setup: Setup, series: int, last: int, steps: int) -> Floats:
    """Return the covariates, or NaN, at each step from a series' last value, in row `last`, to its end."""
    if steps > MAX_STEPS:
        raise InputError(
            f"{setup.panel.name(series)} ends in a gap, which a prediction with ar can cross only if it has "
            f"at most {MAX_STEPS:,} steps. Drop those rows."
        )
    between = np.full((steps, len(setup.design.terms.covariates)), np.nan)
    if (given := setup.design.covariates_of(series)) is not None:
        between[steps_of_last_gap(setup, series, last)] = given[last + 1 :]
    return np.where(np.isfinite(between), between, np.nan)
