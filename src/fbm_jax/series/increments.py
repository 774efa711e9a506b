"""Raw values in, centred float64 increments out, with the reason for each series left behind.

The mean's least squares fit is removed before the solvers see a series, so that a large mean costs them no
digits. Series with equally many values are worked on as one matrix, however their times differ.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.series import kinds
from fbm_jax.series.codes import look_usual, spelled
from fbm_jax.series.covariates import remove_covariates
from fbm_jax.series.design import Design
from fbm_jax.series.error_range import oversized_errors
from fbm_jax.series.lags import conditioned
from fbm_jax.series.panel import Panel
from fbm_jax.series.sample import Increments, Layout, Refusal, Sample
from fbm_jax.series.timing import LayoutGroup, group_by_layout

SAFE_MAGNITUDE = 1e30  # values within this factor of 1 can be squared and summed as they are
ROUNDING = 2.0  # increments that vary by less than this many ulps of the values are rounding


class _ValueMatrix(NamedTuple):
    """Series that have equally many values.

    Attributes:
        series: Their numbers in the panel.
        raw: Their rows as they were given, gaps and all.
        values: Their observed values as floats, after the origin if there is one.
        extremes: The least and the greatest of each series' `values`, in two columns.
        peak: Each series' largest level in size, which is finite only if all its levels are.
        observed: The row that each of the `values` comes from, or None if no row is missing. An origin is
            row 0.
    """

    series: Ints
    raw: np.ndarray
    values: Floats
    extremes: Floats
    peak: Floats
    observed: Ints | None

    @classmethod
    def of(
        cls, kind: kinds.Kind, series: Ints, raw: np.ndarray, values: Floats, observed: Ints | None = None
    ) -> "_ValueMatrix":
        extremes = _extremes(values)
        sizes = abs(kinds.levels(extremes, kind))
        return cls(series, raw, values, extremes, np.maximum(sizes[:, 0], sizes[:, 1]), observed)

    def take(self, kept: Bools) -> "_ValueMatrix":
        return _ValueMatrix._make(None if field is None else field[kept] for field in self)


def read_increments(
    panel: Panel, design: Design, series: Ints, contrasts: int
) -> Iterator[Increments | Refusal]:
    """Yield the given series, grouped by layout. Each needs `contrasts` degrees of freedom."""
    if not len(series):
        return
    needed = contrasts + design.terms.count + design.skipped + design.values_spent
    for positions, raw in panel.blocks(series):
        for item in _read_block(panel, design, series[positions], raw, needed):
            if design.skipped and isinstance(item, Increments):
                yield from conditioned(panel, design, item)
            else:
                yield item


@cache
def rounding_of(dtype: np.dtype) -> float:
    """Return the relative rounding of values of this type, once they are in float64."""
    return max(float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0, float(np.finfo(float).eps))


def _read_block(
    panel: Panel, design: Design, series: Ints, raw: np.ndarray, needed: int
) -> Iterator[Increments | Refusal]:
    """Read series of one length and type, each of which must have `needed` observed values."""
    values = _as_floats(design, series, raw)
    block = _ValueMatrix.of(design.kind, series, raw, values)
    complete = np.isfinite(block.peak)
    if complete.all():
        yield from _read_matrix(panel, design, block, needed)
        return
    if complete.any():
        yield from _read_matrix(panel, design, block.take(complete), needed)

    infinite = np.isinf(kinds.levels(values[:, design.added :], design.kind))
    broken = infinite.any(axis=1)
    for i in np.flatnonzero(broken):
        yield _not_finite(panel, series[i], raw[i], int(infinite[i].argmax()))

    # Series with as many values as each other still form a matrix, wherever their gaps are.
    seen = ~np.isnan(values)
    counts = np.where(complete | broken, -1, seen.sum(axis=1))
    for count in np.unique(counts[counts >= 0]):
        members = np.flatnonzero(counts == count)
        observed = seen[members].nonzero()[1].reshape(len(members), count)
        kept = values[members[:, None], observed]
        matrix = _ValueMatrix.of(design.kind, series[members], raw[members], kept, observed)
        yield from _read_matrix(panel, design, matrix, needed)


def _read_matrix(
    panel: Panel, design: Design, matrix: _ValueMatrix, needed: int
) -> Iterator[Increments | Refusal]:
    """Refuse the series that are too short or have unusable errors, and difference the others."""
    count = matrix.values.shape[1] - design.added
    if count < needed:
        reason = f"it has {count} observed values, and this model needs at least {needed}"
        yield from (
            Refusal(i, "too_short", f"{panel.name(i)} is too short: {reason}.") for i in matrix.series
        )
        return

    if matrix.observed is None and design.is_regular:
        groups = [LayoutGroup(slice(None), Layout(count - design.values_spent))]
        lengths = None
    else:
        groups, lengths = group_by_layout(panel, design, matrix.series, matrix.raw.shape[1], matrix.observed)

    refusals = []
    if design.errors is not None:
        refusals = list(oversized_errors(panel, design, matrix.series, matrix.values, matrix.observed))
    if not refusals:
        yield from _difference(panel, design, matrix, groups, lengths)
        return
    yield from refusals
    rest = ~np.isin(matrix.series, [refusal.series for refusal in refusals])
    if rest.any():
        yield from _read_matrix(panel, design, matrix.take(rest), needed)


def _difference(
    panel: Panel, design: Design, matrix: _ValueMatrix, groups: list[LayoutGroup], lengths: Floats | None
) -> Iterator[Increments | Refusal]:
    """Yield each group's increments less their least squares fit. They last `lengths`, or one step each."""
    values, units = _rescaled(matrix.values, matrix.peak)
    x = kinds.increments(values, design.kind)

    offsets = np.zeros((len(x), design.terms.count - design.terms.lags))
    if design.drift:
        offsets[:, 0] = _remove_drift(x, lengths)
    if offsets.shape[1] > design.drift:
        groups, aliased = remove_covariates(panel, design, matrix.series, groups, x, offsets)
        yield from aliased
    offsets *= units[:, None]

    spread = _root_mean_square(x)
    variation = spread if design.drift or x.shape[1] == 1 else _spread_about_drift(x, lengths)
    varies = variation > ROUNDING * _level_rounding(design.kind, matrix.raw.dtype, matrix.peak / units)
    constant = matrix.series[~varies]
    yield from (_constant(panel, design, i) for i in constant)

    last, extremes = _last_and_extremes(design, matrix)
    no_covariates = np.empty((0, x.shape[1]))
    for members, layout, rows, covariates, rotation in groups:
        kept = np.arange(len(x))[members][varies[members]] if len(constant) else members
        covariates = no_covariates if covariates is None else covariates
        if len(series := matrix.series[kept]):
            yield Increments(
                series=series,
                sample=Sample(layout, x[kept], covariates, design.drift),
                units=units[kept],
                spread=spread[kept],
                offsets=offsets[kept],
                rotation=rotation,
                rows=None if rows is None else rows[design.is_path :] - design.added,
                last=last[kept],
                extremes=extremes[kept],
            )


def _as_floats(design: Design, series: Ints, raw: np.ndarray) -> Floats:
    """Return the values in float64, after their origins. A path of 64-bit integers is shifted first."""
    if design.origins is not None:
        return kinds.with_origin(np.asarray(raw, dtype=float), design.origins[series])
    if design.kind == "path" and raw.dtype.kind in "iu" and raw.dtype.itemsize == 8 and raw.size:
        raw = (raw - raw.min(axis=1, keepdims=True)).view(np.uint64)  # keeps steps exact past 2⁵³
    return np.asarray(raw, dtype=float)


def _extremes(values: Floats) -> Floats:
    """Return the least and the greatest value of each row, in two columns."""
    if not values.size:
        return np.ones((len(values), 2))
    return np.array([values.min(axis=1), values.max(axis=1)], dtype=float).T


def _last_and_extremes(design: Design, matrix: _ValueMatrix) -> tuple[Floats, Floats]:
    """Return each series' last observed value and its extremes, as they were before any shift."""
    raw = matrix.raw
    observed = matrix.observed
    last = raw[:, -1] if observed is None else raw[np.arange(len(raw)), observed[:, -1] - design.added]
    return last.astype(float), matrix.extremes if raw.dtype.kind == "f" else _extremes(raw)


def _rescaled(values: Floats, peak: Floats) -> tuple[Floats, Floats]:
    """Return each series in a unit that keeps its squares within range, and the units. Most are 1."""
    units = np.ones(len(values))
    extreme = (peak > SAFE_MAGNITUDE) | (peak < 1 / SAFE_MAGNITUDE)
    if not extreme.any():
        return values, units
    units[extreme] = np.ldexp(0.5, np.frexp(peak[extreme])[1])  # a power of two divides exactly
    return values / units[:, None], units


def _remove_drift(x: Floats, lengths: Floats | None) -> Floats:
    """Subtract each row's least squares drift in place, and return the drifts. None means unit lengths."""
    if lengths is None:
        drifts = x.sum(axis=1) / x.shape[1]
        x -= drifts[:, None]
    else:
        drifts = np.vecdot(x, lengths) / np.vecdot(lengths, lengths)
        x -= drifts[:, None] * lengths
    return drifts


def _root_mean_square(x: Floats) -> Floats:
    return np.sqrt(np.vecdot(x, x) / x.shape[1])


def _spread_about_drift(x: Floats, lengths: Floats | None) -> Floats:
    """Return each row's root mean square about its drift, so that a straight line counts as constant."""
    centred = x.copy()
    _remove_drift(centred, lengths)
    return _root_mean_square(centred)


def _level_rounding(kind: kinds.Kind, dtype: np.dtype, peak: Floats) -> Floats:
    """Return the rounding error of levels up to `peak` in size, whose values were given in `dtype`."""
    if kind == "prices":  # a price's relative error is an absolute one in its logarithm
        return rounding_of(dtype) + np.finfo(float).eps * peak
    return rounding_of(dtype) * peak


def _not_finite(panel: Panel, series: int, raw: np.ndarray, row: int) -> Refusal:
    """Refuse a series whose value in `row` is infinite, or is a price that has no logarithm."""
    value = raw[row]
    if np.isinf(value):
        rest = ". Replace infinite values, with NaN if they are missing."
    else:
        remedy = 'Mark the value as missing or use kind="path".'
        if look_usual(np.array(value, dtype=float)):
            remedy = f"If it stands for a missing value, use missing={spelled(float(value))}."
        rest = f', but kind="prices" takes logarithms. {remedy}'
    return Refusal(series, "non_finite", f"{panel.name(series)} is {value} {panel.place(row, series)}{rest}")


def _constant(panel: Panel, design: Design, series: int) -> Refusal:
    """Refuse a series of which the fit of its mean leaves only rounding."""
    cause = "constant or a straight line" if design.is_path else "constant"
    if design.terms.covariates:
        cause += " apart from its covariates"
    elif design.terms.trend or design.terms.waves:
        cause += " apart from its trend and cycles"
    elif design.terms.shifts:
        cause += " apart from its shifts"
    message = f"{panel.name(series)} is {cause}, to within rounding, so σ and H are undefined."
    return Refusal(series, "constant", message)
