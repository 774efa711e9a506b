"""A file as a table in time order, step by step."""

import os
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fbm_jax.arrays import Ints
from fbm_jax.errors import InputError
from fbm_jax.io import binary, months, order
from fbm_jax.io.clock import Clock, Place, with_clock
from fbm_jax.io.columns import is_label, require_column
from fbm_jax.io.lines import Lines, decode
from fbm_jax.io.log import Log
from fbm_jax.io.reading import Reading
from fbm_jax.io.text import from_text
from fbm_jax.io.unpack import read_bytes
from fbm_jax.io.workbook import workbook_text
from fbm_jax.series.codes import holds
from fbm_jax.series.frames import fault_of


class Loaded(NamedTuple):
    """A table, its rows' times, and each row's series by the columns `by`, and the codes for a gap."""

    table: pd.DataFrame
    clock: Clock | None
    by: list[Hashable]
    groups: Ints
    codes: list[float]
    log: Log


@np.errstate(invalid="ignore", over="ignore")  # any cell may be infinite
def load(path: str | os.PathLike[str], reading: Reading, monthly: bool | None = False) -> Loaded:
    """Read a file. With `monthly` None, a year-by-month table becomes one series, and any other stays."""
    log = Log()
    table, place = _as_stored(path, reading, log)
    _check_usable(table)
    by = [require_column(table, name) for name in reading.by]
    if reading.codes:
        table = _without_codes(table, reading.codes, reading.id_columns(table.columns))
    if monthly or (monthly is None and months.is_year_by_month(table)):
        table, years, groups = _in_order(table, place, reading, by, log)
        if years and (fault := order.mixed_series(table, years, groups)):
            raise InputError(fault)
        table, place = months.stacked(table, by, log.remarks), "month {}".format
    table, clock, groups = _in_order(table, place, reading, by, log)
    return Loaded(table=table, clock=clock, by=by, groups=groups, codes=reading.codes, log=log)


def _in_order(
    table: pd.DataFrame, place: Place, reading: Reading, by: list[Hashable], log: Log
) -> tuple[pd.DataFrame, Clock | None, Ints]:
    table, clock = with_clock(table, place, reading, log.remarks)
    table, groups = _with_usual_text(table), _groups(table, by, place)
    dated, rows = table.index.dtype.kind == "M", order.time_order(clock, groups, log.notes)
    if rows is not None:
        table, groups, clock = table.iloc[rows], groups[rows], clock and clock.take(rows)
        table = table if dated else table.reset_index(drop=True)
    if not reading.holds_tracks(table.columns):
        if clock is None:
            order.note_unchecked(table, by, log)
        elif dated:
            order.check_dates(table, clock, groups, place if rows is None else lambda row: place(rows[row]))
    return table, clock, groups


def _as_stored(path: str | os.PathLike[str], reading: Reading, log: Log) -> tuple[pd.DataFrame, Place]:
    raw = read_bytes(path, reading.sheet)
    if raw.startswith(b"PAR1"):
        return binary.from_parquet(raw, reading), "row {}".format
    if raw.startswith(b"\x93NUMPY"):
        return binary.from_npy(raw), "row {}".format
    if raw.startswith(b"PK\x03\x04"):
        raw, decimal = workbook_text(raw, reading, log)
        reading = replace(reading, sep="\t", decimal=decimal)
    else:
        raw = decode(raw, reading.encoding, log)
    return from_text(Lines(raw), reading, log)


def _check_usable(table: pd.DataFrame) -> None:
    """Raise a column's fault now if there is no other that could be used instead."""
    if table.empty:
        raise InputError("The file holds no data.")
    strays = faults(table)
    faulty = [*strays, *table.columns[table.columns.duplicated()]]
    sound = table.loc[:, ~table.columns.isin(faulty)].select_dtypes("number") if faulty else table
    if faulty and all(is_label(column, table) for _, column in sound.items()):
        raise InputError(strays[require_column(table, faulty[0])])


def faults(table: pd.DataFrame) -> dict[Hashable, str]:
    """Return what is wrong with each column of numbers that has a stray cell."""
    mixed = table.loc[:, (table.dtypes == np.dtype(object)).to_numpy()]
    return {name: fault for name, column in mixed.items() if (fault := fault_of(column))}


def _without_codes(table: pd.DataFrame, codes: list[float], ids: list[Hashable]) -> pd.DataFrame:
    columns = [
        column.mask(holds(column.to_numpy(), codes))
        if column.dtype.kind in "iuf" and name not in ids and not is_label(column, table)
        else column
        for name, column in table.items()
    ]
    return pd.concat(columns, axis=1)


def _with_usual_text(table: pd.DataFrame) -> pd.DataFrame:
    """Give text the type that this pandas gives it."""
    for position, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and dtype.kind == "U":
            table.isetitem(position, pa.array(table.iloc[:, position]).to_pandas().array)
    return table


def _groups(table: pd.DataFrame, by: list[Hashable], place: Place) -> Ints:
    if not by:
        return np.zeros(len(table), np.int8)
    if (unknown := table[by].isna().any(axis=1)).any():
        row, names = place(int(unknown.argmax())).capitalize(), " or ".join(map(str, by))
        raise InputError(f"{row} has no {names}. Give it one, or remove the row.")
    return table.reset_index(drop=True).groupby(by, sort=False, observed=True).ngroup().to_numpy()
