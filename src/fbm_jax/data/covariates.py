"""A series' covariates where it is observed, checked and made orthogonal."""

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.data import trend
from fbm_jax.data.design import Design
from fbm_jax.data.panel import Panel
from fbm_jax.data.sample import Layout
from fbm_jax.errors import InputError


def read_covariates(
    panel: Panel, design: Design, series: int, layout: Layout, observed: Ints | None
) -> tuple[Floats, Floats | None]:
    """Return what `trend.orthogonalise` does, or no rotation if there are no covariates."""
    given, names = design.covariates_of(series), design.covariate_names
    if given is None or not names:
        return np.empty((0, layout.count)), None
    given = np.vstack([np.zeros((design.added, len(names))), given])
    rows = np.arange(len(given)) if observed is None else observed
    given = given[rows]
    if not np.isfinite(given).all():
        row, column = np.argwhere(~np.isfinite(given))[0]
        raise InputError(
            f"exog's column {names[column]} is {given[row, column]} "
            f"{panel.place(rows[row] - design.added)}, where {panel.name(series)} has a value. "
            "Fill it in, or mark that value as missing."
        )
    changes = np.diff(given, axis=0) if design.is_path else given
    try:
        return trend.orthogonalise(changes, abs(given).max(axis=0), layout, design.drift)
    except trend.Collinear as fault:
        raise _collinear(panel, design, series, fault) from None


def _collinear(panel: Panel, design: Design, series: int, fault: trend.Collinear) -> InputError:
    names = ("the drift",) * design.drift + design.covariate_names
    others = [names[j] for j in fault.others]
    if others:
        cause = f"is collinear with {', '.join(others)}"
    else:
        cause = "never changes" if design.is_path else "is all zero"
    remedy = "Drop a column, or pass drift=False." if "the drift" in others else "Drop a column."
    return InputError(
        f"exog's column {names[fault.column]} {cause} where {panel.name(series)} is observed. {remedy}"
    )
