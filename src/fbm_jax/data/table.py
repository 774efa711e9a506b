"""`read_table`."""

import datetime
import io
import os
import stat
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from fbm_jax.arrays import Floats, Ints
from fbm_jax.data import arguments
from fbm_jax.data.files import values
from fbm_jax.data.files.cells import Row, decode, split
from fbm_jax.data.files.columns import CALENDAR, CLOCKS, TRACK_IDS, is_label, squeezed, stem
from fbm_jax.data.files.header import Sheet, find_table
from fbm_jax.data.frames import REVERSED_NOTE, runs_backwards
from fbm_jax.errors import InputError, warn

MAX_BYTES = 256 * 2**20  # about 13 million values as text, which take 4 GB to read


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    ids: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Read a table from CSV, TSV, whitespace-separated text, .npy, Parquet or .xlsx.

    The format, encoding, separator, decimal mark and header are found from the content. Where
    that is ambiguous, the error names the argument that settles it.

    Args:
        path: The file, of at most 256 MiB, or "-" for standard input.
        sep: The character between cells. " " stands for any run of spaces and tabs.
        decimal: "." or ",".
        dayfirst: Whether 01/02/2024 is the first of February.
        encoding: The name of the text's encoding.
        sheet: The name of a workbook's sheet.
        ids: Columns of ids, besides those in a tracker's table. They stay text if as numbers they would
            change or merge, as 007, 1.10 and those of 17 digits would.

    Returns:
        The columns, with NaN for missing values. The first column of dates becomes the index.
        Rows that came newest first are put in time order. `attrs["notes"]` repeats anything
        that a `FitWarning` said about the file.
    """
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\n\r'):
        raise InputError(f"The separator must be one character, not {sep!r}.")
    if decimal is not None:
        arguments.choice("decimal", decimal, (".", ","))
    raw, notes, lines = _read_bytes(path), list[str](), None
    if raw.startswith(b"\x93NUMPY"):
        table = _from_npy(raw)
    elif raw.startswith(b"PAR1"):
        table = _from_parquet(raw, dayfirst)
    else:
        if raw.startswith(b"PK\x03\x04"):
            rows, sep, decimal = _workbook_rows(raw, sheet), "\t", decimal or "."
        else:
            rows, sep = split(decode(raw, encoding, notes), sep, decimal)
        table, lines = _from_sheet(find_table(rows, notes), sep, decimal, dayfirst, ids, notes)
    if _newest_first(table, lines):
        table = table.iloc[::-1]
        if not isinstance(table.index, pd.DatetimeIndex):
            table = table.reset_index(drop=True)
        notes.append(REVERSED_NOTE)
    table.attrs["notes"] = notes
    if notes:
        warn(" ".join(notes))
    return table


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        if path == "-":
            raw, size = sys.stdin.buffer.read(MAX_BYTES + 1), 0
        else:
            with Path(path).expanduser().open("rb") as file:
                status = os.fstat(file.fileno())
                size = status.st_size if stat.S_ISREG(status.st_mode) else 0
                raw = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if max(size, len(raw)) > MAX_BYTES:
        raise InputError(
            f"The file is larger than the limit of {MAX_BYTES >> 20} MiB. Save the values as .npy and pass "
            'numpy.load(path, mmap_mode="r") to fit.'
        )
    return raw


def _from_npy(raw: bytes) -> pd.DataFrame:
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
    except Exception as error:  # a damaged header fails in NumPy's parser in many ways
        raise InputError(f"The .npy file cannot be read: {error}") from None
    if array.dtype.names and array.ndim == 1:
        return pd.DataFrame(array)
    if array.dtype.kind not in "iufb" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"The .npy file must hold real numbers in 1 or 2 dimensions, not {array.dtype} {array.shape}."
        )
    if array.ndim == 2 and array.shape[0] > array.shape[1] > 1:
        raise InputError(
            f"The array has the shape {array.shape}. Time runs along the last axis of an array, so that "
            f"would be {array.shape[0]} series of {array.shape[1]} values. If it runs down the rows, save "
            "the transpose."
        )
    series = np.atleast_2d(array.T if array.shape[-1] == 1 else array).astype(array.dtype.newbyteorder("="))
    return pd.DataFrame(series.T, columns=[f"column_{j + 1}" for j in range(len(series))])


def _need(package: str, extra: str) -> None:
    if find_spec(package) is None:
        raise InputError(f"Reading this file needs {package}. Install it, or fbm-jax's extra called {extra}.")


def _from_parquet(raw: bytes, dayfirst: bool | None) -> pd.DataFrame:
    _need("pyarrow", "parquet")
    try:
        table = pd.read_parquet(io.BytesIO(raw))
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"The Parquet file cannot be read: {error}") from None
    table = table.reset_index(drop=table.index.name is None and table.index.dtype.kind in "iu")
    for name, column in table.items():
        if column.dtype.kind in "MO" and len(column) and values.is_date(str(column.iloc[0])):
            cells = [str(cell) for cell in column]
            return table.drop(columns=name).set_index(
                values.dates(str(name), cells, range(1, len(cells) + 1), dayfirst)
            )
    return table


def _workbook_rows(raw: bytes, name: str | None) -> list[Row]:
    _need("openpyxl", "excel")
    import openpyxl

    def text(cell: object) -> str:
        if isinstance(cell, datetime.date):
            return cell.isoformat()
        return "" if cell is None else str(cell).strip()

    try:
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheets = {page.title: [list(map(text, row)) for row in page.values] for page in book.worksheets}
    except Exception as error:  # a damaged workbook fails in the zip, XML or Excel layer
        raise InputError(f"The file is a zip archive but not a readable .xlsx workbook: {error}") from None
    filled = [title for title, rows in sheets.items() if any(map(any, rows))]
    if (name is None and len(filled) != 1) or (name is not None and name not in filled):
        raise InputError(f"Choose a sheet. Those with content are: {', '.join(filled) or 'none'}.")
    rows = sheets[name or filled[0]]
    used = sorted({j for row in rows for j, cell in enumerate(row) if cell})
    return [Row(i + 1, [row[j] if j < len(row) else "" for j in used]) for i, row in enumerate(rows)]


def _from_sheet(
    sheet: Sheet,
    separator: str,
    decimal: str | None,
    dayfirst: bool | None,
    ids: str | Sequence[str],
    notes: list[str],
) -> tuple[pd.DataFrame, Ints]:
    names, kinds, rows = sheet
    if "date" in kinds:
        rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError("The file holds a header but no data.")
    lines = [row.line for row in rows]
    cells = {name: [row.cells[j] for row in rows] for j, name in enumerate(names)}
    named = [ids] if isinstance(ids, str) else list(ids)
    if {"x", "positionx"} & set(map(squeezed, names)):  # elsewhere a "trajectory" may be the data
        named += TRACK_IDS
    of_ids = {name for name in names if squeezed(name) in map(squeezed, named)}
    numeric = [
        name for name, kind in zip(names, kinds, strict=True) if kind == "number" and name not in of_ids
    ]
    decimal = decimal or _decimal([cells[name] for name in numeric], separator)
    columns, index = dict[str, Floats | list[str | None]](), None
    for name, kind in zip(names, kinds, strict=True):
        column = cells[name]
        named_date = kind == "number" and stem(name) == "date"
        if named_date and all(len(cell) == 8 and cell.isdigit() for cell in column):
            kind, column = "date", [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in column]
        if kind == "date" and index is None:
            following = names[names.index(name) + 1 :][:1]
            if following and all(map(values.is_clock, cells[following[0]])) and ":" not in column[0]:
                column = [f"{day} {clock}" for day, clock in zip(column, cells[following[0]], strict=True)]
            index = values.dates(name, column, lines, dayfirst)
        elif kind != "number" or (name in of_ids and not values.survive_as_numbers(column, decimal)):
            columns[name] = [None if values.is_missing(cell) else cell for cell in column]
        elif any(column) or not name.startswith("column_"):
            columns[name] = values.numbers(name, column, lines, decimal)
    table, blank = pd.DataFrame(columns, index), np.array([not any(row.cells) for row in rows])
    if blank.any() and len(names) > 1:
        kept = table[~blank].reset_index(drop=True)
        if any(kept[name].dtype.kind != "f" or is_label(kept, name) for name in kept):
            return kept, np.array(lines)[~blank]
        notes.append(
            f"Rows of empty cells, the first on line {lines[int(blank.argmax())]}, were read as gaps."
        )
    return table, np.array(lines)


def _decimal(columns: list[list[str]], separator: str) -> str:
    proven, doubtful = list[str](), list[str]()
    for column in columns:
        marks, cell = values.decimal_marks(column)
        proven += marks
        doubtful += [cell] if cell else []
    if proven:
        return max(".,", key=proven.count)
    doubtful = [cell for cell in doubtful if "," in cell or separator == ";"]
    if doubtful:
        raise InputError(
            f"It is unclear whether the mark in numbers such as {doubtful[0]} is a decimal mark or groups "
            "thousands. Say which mark is the decimal one, with decimal (--decimal)."
        )
    return "."


def _newest_first(table: pd.DataFrame, lines: Ints | None) -> bool:
    if isinstance(table.index, pd.DatetimeIndex):
        return runs_backwards(
            table.index, lambda row: f"row {row}" if lines is None else f"line {lines[row]}"
        )
    keys = _time_columns(table)
    if not keys or len(table) < 2 or not is_label(table, keys[0]) or table[keys].isna().any(axis=None):
        return False
    order = pd.MultiIndex.from_frame(table[keys])
    if order.is_monotonic_decreasing and not order.is_monotonic_increasing:
        return True
    first = table[keys[0]]
    if first.is_monotonic_decreasing and not first.is_monotonic_increasing and stem(keys[0]) in CALENDAR:
        raise InputError(
            f"Column {keys[0]} runs backwards but the rows within it do not. Sort the rows by time."
        )
    return False


def _time_columns(table: pd.DataFrame) -> list[str]:
    """Return the numeric columns that tell the time, coarsest first, or a first one that holds years."""
    numeric = [name for name in table.columns if table[name].dtype.kind in "iuf"]
    named = [name for key in CALENDAR + CLOCKS for name in numeric if stem(name) == key]
    if named or table.shape[1] < 2:
        return named
    first = table.columns[0]
    is_counter = table[first].dtype.kind == "f" and is_label(table, first)
    return [first] if is_counter and table[first].between(1000, 2200).all() else []
