"""A text as a DataFrame."""

from collections.abc import Hashable, Set

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fbm_jax.arrays import Bools, Floats
from fbm_jax.io import values
from fbm_jax.io.body import Parser, data_lines
from fbm_jax.io.clock import Place
from fbm_jax.io.columns import is_label
from fbm_jax.io.dialect import Dialect
from fbm_jax.io.footer import find_stop
from fbm_jax.io.header import column_names
from fbm_jax.io.lines import Lines
from fbm_jax.io.log import Log
from fbm_jax.io.months import month_columns
from fbm_jax.io.reading import Reading
from fbm_jax.io.rows import Rows
from fbm_jax.io.start import find_start
from fbm_jax.io.totals import total_rows
from fbm_jax.series.frames import Stray


def from_text(lines: Lines, reading: Reading, log: Log) -> tuple[pd.DataFrame, Place]:
    """Return the table, whose text is still Arrow's, and a function that names a row's line."""
    dialect = Dialect(lines, reading, log)
    rows = Rows(dialect)
    start = find_start(rows, reading.skip, reading.header, log)
    names, header = column_names(dialect, range(reading.skip, start), log)
    stop = find_stop(rows, start, names[0], log)
    ids = reading.id_columns(names)
    numeric = [j for j, kind in enumerate(dialect.kinds) if kind == "number" and names[j] not in ids]
    decimal = reading.decimal or dialect.decimal(numeric)
    if decimal == "," and not reading.decimal:
        log.remarks.append("The comma was read as the decimal mark.")
    places, blank = data_lines(dialect, start, stop, header, log)
    parser = Parser(dialect, numeric, decimal, stop - 1 if month_columns(names) else None)
    numbers, texts = parser.read(places)

    def place(row: int) -> str:
        return f"line {lines.number(places[row])}"

    table = pd.DataFrame(numbers.T, columns=pd.Index(numeric, dtype=int), copy=False)
    others = dict[Hashable, pd.Series]()
    for j, cells in texts.items():
        if j in table:
            others[j] = _with_strays(names[j], table[j].to_numpy(), cells, decimal, place)
        elif cells.type != pa.string():
            others[j] = pd.Series(cells.to_numpy(), copy=False)
        elif names[j] in ids and (found := values.as_ids(cells, decimal)) is not None:
            others[j] = pd.Series(found, copy=False)
        else:  # a station or a country may be called NA
            others[j] = _as_text(cells, {""} if reading.groups_by(names[j]) else values.MISSING)
    table = _joined(table, others, names)
    kept = ~_blank_rows(table, blank, place, log)
    labels = {j: cells for j, cells in texts.items() if dialect.kinds[j] == "text" and names[j] not in ids}
    if totals := total_rows(numbers, labels):
        kept[totals] = False
        log.notes.append(lines.left_out(places[totals], "a sum or a mean of other rows"))
    if not kept.all():
        table, places = table[kept].reset_index(drop=True).infer_objects(), places[kept]
    return table, place


def _as_text(cells: pa.ChunkedArray, gaps: Set[str]) -> pd.Series:
    if pc.min(pc.binary_length(cells)).as_py() <= max(map(len, gaps)):
        cells = pc.if_else(pc.is_in(cells, pa.array(list(gaps))), None, cells)
    return pd.Series(pd.arrays.ArrowExtensionArray(cells), copy=False)


def _with_strays(
    name: str, numbers: Floats, failed: pa.ChunkedArray, decimal: str, place: Place
) -> pd.Series:
    """Return numbers with the cells that are none. The first tells whoever uses it what is wrong."""
    rows, (codes, distinct) = np.flatnonzero(failed.is_valid()), pd.factorize(numbers)
    cells = np.append(distinct, np.nan).astype(object)[codes]
    cells[rows] = failed.drop_null().to_pandas().to_numpy(object)
    where = f"{place(rows[0]).capitalize()}: {(first := cells[rows[0]])!r} in column {name}"
    fault = f"{where} is not a number. Correct it, or if it marks a gap, pass it as missing (--missing)."
    if values.is_number(first):
        fault = f"{where} does not use {decimal!r} as its decimal mark, as the rest do. Correct it."
    if values.is_number(first) or len(rows) <= (codes >= 0).sum():  # otherwise it is a column of remarks
        cells[rows[0]] = Stray.of(first, fault)
    return pd.Series(cells, dtype=object, copy=False)


def _joined(table: pd.DataFrame, others: dict[Hashable, pd.Series], names: list[str]) -> pd.DataFrame:
    """Name and order the columns. Drop those that trailing separators make, and exact copies."""
    if others:
        rest = table.loc[:, ~table.columns.isin(others)]
        table = pd.concat([rest, pd.DataFrame(others, copy=False)], axis=1)
    firsts = {name: j for j, name in reversed(list(enumerate(names)))}
    kept = [
        j
        for j, name in enumerate(names)
        if not (j and name == f"column_{j + 1}" and table[j].isna().all())
        and not (j != firsts[name] and table[j].equals(table[firsts[name]]))
    ]
    return table[kept].set_axis([names[j] for j in kept], axis=1)


def _blank_rows(table: pd.DataFrame, blank: Bools, place: Place, log: Log) -> Bools:
    """Return which rows of empty cells are no gaps: in a table with labels, a gap would have its own."""
    if blank.any():
        rows = f"Rows of empty cells, the first on {place(int(blank.argmax()))},"
        labels = (column.dtype.kind != "f" or is_label(column, table) for _, column in table[~blank].items())
        if table.shape[1] > 1 and any(labels):
            log.remarks.append(f"{rows} were left out.")
            return blank
        log.say(f"{rows} were read as gaps.", doubtful=table.shape[1] > 1)
    return np.zeros_like(blank)
