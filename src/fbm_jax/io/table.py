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
from fbm_jax.io.clock import Clock, RowNamer, with_clock
from fbm_jax.io.columns import is_label, require_column
from fbm_jax.io.lines import TextLines, decode
from fbm_jax.io.log import Log
from fbm_jax.io.options import ReadOptions, as_list
from fbm_jax.io.text import from_text
from fbm_jax.io.unpack import read_bytes
from fbm_jax.io.workbook import workbook_text
from fbm_jax.series import arguments
from fbm_jax.series.codes import holds
from fbm_jax.series.frames import fault_of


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
    )
    loaded = load(path, options, arguments.flag("monthly", monthly))
    table, clock, notes = loaded.table, loaded.clock, loaded.log.notes
    if (
        clock
        and len(clock.names) > 1
        and not options.holds_tracks(table.columns)
        and (fault := order.mixed_series(table, clock, loaded.groups))
    ):
        notes.append(fault)
    notes += _stray_cells(table).values()
    table.attrs["notes"] = notes
    if notes:
        warn(" ".join(notes))
    return table


class Loaded(NamedTuple):
    """A table, and what else was learnt in reading it."""

    table: pd.DataFrame
    clock: Clock | None
    by: list[Hashable]  # the columns that tell the series of a long table apart
    groups: Ints  # the number of each row's series
    codes: list[float]  # the numbers that stand for a gap
    log: Log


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
        table, years, groups = _in_time_order(table, name_row, options, by, log)
        if years and (fault := order.mixed_series(table, years, groups)):
            raise InputError(fault)
        table = months.stacked(table, by, log.remarks)
        name_row = "month {}".format
    table, clock, groups = _in_time_order(table, name_row, options, by, log)
    return Loaded(table, clock, by, groups, options.codes, log)


def _in_time_order(
    table: pd.DataFrame, name_row: RowNamer, options: ReadOptions, by: list[Hashable], log: Log
) -> tuple[pd.DataFrame, Clock | None, Ints]:
    """Return the table series by series and in time order, its clock, and the number of each row's series."""
    table, clock = with_clock(table, name_row, options, log.remarks)
    table = _with_pandas_text(table)
    groups = _series_numbers(table, by, name_row)
    dated = table.index.dtype.kind == "M"
    if (rows := order.time_order(clock, groups, log.notes)) is not None:
        table = table.iloc[rows] if dated else table.iloc[rows].reset_index(drop=True)
        groups = groups[rows]
        clock = clock and clock.take(rows)
    if not options.holds_tracks(table.columns):
        if clock is None:
            order.note_unchecked(table, by, log)
        elif dated:
            order.check_dates(table, clock, groups, lambda i: name_row(i if rows is None else rows[i]))
    return table, clock, groups


def _parsed(path: str | os.PathLike[str], options: ReadOptions, log: Log) -> tuple[pd.DataFrame, RowNamer]:
    raw = read_bytes(path, options.sheet)
    if raw.startswith(b"PAR1"):
        return binary.from_parquet(raw, options), "row {}".format
    if raw.startswith(b"\x93NUMPY"):
        return binary.from_npy(raw), "row {}".format
    if raw.startswith(b"PK\x03\x04"):
        raw, decimal = workbook_text(raw, options, log)
        options = replace(options, sep="\t", decimal=decimal)
    else:
        raw = decode(raw, options.encoding, log)
    return from_text(TextLines(raw), options, log)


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
