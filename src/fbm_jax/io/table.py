"""`read_table`: a file as a table in time order."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fbm_jax.arrays import Ints
from fbm_jax.errors import InputError, warn
from fbm_jax.io import binary, months, order
from fbm_jax.io.across import with_time_down
from fbm_jax.io.clock import Clock, with_clock
from fbm_jax.io.columns import is_label, require_column
from fbm_jax.io.lines import TextLines, decode
from fbm_jax.io.log import Log
from fbm_jax.io.options import ReadOptions, as_list
from fbm_jax.io.several import chosen_table
from fbm_jax.io.text import from_text
from fbm_jax.io.unpack import read_bytes
from fbm_jax.io.workbook import workbook_text
from fbm_jax.series import arguments
from fbm_jax.series.clock.order import RowNamer
from fbm_jax.series.codes import holds
from fbm_jax.series.frames import fault_of
from fbm_jax.series.options import Repeats


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: bool | None = None,
    skip: int = 0,
    missing: float | str | Sequence[float | str] | None = None,
    ids: str | Sequence[str] = (),
    by: str | Sequence[str] = (),
    monthly: bool = False,
    table: int | None = None,
    across: bool | None = None,
    repeats: Repeats = "error",
) -> pd.DataFrame:
    """Read a table from CSV, TSV, whitespace-separated text, .npy, Parquet or .xlsx, which may be packed.

    The format, encoding, separator, decimal mark, header and footer are found from the content. Where
    that is ambiguous, the error names the argument that settles it.

    Args:
        path: The file, of at most 256 MiB once unpacked, or "-" for standard input.
        sep: The character between cells. " " stands for any run of spaces and tabs.
        decimal: "." or ",".
        dayfirst: Whether 01/02/2024 is the first of February.
        encoding: The name of the text's encoding.
        sheet: The name of a workbook's sheet, or of a file in a zip archive.
        header: Whether the table's first row names its columns.
        skip: How many lines to pass over at the top.
        missing: Numbers or words that stand for a gap in the columns of data, such as -999 or "M".
        ids: Columns of ids, besides those in a tracker's table. They stay text if as numbers they would
            change or merge, as 007, 1.10 and those of 17 digits would.
        by: The columns that tell the series of a long table apart. The rows then come series by series,
            and `fit` takes `table.groupby(by)[column]`.
        monthly: Whether to read a row for each year and a column for each month, or quarter, as one
            series. It is called "value".
        table: Which of a file's several tables to read, counted from 1. By default it is the first.
        across: Whether each row is a series, under a header of years or dates. By default it is if the rows
            are labelled with text. The result then has a column for each.
        repeats: As for `fit`. "mean" averages every column of numbers.

    Returns:
        The columns, with NaN for missing values. The first column of dates becomes the index, and the
        rows are in time order. A stray word among numbers stays in its cell, with a warning, and fitting
        that column raises an error with its line. `attrs["notes"]` repeats what a `FitWarning` said.
    """
    options = ReadOptions(
        sep=sep,
        decimal=decimal,
        dayfirst=dayfirst,
        encoding=encoding,
        sheet=sheet,
        header=header,
        skip=skip,
        missing=as_list(missing),
        ids=as_list(ids),
        by=as_list(by),
        table=table,
        across=across,
        repeats=repeats,
    )
    loaded = load(path, options, arguments.flag("monthly", monthly))
    frame, clock, notes = loaded.table, loaded.clock, loaded.log.notes
    if repeats in ("last", "mean"):
        rows = order.OrderedRows(frame, clock, loaded.groups, loaded.name_row)
        frame = order.merged_repeats(rows, repeats, loaded.log)
    elif clock and len(clock.names) > 1 and not options.holds_tracks(frame.columns):
        notes += filter(None, [order.mixed_series(frame, clock, loaded.groups)])
    notes += _stray_cells(frame).values()
    frame.attrs["notes"] = notes
    if notes:
        warn(" ".join(notes))
    return frame


class Loaded(NamedTuple):
    """A table, and what else was learnt in reading it."""

    table: pd.DataFrame
    clock: Clock | None
    by: list[Hashable]  # the columns that tell the series of a long table apart
    groups: Ints  # the number of each row's series
    codes: list[float]  # the numbers that stand for a gap
    log: Log
    name_row: RowNamer


@np.errstate(invalid="ignore", over="ignore")  # any cell may be infinite
def load(path: str | os.PathLike[str], options: ReadOptions, monthly: bool | None = False) -> Loaded:
    """Read a file. With `monthly` None, a year-by-month table becomes one series, and any other stays."""
    log = Log()
    table, name_row = _parsed(path, options, log)
    _check_usable(table)
    by = [require_column(table, name) for name in options.by]
    if options.codes:
        table = _codes_as_gaps(table, options.codes, options.id_columns(table.columns))
    if monthly or (monthly is None and months.is_year_by_month(table)):
        table, years, groups, _ = _in_time_order(table, name_row, options, by, log)
        if years and (fault := order.mixed_series(table, years, groups)):
            raise InputError(fault)
        table = months.stacked(table, by, log.remarks)
        name_row = "month {}".format
    table, clock, groups, name_row = _in_time_order(table, name_row, options, by, log)
    if log.units:
        table.attrs["units"] = log.units
    return Loaded(table, clock, by, groups, options.codes, log, name_row)


def _in_time_order(
    table: pd.DataFrame, name_row: RowNamer, options: ReadOptions, by: list[Hashable], log: Log
) -> order.OrderedRows:
    """Find the table's clock, and return its rows series by series and in time order."""
    table, clock = with_clock(table, name_row, options, log.remarks)
    table = _with_pandas_text(table)
    groups = _series_numbers(table, by, name_row)
    rows = order.in_time_order(order.OrderedRows(table, clock, groups, name_row), options, log)
    if clock is None and not options.holds_tracks(table.columns):
        order.note_unchecked(rows.table, by, log)
    return rows


def _parsed(path: str | os.PathLike[str], options: ReadOptions, log: Log) -> tuple[pd.DataFrame, RowNamer]:
    """Return the table in a file with time down its rows, and a function that says where a row came from."""
    raw = read_bytes(path, options.sheet)
    name_row: RowNamer = "row {}".format
    if raw.startswith((b"PAR1", b"\x93NUMPY")):
        if options.table not in (None, 1):
            raise InputError(f"table is {options.table}, but the file has only one.")
        table = binary.from_parquet(raw, options) if raw.startswith(b"PAR1") else binary.from_npy(raw)
    else:
        if raw.startswith(b"PK\x03\x04"):
            raw, decimal = workbook_text(raw, options, log)
            options = replace(options, sep="\t", decimal=decimal)
        else:
            raw = decode(raw, options.encoding, log)
        lines, options = chosen_table(TextLines(raw), options, log)
        table, name_row = from_text(lines, options, log)
    return with_time_down(table, name_row, options, log)


def _check_usable(table: pd.DataFrame) -> None:
    """Raise a column's fault now if there is no other that could be used instead."""
    if table.empty:
        raise InputError("The file holds no data.")
    strays = _stray_cells(table)
    faulty = [*strays, *table.columns[table.columns.duplicated()]]
    sound = table.loc[:, ~table.columns.isin(faulty)].select_dtypes("number") if faulty else table
    if faulty and all(is_label(column, table) for _, column in sound.items()):
        raise InputError(strays[require_column(table, faulty[0])])


def _stray_cells(table: pd.DataFrame) -> dict[Hashable, str]:
    """Return what is wrong with each column of numbers that has a stray cell."""
    mixed = table.loc[:, (table.dtypes == np.dtype(object)).to_numpy()]
    return {name: fault for name, column in mixed.items() if (fault := fault_of(column))}


def _codes_as_gaps(table: pd.DataFrame, codes: list[float], ids: list[Hashable]) -> pd.DataFrame:
    columns = [
        column.mask(holds(column.to_numpy(), codes))
        if column.dtype.kind in "iuf" and name not in ids and not is_label(column, table)
        else column
        for name, column in table.items()
    ]
    return pd.concat(columns, axis=1)


def _with_pandas_text(table: pd.DataFrame) -> pd.DataFrame:
    """Replace Arrow's type for text by the one that the installed pandas uses."""
    for position, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and dtype.kind == "U":
            table.isetitem(position, pa.array(table.iloc[:, position]).to_pandas().array)
    return table


def _series_numbers(table: pd.DataFrame, by: list[Hashable], name_row: RowNamer) -> Ints:
    if not by:
        return np.zeros(len(table), np.int8)
    if (unknown := table[by].isna().any(axis=1)).any():
        row = name_row(int(unknown.argmax())).capitalize()
        raise InputError(f"{row} has no {' or '.join(map(str, by))}. Give it one, or remove the row.")
    return table.reset_index(drop=True).groupby(by, sort=False, observed=True).ngroup().to_numpy()
