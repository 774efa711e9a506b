"""The option `shifts`: from the times or labels of jumps to the first row after each."""

import datetime
import numbers
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from fbm_jax.arrays import Ints
from fbm_jax.errors import InputError
from fbm_jax.series.clock.stamps import YEARS, Stamps
from fbm_jax.series.design import Design
from fbm_jax.series.frames import show
from fbm_jax.series.matching import as_index
from fbm_jax.series.panel import Panel, RowLabels

_ROUNDING = 1e-9  # of a step, by which a time may pass its row's and still mean that row
_YEAR_LAST = re.compile(r"\s*\d{1,2}[-./ ]\d{1,2}[-./ ]\d{2}")  # the start of a date such as 01/03/2020


def given_shift_rows(panel: Panel, design: Design, shifts: object) -> Ints:
    """Return the row of each shift that was given, for all series or for each. It may lie outside some."""
    is_list = isinstance(shifts, Iterable) and not isinstance(shifts, str) and getattr(shifts, "ndim", 1) != 0
    given: list[Hashable] = list(shifts) if is_list else [shifts]  # type: ignore[call-overload]
    if isinstance(shifts, Mapping) or any(isinstance(time, bool | np.bool_) for time in given):
        raise InputError(f'shifts must be the times or labels of the jumps, or "auto", not {shifts!r}.')
    indexes: Sequence[RowLabels] = panel.own_indexes if panel.index is None else [panel.index]
    if design.times and all(map(_only_counts, indexes)):  # a time past the last must not pass for a row
        indexes = []
    choices = [labels for labels in ([one.labels for one in design.times], indexes) if len(labels)]
    if not choices:
        choices = [[np.arange(panel.lengths.max()) * design.steps[0]]]
    columns = [_rows_of(panel, design, choices, time) for time in given]
    rows = np.array(np.broadcast_arrays(*columns), dtype=int).T if columns else np.empty((1, 0), dtype=int)
    for i, time in enumerate(given):
        if same := [other for j, other in enumerate(given[:i]) if (rows[:, j] == rows[:, i]).all()]:
            raise InputError(
                f"The shifts at {show(same[0])} and {show(time)} fall on the same row. Drop one."
            )
    return rows


def _only_counts(labels: RowLabels) -> bool:
    return np.array_equal(labels, np.arange(len(labels)))


def _rows_of(panel: Panel, design: Design, choices: list[Sequence[RowLabels]], time: Hashable) -> Ints:
    """Return one shift's row in each series, by the first set of labels that it falls within."""
    is_legible = False
    for labels in choices:
        lengths = panel.lengths if len(labels) > 1 else panel.lengths.max(keepdims=True)
        places = [_place(own, time) for own in labels]
        if None not in places:
            is_legible = True
            rows = np.array(places) - [len(own) for own in labels] + lengths  # times may have an entry more
            if ((rows > -design.added) & (rows < lengths)).any():
                return rows
    first = choices[0][0]
    span = f"from {show(first[0])} to {show(first[-1])}" if len(first) else "nowhere"
    if not is_legible:
        raise InputError(
            f"shifts has {show(time)}, which is no time or label like those of the rows. They run {span}. "
            'Give each shift apart, or "auto" alone.'
        )
    raise InputError(
        f"shifts has {show(time)}, but a shift needs rows before it and from it on, and they run {span}. "
        "It is given by the first row after its jump."
    )


def _place(labels: RowLabels, time: Hashable) -> int | None:
    """Return the first row that is not before a time, or None if the two cannot be compared."""
    import pandas as pd

    index, stamps = as_index(labels), Stamps.of(labels)
    if pd.isna(np.asarray(time, dtype=object)).any():
        return None
    if index.dtype.kind in "iuf" and index.is_monotonic_increasing:
        with suppress(TypeError, ValueError):
            number = float(time)  # type: ignore[arg-type]
            if not (stamps.packed and _is_year(number)):
                values = index.to_numpy(float)
                return int(values.searchsorted(number - _ROUNDING * np.ptp(values) / len(values)))
    if not stamps.dated:
        matches = np.flatnonzero(index.map(str) == str(time))
        return int(matches[0]) if len(matches) == 1 else None
    if isinstance(time, str) and _YEAR_LAST.match(time):
        raise InputError(f"shifts has {time!r}, whose day and month may be confused. Write it as YYYY-MM-DD.")
    if type(time) is datetime.date:
        time = time.isoformat()
    if isinstance(time, numbers.Real):
        if not _is_year(float(time)):
            return None
        time = str(int(float(time)))
    for dates in (index, pd.Index(stamps.values)):
        if dates.dtype.kind in "Mm" or isinstance(dates, pd.PeriodIndex) or hasattr(dates, "calendar"):
            with suppress(TypeError, ValueError, KeyError):
                return int(dates.get_slice_bound(time, "left"))  # type: ignore[arg-type]
    return None


def _is_year(number: float) -> bool:
    return YEARS[0] <= number <= YEARS[1] and number == int(number)


def observed_shifts(panel: Panel, design: Design) -> Ints:
    """Return the design's shifts, with −1 for each that a series cannot show.

    A shift needs a value on each side, and another between it and the next.

    Raises:
        InputError: If a single series lacks one.
    """
    assert design.shifts is not None
    series = np.arange(panel.count)
    rows = design.shifts[series % len(design.shifts)]
    for places, values in panel.blocks(series):
        before = np.pad(~np.isnan(values), [(0, 0), (1, 0)]).cumsum(axis=1) + design.added
        own = rows[places]
        counts = np.take_along_axis(before, own.clip(0, values.shape[1]), axis=1)
        is_repeat = np.tril(counts[:, :, None] == counts[:, None], -1).any(axis=2)
        rows[places] = np.where((own >= 0) & (counts > 0) & (counts < before[:, -1:]) & ~is_repeat, own, -1)
    if not panel.shape and (rows < 0).any():
        where = panel.place(int(design.shifts[0, rows[0].argmin()]), 0)
        raise InputError(
            f"The shift {where} cannot be fitted: {panel.name(0)} needs a value on each side of it, and "
            "between it and any other. Leave it out."
        )
    return rows[:1] if (rows == rows[0]).all() else rows
