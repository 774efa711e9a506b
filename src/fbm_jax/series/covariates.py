"""A series' trend, cycles and covariates where it is observed, checked and made orthogonal."""

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.series import trend
from fbm_jax.series.design import Design
from fbm_jax.series.panel import Panel
from fbm_jax.series.sample import Layout


def regressors_by_row(design: Design, series: int, length: int) -> Floats:
    """Return the trend, the waves and the covariates at each value. An origin is row 0."""
    of_time = design.terms.of_time(design.spans_of(series, length), design.steps[series], design.is_path)
    given = design.covariates_of(series)
    return of_time if given is None else np.hstack([of_time, np.pad(given, [(design.added, 0), (0, 0)])])


def read_covariates(
    panel: Panel, design: Design, series: int, layout: Layout, observed: Ints | None
) -> tuple[Floats, Floats | None]:
    """Return what `trend.orthogonalise` does, or no rotation if there is just a drift.

    Raises:
        Collinear: If the trend or a wave cannot be told from the rest in this series.
    """
    terms = design.terms
    if terms.count == terms.drift + terms.lags:
        return np.empty((0, layout.count)), None
    given = regressors_by_row(design, series, panel.lengths[series])
    rows = np.arange(len(given)) if observed is None else observed
    given = given[rows]
    if not np.isfinite(given).all():
        row, column = np.argwhere(~np.isfinite(given))[0]
        raise InputError(
            f"{_names(design)[terms.drift + column]} is {given[row, column]} "
            f"{panel.place(rows[row] - design.added, series)}, where {panel.name(series)} has a value. "
            "Fill it in, or mark that value as missing."
        )
    changes, sizes = np.diff(given, axis=0) if design.is_path else given, abs(given).max(axis=0)
    sizes[terms.trend : terms.trend + len(terms.waves)] = len(changes)  # a phase's rounding grows with time
    try:
        return trend.orthogonalise(changes, sizes, layout, design.drift)
    except trend.Collinear as fault:
        if fault.column < terms.clocked:
            raise
        raise _collinear(panel, design, series, fault) from None


def _names(design: Design) -> list[str]:
    terms = design.terms
    own = ["the drift"] * terms.drift + ["the trend"] * terms.trend + terms.labels("seasonal")
    return own + [f"exog's column {name}" for name in terms.covariates]


def _collinear(panel: Panel, design: Design, series: int, fault: trend.Collinear) -> InputError:
    names = _names(design)
    others = [names[j].removeprefix("exog's column ") for j in fault.others]
    if others:
        cause = f"is collinear with {', '.join(others)}"
    else:
        cause = "never changes" if design.is_path else "is all zero"
    remedy = "Drop a column, or pass drift=False." if "the drift" in others else "Drop a column."
    return InputError(f"{names[fault.column]} {cause} where {panel.name(series)} is observed. {remedy}")
