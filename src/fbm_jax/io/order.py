"""Rows in the order of their times, and what to say where they cannot be."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from fbm_jax.arrays import Ints
from fbm_jax.errors import InputError
from fbm_jax.io.clock import Clock, RowNamer
from fbm_jax.io.columns import factorized, is_label, mentions_time, stem
from fbm_jax.io.log import Log
from fbm_jax.series.frames import REVERSED_NOTE, runs_backwards

_DIVISION = re.compile(r"seas|saison|half|semest|trimest|quartal|de[ck]ad|pentad")
_FALLING_BY_CHANCE = 8  # rows
_ID_WORD = re.compile(r"id$|no$|station|site|code|ticker|track|particle|sensor|run|series")


def time_order(clock: Clock | None, groups: Ints, notes: list[str]) -> Ints | None:
    """Return the rows by group and then by time, or None if they are in that order. Mere disorder stays."""
    order = np.argsort(groups, kind="stable") if groups.any() else None
    if clock is None:
        return order
    keys, owners = (clock.keys, groups) if order is None else (clock.keys[order], groups[order])
    same_series = owners[1:] == owners[:-1]
    if not (steps_back := same_series & (keys[1:] < keys[:-1])).any():
        return order
    rises, falls = np.zeros((2, groups.max() + 1), bool)
    rises[owners[1:][same_series & ~(keys[1:] <= keys[:-1])]] = True  # a missing time counts as a rise
    falls[owners[1:][steps_back]] = True
    # Times in several columns are often sorted by the wrong one first.
    if len(clock.names) > 1 and (rises & falls).any() and clock.times.dtype.kind == "M":
        by_time = np.lexsort((clock.keys, groups))
        if (np.diff(clock.keys[by_time]) != 0)[same_series].all():
            notes.append(f"The rows were out of order, so they were put in time order by {clock.label}.")
            return by_time
    if not (backwards := falls & ~rises).any():
        return order
    notes.append(REVERSED_NOTE)
    rows = np.arange(len(groups))
    return rows[::-1] if order is None else np.lexsort((np.where(backwards[groups], -rows, rows), groups))


def check_dates(table: pd.DataFrame, clock: Clock, groups: Ints, name_row: RowNamer) -> None:
    """Refuse dates that repeat within a series or are out of order, given rows that `time_order` has seen."""
    if not (wrong := (clock.keys[1:] <= clock.keys[:-1]) & (groups[1:] == groups[:-1])).any():
        return
    if fault := mixed_series(table, clock, groups):
        raise InputError(fault)
    rows = np.flatnonzero(groups == groups[wrong.argmax()])
    runs_backwards(clock.times[rows], lambda row: name_row(rows[row]))


def mixed_series(table: pd.DataFrame, clock: Clock, groups: Ints) -> str | None:
    """Return the error for times that repeat because a column tells several series apart."""
    if ((clock.keys[1:] > clock.keys[:-1]) | (groups[1:] != groups[:-1])).all():
        return None
    rows = pd.DataFrame({"group": groups, "time": clock.keys})
    if not (repeats := rows.duplicated() & rows["time"].notna()).any():
        return None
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
        f"{clock.label}: {clock.show(int(repeats.argmax()))} is repeated, since column {name} tells several "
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
