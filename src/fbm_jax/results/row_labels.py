"""The labels of a series' rows: those that a forecast predicts, and those of results that have one a row.

A row's label is its entry in the pandas index or in the DataArray's coordinate, or else in `times`, or else
its number. Rows are in time order, and those of a window are labelled as in the whole series.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fbm_jax.arrays import ByRow, Floats, Ints
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.continuation import Ahead, labels_ahead
from fbm_jax.series.frames import is_index
from fbm_jax.series.matching import as_index
from fbm_jax.series.panel import Panel, RowLabels

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class _Rows(NamedTuple):
    """Where the rows of a batch are among their labels.

    Attributes:
        labels: One set for all series, or one for each. The windows of a series share one.
        which: The set of each series.
        lasts: The place of each series' last row in its set.
        shared: Whether all series have the same rows.
    """

    labels: Sequence[RowLabels]
    which: Ints
    lasts: Ints
    shared: bool


def forecast_times(setup: Setup, steps: int, only: int | None = None) -> RowLabels:
    """Return the times of the `steps` steps after the last row of every series, or of `only` one.

    With `times` they are in its values, a step of its grid apart, or off a grid its median interval. So
    weekends count, as they do in the fit. Otherwise the rows count as equal steps, and a window gets the
    labels of the rows that follow it. Past the last row, labels go on by the index's frequency, or by the
    even step or the day of the month that all of them keep to. Dates that fall only on weekdays go on by
    business days, which know no holidays. All other labels cannot be known, and are NaT or NaN: text, uneven
    numbers and irregular dates. Rows with no labels get their number times dt, and tracks the time since
    their start.

    Returns:
        For one series, or a batch that shares its rows, `steps` times: an index if pandas held the labels,
        and otherwise an array. For any other batch, an array of shape (*batch, steps). That holds objects if
        NumPy has no type for the labels, as for periods and for dates with a time zone.
    """
    panel, design = setup.panel, setup.design
    indexes = None if design.timed or panel.holds_tracks else _indexes(panel)
    labels = [one.labels for one in design.times] or indexes
    rows = _rows(panel, labels or _row_numbers(panel))
    is_one = rows.shared or only is not None
    series = np.array([only or 0]) if is_one else np.arange(panel.count)
    ahead = np.arange(1, steps + 1)
    times: RowLabels
    if labels is None:
        lasts = rows.lasts[series].astype(float)
        for i, one in enumerate(series.tolist() if design.positions else ()):
            if (frames := design.positions_of(one)) is not None:  # a track too sparse to pad
                lasts[i] = frames[-1]
        times = ((lasts[:, None] + ahead) * design.steps[series, None]).ravel()
    else:
        sets, starts = np.unique(rows.which[series], return_index=True)
        parts = []
        for i, lasts in zip(sets.tolist(), np.split(rows.lasts[series], starts[1:]), strict=True):
            positions = design.times[i].positions if design.times else None
            found, places = _following(labels[i], positions, lasts, ahead)
            parts.append(found[places] if is_one else np.asarray(found)[places])
        times = parts[0] if len(parts) == 1 else _joined(parts)
    return times if is_one else np.reshape(times, (*panel.shape, steps))


def _following(
    labels: RowLabels, positions: Floats | None, lasts: Ints, ahead: Ints
) -> tuple[RowLabels, Ints]:
    """Return the distinct labels so many steps `ahead` of some rows, and which goes with each pair."""
    if not len(labels):
        return np.array([np.nan]), np.zeros(len(lasts) * len(ahead), dtype=int)
    known = np.arange(len(labels)) if positions is None else positions
    wanted, firsts, places = np.unique(
        (known[lasts, None] + ahead).ravel(), return_index=True, return_inverse=True
    )
    rows = known.searchsorted(wanted, side="right") - 1
    steps = wanted - known[rows]
    if positions is not None:  # off a grid, only the row that a forecast starts from is whole steps away
        start, count = np.divmod(firsts, len(ahead))
        rows = np.where(steps == 0, rows, lasts[start])
        steps = np.where(steps == 0, 0, ahead[count])
    return labels_ahead(labels, Ahead(rows, steps.astype(int), positions)), places


def _joined(parts: Sequence[RowLabels]) -> np.ndarray:
    """Return the labels of several series as one array, of objects unless they are of one kind."""
    kinds = {part.dtype.kind for part in parts}
    if len(kinds) == 1 or kinds <= set("iuf"):
        return np.concatenate(parts)
    return np.fromiter((label for part in parts for label in part), dtype=object)


def labelled_rows(setup: Setup, values: ByRow, name: str) -> pd.Series | pd.DataFrame | xr.DataArray:
    """Label values that belong to the last rows of each series.

    Args:
        setup: What was fitted.
        values: An array of shape (*batch, k), or a flat list with an array for each series.
        name: What to call them.

    Returns:
        For a DataArray, one with its dimensions and coordinates, and time last. For one series, a Series.
        For a batch that shares its rows, a DataFrame with a column for each series. For windows, tracks and
        series with rows of their own, a long Series with the index of `rows_frame`.
    """
    import pandas as pd

    panel = setup.panel
    rows = _labelled(setup)
    is_grid = panel.dimensions is not None and not panel.cut_from
    if not (is_grid or (rows.shared and panel.shape)):
        return rows_frame(setup, {name: values})[name]
    table = np.reshape(values, (panel.count, np.shape(values)[-1]))
    index = _row_index(rows, np.array([table.shape[1]]))
    if is_grid:
        return _data_array(panel, table, name, index if rows.shared else None)
    from fbm_jax.results.labels import series_index

    return pd.DataFrame(table.T, index, series_index(setup))


def rows_frame(
    setup: Setup, columns: Mapping[str, ByRow], times: bool = False, only: int | None = None
) -> pd.DataFrame:
    """Return a long table of values that belong to the last rows of each series.

    Each column is given as `labelled_rows` takes it. One that has fewer rows than another starts with NaN.
    The index holds the rows' labels, and for a batch, a level for each of its axes before those. With
    `times`, the `times` that were given, if any, label the rows even if those have an index. With `only`, the
    columns are those of that one series.
    """
    import pandas as pd

    panel = setup.panel
    flat = {name: _flattened(values, panel.count if only is None else 1) for name, values in columns.items()}
    counts = np.max([own for _, own in flat.values()], axis=0)
    table = {}
    for name, (values, own) in flat.items():
        lacking = (own.cumsum() - own).repeat(counts - own)
        table[name] = np.insert(values.astype(float), lacking, np.nan) if len(lacking) else values
    rows = _labelled(setup, times)
    if only is not None:
        rows = rows._replace(which=rows.which[[only]], lasts=rows.lasts[[only]])
        return pd.DataFrame(table, _row_index(rows, counts))
    index = _row_index(rows, counts)
    return pd.DataFrame(table, _with_series(setup, index, counts) if panel.shape else index)


def dropped_labels(setup: Setup) -> pd.Index:
    """Return the labels of the rows that were dropped as outliers, as `rows_frame` indexes them."""
    panel = setup.panel
    counts = np.zeros(panel.count, dtype=int)
    counts[list(panel.dropped)] = list(map(len, panel.dropped.values()))
    rows = _labelled(setup)
    first, *others = map(as_index, rows.labels)
    starts = np.cumsum([0, *map(len, rows.labels)])[rows.which] + rows.lasts + 1 - panel.lengths
    places = [starts[series] + own for series, own in panel.dropped.items()]
    index = (first.append(others) if others else first)[np.concatenate([counts[:0], *places])]
    if not panel.shape:
        return index
    labelled = _with_series(setup, index, counts)
    return labelled.droplevel(1).unique() if panel.holds_tracks else labelled  # all coordinates go together


def labels_of_rows(setup: Setup, series: Ints, rows: Ints) -> pd.Index:
    """Return the label of a row in each of some series: its time, its index, or its number times dt."""
    panel = setup.panel
    known = _labelled(setup, times_first=True)
    first, *others = map(as_index, known.labels)
    starts = np.cumsum([0, *map(len, known.labels)])[known.which] + known.lasts + 1 - panel.lengths
    labels = (first.append(others) if others else first)[starts[series] + rows]
    is_numbered = not (setup.design.times or _indexes(panel) or panel.holds_tracks)
    return labels * setup.design.steps[0] if is_numbered and setup.design.steps[0] != 1 else labels


def _flattened(values: ByRow, count: int) -> tuple[np.ndarray, Ints]:
    """Return the values of all series end to end, and how many each has."""
    if isinstance(values, np.ndarray):
        return values.ravel(), np.full(count, values.shape[-1])
    return np.concatenate(values), np.array([len(one) for one in values])


def _rows(panel: Panel, labels: Sequence[RowLabels]) -> _Rows:
    """Place the series among labels that end at the last row of the data."""
    series = np.arange(panel.count)
    source, window = np.divmod(series, panel.shape[-1] if panel.cut_from else 1)
    which = source % len(labels)
    lasts = panel.lengths - 1
    if panel.cut_from:
        lasts += window * panel.cut_from.shift
    # Times that bound increments have an entry before the first row's.
    longest = np.zeros(len(labels), dtype=int)
    np.maximum.at(longest, which, panel.cut_from.length if panel.cut_from else panel.lengths)
    lasts += (np.array([len(own) for own in labels]) - longest)[which]
    is_plain = not (panel.cut_from or panel.holds_tracks)
    return _Rows(labels, which, lasts, shared=is_plain and len(labels) == 1 and not np.ptp(lasts))


def _row_numbers(panel: Panel) -> list[RowLabels]:
    return [np.arange(panel.cut_from.length if panel.cut_from else panel.lengths.max())]


def _indexes(panel: Panel) -> Sequence[RowLabels] | None:
    """Return the index that all series share, or that of each, or None."""
    if (index := panel.cut_from.labels if panel.cut_from else panel.index) is not None:
        return [index]
    if not panel.own_indexes:
        return None
    first, *others = indexes = [_without_group(index) for index in panel.own_indexes]
    return [first] if all(first.equals(other) for other in others) else indexes


def _without_group(index: pd.Index) -> pd.Index:
    """Drop the leading levels that only name the series, as those of a groupby do."""
    import pandas as pd

    while isinstance(index, pd.MultiIndex) and index.nlevels > 1 and index.get_level_values(0).nunique() == 1:
        index = index.droplevel(0)
    return index


def _labelled(setup: Setup, times_first: bool = False) -> _Rows:
    """Return the rows of a batch, with their labels as indexes."""
    import pandas as pd

    panel, design = setup.panel, setup.design
    if (indexes := _indexes(panel)) and not (times_first and design.times):
        return _rows(panel, indexes)
    if design.times:
        times = [one.labels for one in design.times]
        return _rows(panel, [own if is_index(own) else pd.Index(own, name="time") for own in times])
    if not panel.holds_tracks:
        return _rows(panel, [pd.Index(_row_numbers(panel)[0], name="row")])
    frames = _row_numbers(panel)
    if design.positions:  # some tracks are too sparse to pad
        pairs = zip(design.positions, panel.lengths, strict=True)
        frames = [np.arange(length) if own is None else own.astype(int) for own, length in pairs]
    return _rows(panel, [pd.Index(own, name="frames_since_start") for own in frames])


def _row_index(rows: _Rows, counts: Ints) -> pd.Index:
    """Return the labels of so many last rows of each of the first series, end to end."""
    which, lasts = rows.which[: len(counts)], rows.lasts[: len(counts)]
    if (counts > lasts + 1).any():
        raise ValueError("A series has more values than rows.")
    first, *others = map(as_index, rows.labels)
    offsets = np.cumsum([0, *map(len, rows.labels)])[which]
    places = np.arange(counts.sum()) + (offsets + lasts + 1 - counts.cumsum()).repeat(counts)
    whole = first.append(others) if others else first
    return whole[places[0] : places[-1] + 1] if len(counts) == 1 and len(places) else whole[places]


def _with_series(setup: Setup, rows: pd.Index, counts: Ints) -> pd.MultiIndex:
    """Put the labels of the series, each of which has so many rows, before those of the rows."""
    import pandas as pd

    from fbm_jax.results.labels import series_index

    series = series_index(setup)
    if setup.rolling and series.nlevels == len(setup.panel.shape):
        series = series.set_names([*series.names[:-1], "end"])  # a DataArray's time also names the rows
    outer, inner = (
        one if isinstance(one, pd.MultiIndex) else pd.MultiIndex.from_arrays([one]) for one in (series, rows)
    )
    return pd.MultiIndex(
        levels=[*outer.levels, *inner.levels],  # type: ignore[list-item]
        codes=[*(codes.repeat(counts) for codes in outer.codes), *inner.codes],  # type: ignore[list-item]
        names=[*outer.names, *(inner.names if inner.names != [None] else ["row"])],
        verify_integrity=False,
    )


def _data_array(panel: Panel, table: np.ndarray, name: Hashable, index: pd.Index | None) -> xr.DataArray:
    """Return a row for each series as a DataArray. The `index` labels time if the input did not."""
    import xarray as xr

    dimensions = panel.dimensions
    assert dimensions is not None
    assert dimensions.coords is not None
    time, count = dimensions.time, table.shape[1]
    coords = dimensions.coords.isel({time: slice(panel.lengths[0] - count, None)}, missing_dims="ignore")
    array = xr.DataArray(table.reshape(*panel.shape, count), coords.coords, (*dimensions.names, time), name)
    if panel.index is None and index is not None:
        return array.assign_coords({time: np.asarray(index)})
    return array
