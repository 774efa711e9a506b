"""Rows in the order of their times, and what to say where they cannot be."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from fbm_jax.arrays import Ints
from fbm_jax.errors import InputError
from fbm_jax.io.clock import Clock
from fbm_jax.io.columns import factorized, is_label, mentions_time, stem
from fbm_jax.io.log import Log
from fbm_jax.io.options import ReadOptions
from fbm_jax.series.clock.notes import merged
from fbm_jax.series.clock.order import REVERSED_NOTE, Order, RowNamer, order_of, out_of_order, repeated
from fbm_jax.series.clock.repeats import Merge
from fbm_jax.series.options import Repeats

_DIVISION = re.compile(r"seas|saison|half|semest|trimest|quartal|de[ck]ad|pentad")
_FALLING_BY_CHANCE = 8  # rows
_ID_WORD = re.compile(r"id$|no$|station|site|code|ticker|track|particle|sensor|run|series")


class OrderedRows(NamedTuple):
    """A table's rows in some order, with their clock, their series' numbers and their places in the file."""

    table: pd.DataFrame
    clock: Clock | None
    groups: Ints
    name_row: RowNamer

    def take(self, rows: Ints) -> "OrderedRows":
        """Return some of the rows."""
        table = self.table.iloc[rows]
        table = table if table.index.dtype.kind == "M" else table.reset_index(drop=True)
        clock = self.clock and self.clock.take(rows)
        return OrderedRows(table, clock, self.groups[rows], lambda row: self.name_row(rows[row]))

    @property
    def order(self) -> Order:
        """How the times run, once the rows come series by series."""
        assert self.clock is not None
        return order_of(self.clock.keys, self.groups if self.groups[-1] else None)


def in_time_order(rows: OrderedRows, options: ReadOptions, log: Log) -> OrderedRows:
    """Return the rows by series and then by time, less any exact copies.

    Dates that are out of order are refused, and so are repeated ones unless `options.repeats` allows them.
    """
    if rows.groups.any():
        rows = rows.take(np.argsort(rows.groups, kind="stable"))
    if rows.clock is None:
        return rows
    holds_tracks = options.holds_tracks(rows.table.columns)
    order = rows.order
    if order.slots is not None and options.repeats != "keep" and not holds_tracks:
        merge = _merge(rows.table, order.slots)
        if len(merge.copies) and not len(merge.clashes):
            log.notes += map(str, merged(merge, options.repeats, rows.name_row))
            rows = rows.take(np.sort(merge.rows))
            order = rows.order
    merges = options.repeats in ("last", "mean")
    if (forwards := _forwards(rows, order, merges, log)) is not None:
        rows = rows.take(forwards)
        order = rows.order
    if rows.table.index.dtype.kind == "M" and not holds_tracks:
        _check_dates(rows, order, options.repeats, log)
    return rows


def _merge(table: pd.DataFrame, slots: Ints) -> Merge:
    return Merge.of(slots, (codes for _, codes, _ in factorized(table)))


def _forwards(rows: OrderedRows, order: Order, merges: bool, log: Log) -> Ints | None:
    """Return the rows in time order, or None if they stay: as they do if the disorder has no plain cause."""
    clock, groups = rows.clock, rows.groups
    assert clock is not None
    strays = order.misplaced if merges else order.strays
    # Times in several columns are often sorted by the wrong one first.
    if len(strays) and not len(order.repeated) and len(clock.names) > 1 and clock.times.dtype.kind == "M":
        log.notes.append(f"The rows were out of order, so they were put in time order by {clock.label}.")
        return np.lexsort((clock.keys, groups))
    backwards = order.backwards.copy()
    backwards[groups[strays]] = False
    if not backwards.any() or pd.isna(clock.keys).any():
        return None
    log.notes.append(REVERSED_NOTE)
    given = np.arange(len(groups))
    return np.lexsort((np.where(backwards[groups], -given, given), groups))


def _check_dates(rows: OrderedRows, order: Order, rule: Repeats, log: Log) -> None:
    table, clock, groups, name_row = rows
    assert clock is not None
    if len(order.repeated) and (fault := mixed_series(table, clock, groups)):
        if rule == "error":
            raise InputError(fault)
        log.notes.append(fault)
    if len(strays := order.strays if rule == "keep" else order.misplaced):
        raise InputError(out_of_order(f"date {clock.show(strays[0])}", name_row(strays[0])))
    if order.slots is not None and rule == "error":
        row = _merge(table, order.slots).clashes[0]
        raise InputError(repeated(f"date {clock.show(row)}", name_row(row)))


def merged_repeats(rows: OrderedRows, rule: Repeats, log: Log) -> pd.DataFrame:
    """Return the table with one row for each time: its last, or the mean in the columns of data."""
    if rows.clock is None:
        raise InputError("repeats merges the rows that share a time, but no column was understood as times.")
    if (slots := rows.order.slots) is None:
        return rows.table
    merge = _merge(rows.table, slots)
    log.notes += map(str, merged(merge, rule, rows.name_row))
    table = rows.take(merge.lasts).table.copy()
    for j, (name, column) in enumerate(rows.table.items() if rule == "mean" else ()):
        if column.dtype.kind in "iuf" and name not in rows.clock.names:
            means = merge.mean(column.to_numpy(float, na_value=np.nan))
            if not np.array_equal(means, table.iloc[:, j]):  # an id keeps its type
                table.isetitem(j, means)
    return table


def mixed_series(table: pd.DataFrame, clock: Clock, groups: Ints) -> str | None:
    """Return the error for times that repeat because a column tells several series apart."""
    if not len(repeats := order_of(clock.keys, groups).repeated):
        return None
    rows = pd.DataFrame({"group": groups, "time": clock.keys})
    others = table.loc[:, ~table.columns.isin(clock.names)]
    candidates = []
    for j, codes, values in factorized(others):
        measured = values.dtype.kind == "f" and (values != np.floor(values)).any()
        if len(values) <= len(codes) / 2 and not measured and not rows.assign(code=codes).duplicated().any():
            candidates.append((len(values), values.dtype.kind in "iuf", j))
    if not candidates:
        return None
    *_, j = min(candidates)  # the fewest values, and text before numbers
    name, column = others.columns[j], others.iloc[:, j]
    if table.index.dtype.kind != "M" and _divides_time(column, clock):
        return None
    return (
        f"{clock.label}: {clock.show(repeats[0])} is repeated, since column {name} tells several "
        f'series apart. To read each by itself, use by="{name}".'
    )


def _divides_time(column: pd.Series, clock: Clock) -> bool:
    """Return whether a column counts finer steps within each time, as seasons or dekads do."""
    if (np.diff(clock.keys) < 0).any() or _ID_WORD.search(stem(column.name)):
        return False
    if mentions_time(column.name) or _DIVISION.match(stem(column.name)):
        return True
    alone = len(clock.names) == 1 and column.dtype.kind in "iuf"
    return alone and bool((column.diff().to_numpy()[1:] == 1)[np.diff(clock.keys) == 0].all())


def note_unchecked(table: pd.DataFrame, by: list[Hashable], log: Log) -> None:
    """Name a column that may order the rows of a table with no clock, or one that may tell series apart."""
    for name, column in table.iloc[:, :3].items() if len(table) > 2 else ():
        if column.dtype.kind in "iuf":
            in_front = name == table.columns[0] and table.shape[1] > 1 and len(table) > _FALLING_BY_CHANCE
            runs = is_label(column, table) or (in_front and column.is_monotonic_decreasing)
            labels = runs and column.iloc[0] > column.iloc[-1]
        elif infer_dtype(column) == "string" and name not in by:
            count = column.nunique()
            labels = mentions_time(name) or count > len(column) / 2
            if not labels and count > 1:
                log.remarks.append(f'If column {name} tells several series apart, use by="{name}".')
        else:
            labels = mentions_time(name)
        if labels and name not in by:
            log.notes.append(
                f"Column {name} was not understood as times, so the order of the rows was not checked."
            )
            return
