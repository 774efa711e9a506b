"""A text as a DataFrame."""

from collections.abc import Hashable, Set

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fbm_jax.arrays import Bools, Floats
from fbm_jax.io import values
from fbm_jax.io.across import header_of_times
from fbm_jax.io.body import BodyParser, data_lines
from fbm_jax.io.columns import exact_copies, is_label
from fbm_jax.io.data_start import find_start
from fbm_jax.io.footer import find_stop
from fbm_jax.io.header import column_names
from fbm_jax.io.lines import TextLines
from fbm_jax.io.log import Log
from fbm_jax.io.months import month_columns
from fbm_jax.io.options import ReadOptions
from fbm_jax.io.rows import Rows
from fbm_jax.io.totals import total_rows
from fbm_jax.series.clock.order import RowNamer
from fbm_jax.series.frames import Stray


def from_text(lines: TextLines, options: ReadOptions, log: Log) -> tuple[pd.DataFrame, RowNamer]:
    """Return the table, whose text is still Arrow's, and a function that names a row's line."""
    rows = Rows(lines, options, log)
    header: int | None
    if across := header_of_times(rows, options, log):
        header, names = across
        start = header + 1
    else:
        start = find_start(rows, options.skip, options.header, log)
        names, header = column_names(rows, range(options.skip, start), log)
    stop = find_stop(rows, start, names[0], log)
    ids = options.id_columns(names)
    numeric = [j for j, kind in enumerate(rows.kinds) if kind == "number" and names[j] not in ids]
    decimal = options.decimal or rows.decimal(numeric)
    if decimal == "," and not options.decimal:
        log.remarks.append("The comma was read as the decimal mark.")
    positions, blank = data_lines(rows, start, stop, header, log)
    parser = BodyParser(rows, numeric, decimal, open_end=stop - 1 if month_columns(names) else None)
    numbers, texts = parser.read(positions)

    def name_row(row: int) -> str:
        return f"line {lines.number(positions[row])}"

    table = pd.DataFrame(numbers.T, columns=pd.Index(numeric, dtype=int), copy=False)
    others = dict[Hashable, pd.Series]()
    for j, cells in texts.items():
        if j in table:  # the cells that are no numbers
            others[j] = _with_strays(names[j], table[j].to_numpy(), cells, decimal, name_row)
        elif cells.type != pa.string():  # ISO dates
            others[j] = pd.Series(cells.to_numpy(), copy=False)
        elif names[j] in ids and (found := values.as_ids(cells, decimal)) is not None:
            others[j] = pd.Series(found, copy=False)
        else:  # a station or a country may be called NA
            others[j] = _as_text(cells, {""} if options.groups_by(names[j]) else values.MISSING)
    table = _joined(table, others, names)
    kept = ~_blank_rows_to_drop(table, blank, name_row, log)
    labels = {j: cells for j, cells in texts.items() if rows.kinds[j] == "text" and names[j] not in ids}
    if totals := total_rows(numbers, labels):
        kept[totals] = False
        log.notes.append(lines.left_out(positions[totals], "a sum or a mean of other rows"))
    if not kept.all():
        table = table[kept].reset_index(drop=True).infer_objects()
        positions = positions[kept]
    return table, name_row


def _as_text(cells: pa.ChunkedArray, gaps: Set[str]) -> pd.Series:
    if pc.min(pc.binary_length(cells)).as_py() <= max(map(len, gaps)):
        cells = pc.if_else(pc.is_in(cells, pa.array(list(gaps))), None, cells)
    return pd.Series(pd.arrays.ArrowExtensionArray(cells), copy=False)


def _with_strays(
    name: str, numbers: Floats, failed: pa.ChunkedArray, decimal: str, name_row: RowNamer
) -> pd.Series:
    """Return numbers with the `failed` cells among them. The first of those carries the error to raise."""
    rows = np.flatnonzero(failed.is_valid())
    codes, distinct = pd.factorize(numbers)  # so that equal numbers share one Python object
    cells = np.append(distinct, np.nan).astype(object)[codes]
    cells[rows] = failed.drop_null().to_pandas().to_numpy(object)
    first = cells[rows[0]]
    where = f"{name_row(rows[0]).capitalize()}: {first!r} in column {name}"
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
    copies = exact_copies(names, table.__getitem__)
    unnamed = {j for j, name in enumerate(names) if j and name == f"column_{j + 1}"}
    kept = [j for j in range(len(names)) if not (copies[j] or (j in unnamed and table[j].isna().all()))]
    return table[kept].set_axis([names[j] for j in kept], axis=1)


def _blank_rows_to_drop(table: pd.DataFrame, blank: Bools, name_row: RowNamer, log: Log) -> Bools:
    """Return the blank rows if the table has row labels, since a true gap would have its label."""
    if blank.any():
        rows = f"Rows of empty cells, the first on {name_row(int(blank.argmax()))},"
        labels = (column.dtype.kind != "f" or is_label(column, table) for _, column in table[~blank].items())
        if table.shape[1] > 1 and any(labels):
            log.remarks.append(f"{rows} were left out.")
            return blank
        log.add(f"{rows} were read as gaps.", doubtful=table.shape[1] > 1)
    return np.zeros_like(blank)
