"""Where a table's data begin, and what its columns are called and hold."""

import re
from collections import Counter
from typing import NamedTuple

from fbm_jax.data.files.cells import Row
from fbm_jax.data.files.columns import CALENDAR, CLOCKS, stem
from fbm_jax.data.files.values import is_date, is_missing, is_number, is_word
from fbm_jax.errors import InputError

_SAMPLE_ROWS = 200
_SPOILED_VALUE = re.compile(r"^#\S+[!?]$|\d\W\d+$")  # under a header, this is no second header


class Sheet(NamedTuple):
    """The names and kinds ("number", "date" or "text") of the columns, and the rows of data."""

    names: list[str]
    kinds: list[str]
    rows: list[Row]


def find_table(rows: list[Row], notes: list[str]) -> Sheet:
    """Separate titles and header rows from the data."""
    used = max((j + 1 for row in rows for j in range(len(row.cells)) if row.cells[j]), default=0)
    if any(len(row.cells) > used for row in rows):  # separators at the ends of the lines
        rows = [Row(row.line, row.cells[:used]) for row in rows]
    filled = [row for row in rows if any(row.cells) and not _is_comment(row)]
    valued = [row for row in filled[:: max(1, len(filled) // _SAMPLE_ROWS)] if any(map(_is_value, row.cells))]
    if not valued:
        raise InputError("The file holds no numbers." if filled else "The file is empty.")
    width = Counter(len(row.cells) for row in reversed(valued)).most_common(1)[0][0]
    kinds = [_kind([row.cells[j] for row in valued if len(row.cells) == width]) for j in range(width)]
    first = next((i for i, row in enumerate(rows) if _is_data(row, kinds)), None)
    if first is None:
        raise InputError("The file holds no column of numbers.")
    if not any(any(row.cells) for row in rows[:first]) and _numbers_columns(rows[first].cells, kinds):
        first += 1
    above = rows[:first]
    while above and not _has_words(above[-1]) and any(map(_has_words, above)):
        first, above = first - 1, above[:-1]  # missing values that open the data are not a header
    body = [row for row in rows[first:] if not _is_comment(row)]
    while body and not any(body[-1].cells):
        body.pop()
    while body and not body[0].cells:
        body.pop(0)
    return _without_copies(Sheet(_names(above, width, notes), kinds, _rectangular(body, width)))


def _without_copies(sheet: Sheet) -> Sheet:
    """Drop a column that repeats another in name and content, as an index that was also a column does."""
    names, kinds, rows = sheet
    if len(set(names)) == len(names):
        return sheet
    firsts = [names.index(name) for name in names]
    for j, first in enumerate(firsts):
        if j != first and any(row.cells[j] != row.cells[first] for row in rows):
            raise InputError(f"Two columns are both called {names[j]!r}. Rename one.")
    kept = sorted(set(firsts))
    rows = [Row(row.line, [row.cells[j] for j in kept]) for row in rows]
    return Sheet([names[j] for j in kept], [kinds[j] for j in kept], rows)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _has_words(row: Row) -> bool:
    return any(map(is_word, row.cells))


def _is_comment(row: Row) -> bool:
    return bool(row.cells) and row.cells[0][:2].rstrip() == "#" and not any(map(_is_value, row.cells[1:]))


def _kind(cells: list[str]) -> str:
    counts = Counter(
        "date" if is_date(cell) else "number" if is_number(cell) else "text"
        for cell in cells
        if not is_missing(cell)
    )
    return max(("number", "date", "text"), key=counts.__getitem__)


def _is_data(row: Row, kinds: list[str]) -> bool:
    pairs = [(cell, kind) for cell, kind in zip(row.cells, kinds, strict=False) if kind != "text"]
    if _is_comment(row) or not any(_is_value(cell) for cell, _ in pairs):
        return False
    # A row that opens with a word, such as "Station,1042" or "Date,2001,2002", is above the data.
    return not (
        kinds[0] != "text" and is_word(row.cells[0]) and not any(char.isdigit() for char in row.cells[0])
    )


def _numbers_columns(cells: list[str], kinds: list[str]) -> bool:
    """Return whether a first row is the 0, 1, 2, … that pandas writes for unnamed columns."""
    indexed = cells[0] == "" and len(cells) > 1
    return cells[indexed:] == [str(j) for j in range(len(kinds) - indexed)] and (indexed or len(cells) > 2)


def _names(above: list[Row], width: int, notes: list[str]) -> list[str]:
    block: list[list[str]] = []
    for row in reversed(above):
        cells = [row.cells[0].lstrip("# "), *row.cells[1:]] if row.cells else []
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if any(cells):
            block.insert(0, cells)
        elif block:
            break
    if width == 1 and len(block) > 1:
        if _SPOILED_VALUE.search(last := above[-1].cells[0] if above[-1].cells else ""):
            raise InputError(
                f"Line {above[-1].line}: {last!r} is not a number. Correct it, or leave the cell empty."
            )
        notes.append(
            f"The lines above line {above[-1].line + 1} were read as a title and a header, not as data."
        )
        block = block[-1:] if not block[-1][0].startswith("(") else block[-2:]
    full = [cells for cells in block if len(cells) == width and (width == 1 or any(cells[1:]))]
    if not full and block and len(block[-1]) == width - 1:
        full = [["", *block[-1]]]  # R leaves out the name of its row labels
    if not full:
        return [f"column_{j + 1}" for j in range(width)]
    while len(full) > 1 and (full[0][0].endswith(":") or any(map(_is_value, full[0][1:]))):
        full.pop(0)
    # A row that names the time column is the header, whatever headings stand above it.
    timed = (i for i, cells in enumerate(full) if set(map(stem, cells)) & {*CALENDAR, *CLOCKS})
    full = full[next(timed, 0) :]
    names = list(full[0])
    if len(block) > 1 and len(full) > 1 and block[-1][0] and not any(block[-1][1:]):  # yfinance's third row
        names[0] = block[-1][0]
    for lower in full[1:]:
        if len(set(names)) < width:
            names[1:] = [f"{name} {below}".strip() for name, below in zip(names[1:], lower[1:], strict=True)]
    return [name or ("index" if j == 0 else f"column_{j + 1}") for j, name in enumerate(names)]


def _rectangular(body: list[Row], width: int) -> list[Row]:
    if width == 1:  # a blank line is a gap here, unless the whole file is double-spaced
        if len(body) > 4 and not any(any(row.cells) for row in body[1::2]):
            raise InputError(
                "Every second line is blank. Remove those lines, or write NA on them if they are gaps."
            )
        body = [row if row.cells else Row(row.line, [""]) for row in body]
    body = [row for row in body if len(row.cells) >= width or any(row.cells)]
    for row in body:
        if len(row.cells) < width or any(row.cells[width:]):
            raise InputError(
                f"Line {row.line} has {len(row.cells)} {'cell' if len(row.cells) == 1 else 'cells'}, but "
                f"the table has {width} {'column' if width == 1 else 'columns'}. It starts with "
                f"{row.cells[0][:40]!r}. Correct or remove it."
            )
    return body
