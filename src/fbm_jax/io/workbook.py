"""A workbook's sheet as text, so that it is read by the same rules."""

import datetime
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from fbm_jax.errors import InputError, require
from fbm_jax.io.formulas import formula_fault
from fbm_jax.io.lines import INNER_BREAK
from fbm_jax.io.log import Log
from fbm_jax.io.options import ReadOptions
from fbm_jax.io.unpack import check_size
from fbm_jax.io.values import decimal_marks, is_number

_Values = Iterable[tuple[object, ...]]
_Cells = dict[int, object]  # a row's filled cells, by their column
_NEEDS_QUOTES = re.compile('[\t\n\r"]')
_TABLE_ROWS = 3  # with numbers; a sheet of notes has fewer
_SAMPLED_TEXTS = 10_000  # cells that decide the decimal mark


def workbook_text(raw: bytes, options: ReadOptions, log: Log) -> tuple[bytes, str]:
    """Return a line for each row, with tabs between the filled columns, and the decimal mark of that text."""
    rows = _chosen_sheet(raw, options.sheet, log)
    texts = (cell for cells in rows.values() for cell in cells.values() if isinstance(cell, str))
    votes = Counter(
        map(decimal_marks, islice(texts, _SAMPLED_TEXTS))
    )  # of the numbers that are stored as text
    decimal = options.decimal or max(".,", key=votes.__getitem__)
    if votes[decimal] + votes[".,"] and not options.decimal:
        log.remarks.append(f"Numbers stored as text were read with {decimal!r} as their decimal mark.")
    used = sorted({j for cells in rows.values() for j in cells})
    check_size(max(rows) * len(used))
    lines = ["\t" * (len(used) - 1)] * (max(rows) + 1)
    for i, cells in rows.items():
        lines[i] = "\t".join([_text(cells.get(j, ""), decimal) for j in used])
    return "\n".join([*lines, ""]).encode(), decimal


def _chosen_sheet(raw: bytes, name: str | None, log: Log) -> dict[int, _Cells]:
    require("openpyxl", "excel", "Reading this file")
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the size that a sheet declares may be stale
        filled = [sheet.title for sheet in book.worksheets if any(_filled_rows(sheet.values))]
        tables = [title for title in filled if len(filled) == 1 or name or _is_table(book[title].values)]
        chosen = tables[0] if name is None and len(tables) == 1 else name
        rows = dict(_filled_rows(book[chosen].values)) if chosen in filled else {}
        if rows:
            fault = formula_fault(raw, [book[chosen]])
        elif tables:  # the user has yet to choose one
            fault = None
        else:  # the sheets may only look empty, for want of their formulas' results
            fault = formula_fault(raw, book.worksheets)
    except Exception as error:  # a damaged workbook fails in the zip, XML or Excel layer
        raise InputError(f"The file is a zip archive but not a readable .xlsx workbook: {error}") from None
    if fault and not any(map(_has_number, rows.values())):
        raise InputError(fault)
    if not rows:
        raise InputError(f"Choose a sheet (--sheet). Those with content are: {', '.join(filled) or 'none'}.")
    if name is None and len(filled) > 1:
        log.notes.append(f"Sheet {chosen} was read, since no other holds a table of numbers.")
    if fault:
        log.notes.append(fault)
    return rows


def _filled_rows(values: _Values) -> Iterator[tuple[int, _Cells]]:
    for i, row in enumerate(values):
        if cells := {j: cell for j, cell in enumerate(row or ()) if cell is not None and str(cell).strip()}:
            yield i, cells


def _has_number(cells: _Cells) -> bool:
    return any(is_number(str(cell)) for cell in cells.values())


def _is_table(values: _Values) -> bool:
    numeric = (i for i, cells in _filled_rows(values) if _has_number(cells))
    return len(list(islice(numeric, _TABLE_ROWS))) == _TABLE_ROWS


def _text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).replace(".", decimal)
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    if _NEEDS_QUOTES.search(text := str(cell).strip()):
        return '"{}"'.format(re.sub("\r?\n|\r", INNER_BREAK, text).replace('"', '""'))
    return text
