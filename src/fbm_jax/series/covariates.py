"""The trend, cycles and covariates where a series is observed: checked, made orthogonal and regressed out."""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.series.design import Design
from fbm_jax.series.panel import Panel
from fbm_jax.series.sample import Layout, Refusal
from fbm_jax.series.timing import LayoutGroup

COLLINEAR = 1e-10  # a column with less than this share of its own keeps too few digits


class Collinear(Exception):
    """A regressor adds nothing to the `others`, which come before it. Both are column numbers."""

    def __init__(self, column: int, others: list[int]) -> None:
        self.column = column
        self.others = others


class LaterCovariates(NamedTuple):
    """A whole series' covariates, each row's time in steps, and the last row of each window that was cut."""

    values: Floats
    positions: Floats
    ends: Ints

    def ahead(self, steps: int) -> Floats:
        """Return the covariates (window, step, k) so many steps after each window, or NaN if unknown."""
        wanted = self.positions[self.ends, None] + np.arange(1, steps + 1)
        rows = np.minimum(self.positions.searchsorted(wanted), len(self.positions) - 1)
        known = (self.positions[rows] == wanted)[..., None] & np.isfinite(self.values[rows])
        return np.where(known, self.values[rows], np.nan)


def regressors_by_row(design: Design, series: int, length: int) -> Floats:
    """Return the trend, the waves, the covariates and the shifts at each value. An origin is row 0."""
    spans = design.spans_of(series, length)
    columns = [design.terms.of_time(spans, design.steps[series], design.is_path)]
    if (given := design.covariates_of(series)) is not None:
        columns.append(np.pad(given, [(design.added, 0), (0, 0)]))
    if design.terms.shifts:
        after = np.arange(-design.added, length)[:, None] >= design.shifts_of(series)
        columns.append(after * (1.0 if design.is_path else (spans[1] - spans[0])[:, None]))
    return np.hstack(columns)


def remove_covariates(
    panel: Panel, design: Design, series: Ints, groups: list[LayoutGroup], x: Floats, offsets: Floats
) -> tuple[list[LayoutGroup], list[Refusal]]:
    """Move the covariates' least squares fit from the increments `x` to `offsets`, in place.

    The drift must be out already. Return the groups with their covariates and rotations, and a refusal for
    each series in which the trend or a wave cannot be told from the other terms.
    """
    done = []
    aliased = list[Refusal]()
    for group in groups:
        members = group.members
        first = series[members][0]
        columns, sizes = _columns(panel, design, first, group.rows)
        try:
            covariates, rotation = orthogonalise(columns, sizes, group.layout, design.drift)
        except Collinear as fault:
            if fault.column >= design.terms.clocked:
                raise _collinear_error(panel, design, first, fault) from None
            aliased += [_aliased(panel, design, one) for one in series[members]]
            continue
        x[members], offsets[members, int(design.drift) :] = _regressed(x[members], covariates)
        offsets[members] = offsets[members] @ rotation.T
        done.append(group._replace(covariates=covariates, rotation=rotation))
    return done, aliased


def orthogonalise(covariates: Floats, sizes: Floats, layout: Layout, drift: bool) -> tuple[Floats, Floats]:
    """Return the covariates' increments, made orthogonal to the drift and to each other, and a rotation.

    The rotation takes coefficients of the new regressors to those of the given ones. It is upper triangular,
    as the inverse of a QR factor. The covariates come as columns and return as rows, with a mean square of 1.
    `sizes` are the magnitudes to which their values were rounded.

    Raises:
        Collinear: If a covariate adds nothing to the regressors before it.
    """
    columns = np.column_stack([layout.lengths, covariates]) if drift else covariates
    sizes = np.append(layout.lengths.max(), sizes) if drift else sizes
    sizes = np.where(sizes == 0, 1, sizes)
    orthogonal, triangle = np.linalg.qr(columns / sizes)
    _check_rank(triangle, layout.count)
    norms = np.full(len(sizes), np.sqrt(layout.count))
    if drift:
        norms[0] = triangle[0, 0] * sizes[0]  # leaves the drift's column as it was
    rotation = np.linalg.solve(triangle, np.diag(norms)) / sizes[:, None]
    return (orthogonal * norms).T[int(drift) :].copy(), rotation


def _regressed(x: Floats, covariates: Floats) -> tuple[Floats, Floats]:
    """Return the rows of x less their fit on covariates from `orthogonalise`, and the fit's coefficients."""
    slopes = x @ covariates.T / x.shape[1]
    return x - slopes @ covariates, slopes


def _columns(panel: Panel, design: Design, series: int, observed: Ints | None) -> tuple[Floats, Floats]:
    """Return the increments of a series' regressors between its observed rows, and the size of each."""
    terms = design.terms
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
    changes = np.diff(given, axis=0) if design.is_path else given
    sizes = abs(given).max(axis=0)
    sizes[terms.trend : terms.trend + len(terms.waves)] = len(changes)  # a phase's rounding grows with time
    return changes, sizes


def _check_rank(triangle: Floats, count: int) -> None:
    """Raise `Collinear` for the first column that adds nothing, given the QR factor of `count` rows."""
    norms = np.linalg.norm(triangle, axis=0)
    lost = abs(triangle.diagonal()) <= COLLINEAR * norms + 1e-15 * np.sqrt(count)
    if lost.any():
        j = int(lost.argmax())
        shares = abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * norms[:j]
        raise Collinear(j, np.flatnonzero(shares > 1e-6 * norms[j]).tolist())


def _names(design: Design) -> list[str]:
    """Return what messages call each regressor."""
    terms = design.terms
    names = [name for name, present in (("the drift", terms.drift), ("the trend", terms.trend)) if present]
    shifts = [f"shift {number}" for number in terms.suffixes("shifts")]
    return names + terms.labels("seasonal") + [f"exog's column {name}" for name in terms.covariates] + shifts


def _collinear_error(panel: Panel, design: Design, series: int, fault: Collinear) -> InputError:
    names = _names(design)
    others = [names[j].removeprefix("exog's column ") for j in fault.others]
    if others:
        cause = f"is collinear with {', '.join(others)}"
    else:
        cause = "never changes" if design.is_path else "is all zero"
    remedy = "Drop a column, or pass drift=False." if "the drift" in others else "Drop a column."
    return InputError(f"{names[fault.column]} {cause} where {panel.name(series)} is observed. {remedy}")


def _aliased(panel: Panel, design: Design, series: int) -> Refusal:
    reason = "it is not observed at enough phases to tell its harmonics apart"
    remedy = design.overlong_cycle(series, panel.series(series)) or "Ask seasonal for fewer."
    return Refusal(series, "too_short", f"{panel.name(series)} is too short: {reason}. {remedy}")
