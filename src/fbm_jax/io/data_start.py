"""The line at which a text's data begin, below any title, details and header."""

import re
from itertools import islice, repeat

import numpy as np

from fbm_jax.errors import InputError
from fbm_jax.io.cells import has_value, is_counter, is_value, trimmed
from fbm_jax.io.columns import is_time_name
from fbm_jax.io.log import Log
from fbm_jax.io.rows import Rows
from fbm_jax.io.values import is_number, number

_MOST_DETAILS = 200  # lines
_FAR = 8.0  # typical steps: a first value so far from the second is a name
_NOISE_STEP = 1.1  # standard deviations: values with larger steps are noise, and no path


def find_start(rows: Rows, skip: int, header: bool | None, log: Log) -> int:
    """Return the position of the first line of data."""
    top = _past_details(rows, skip)
    below = range(top, len(rows.lines))
    data = (row for row in rows.at(below) if rows.fits(row.cells) and rows.is_data(row.cells))
    start, cells = next(data, (0, []))
    if not cells:
        raise InputError("The file holds no column of numbers.")
    if header is False:
        return next(row.position for row in rows.at(range(skip, start + 1)) if rows.fits(row.cells))
    upwards = range(start - 1, top - 1, -1)
    if (header_end := _header_end(rows, upwards)) is not None:
        start = header_end + 1  # missing values and broken rows under a header belong to the data
    elif header or _is_numeric_header(rows, start, cells, log):
        start += 1
    elif rows.lines[top].strip() != "Na":  # with no header they do too, but a first "Na" names sodium
        for row in rows.at(upwards):
            if not rows.fits(row.cells) or _is_heading(rows, row.cells):
                break
            start = row.position
    while start < len(rows.lines) - 1 and (rows.comments[start] or not rows.split(rows.lines[start])):
        start += 1
    return start


def _header_end(rows: Rows, upwards: range) -> int | None:
    """Return the position of the header's last line, if there is one that is as wide as the data."""
    headings = (row for row in rows.at(upwards) if _is_heading(rows, row.cells))
    position, cells = next(headings, (0, []))
    if not (cells and rows.fits(cells) and any(cells[1:] or cells)):
        return None
    # A row of numbers but for its first cell is spoiled data, unless that column holds labels.
    if cells[1:] and all(map(is_number, cells[1:])) and rows.first_kind == "number":
        higher, names = next(headings, (0, []))
        under_names = higher == position - 1 and rows.fits(names)
        if under_names and not (rows.has_row_labels or is_time_name(cells[0])):
            return higher
    return position


def _is_heading(rows: Rows, cells: list[str]) -> bool:
    """Return whether a row above the data is a title, a header or a rule, and not data with gaps."""
    is_rule = all(re.fullmatch(r"[-=_*:]{3,}|", cell) for cell in cells) and len("".join(cells)) > 3
    if is_rule or (rows.first_kind == "date" and not has_value(cells)):
        return True
    values = rows.value_cells(cells)
    if rows.fits(cells) and not rows.has_words(values) and (any(values) or rows.is_numbered_label(cells[0])):
        return False
    return rows.has_words(cells) and not rows.is_data(cells)


def _past_details(rows: Rows, skip: int) -> int:
    """Return where a table starts anew under details such as "Latitude,51.5", which pass for data."""
    start = skip
    previous = skip - 1
    keys = set[str]()
    under_detail = False
    for position, cells in rows.at(range(skip, min(skip + _MOST_DETAILS, len(rows.lines) * 3 // 4))):
        key = cells[0]
        is_apart = position > previous + 1  # after a blank line or a comment
        if rows.fits(cells) and rows.is_data(cells):
            if len(cells) == 1 or is_value(key) or key in keys or rows.is_numbered_label(key):
                return previous + 1 if is_apart and under_detail else start
            keys.add(key)
        elif rows.fits(cells) and all(map(rows.is_word, trimmed(cells)[:20])):
            start = position if is_apart or not rows.is_usual_label(key) else start
        previous = position
        is_name = key.replace(" ", "").isalpha() and not rows.is_usual_label(key)
        under_detail = is_name and has_value(cells[1:])
    return start


def _is_numeric_header(rows: Rows, position: int, cells: list[str], log: Log) -> bool:
    """Return whether a first row of whole numbers names the columns, and say what was made of it."""
    indexed = not cells[0]
    names = trimmed(cells)[indexed:]
    if not all(re.fullmatch(r"\d{1,18}", name) for name in names):
        return False
    following = islice(rows.at(range(position + 1, len(rows.lines))), 100)
    below = [row.cells[:20] for row in following if rows.fits(row.cells)]
    columns = list(zip(*below, strict=False))
    counted = names == [str(j) for j in range(len(names))]  # as pandas calls unnamed columns
    over_index = indexed and len(below) > 1 and (rows.first_kind != "number" or is_counter(columns[0]))
    unlike = map(_is_unlike_data, names, columns[indexed:], repeat(counted))
    line = f"Line {rows.lines.number(position)}"
    if over_index or (counted and (indexed or len(names) > 2)) or (len(below) > 4 and all(unlike)):
        log.notes.append(f"{line} has only numbers, but was read as a header. If not, pass header=False.")
        return True
    if counted:
        log.remarks.append(f"{line} was read as data. If it is a header, pass header=True.")
    return False


def _is_unlike_data(first: str, cells: tuple[str, ...], counted: bool) -> bool:
    """Return whether a whole number is unlikely to be the first value of the column of `cells`."""
    cells = tuple(filter(is_number, cells))
    values = np.array([number(cell, ".") or number(cell, ",") or 0.0 for cell in cells])
    has_fractions = all(re.search(r"\d[.,]\d|e-", cell) for cell in cells)
    if len(values) < 3 or not (has_fractions or counted):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        step = np.sqrt(np.mean(np.diff(values) ** 2))
        spread = values.std()
        if abs(float(first) - values[0]) > _FAR * step:
            return True
    # A path may well start from a bare 0, unless its other whole values end in ".0". Noise does not.
    padded = any(cell[-2:] in (".0", ",0") for cell in cells)
    return counted and has_fractions and (padded or step > _NOISE_STEP * spread)
