"""Where a table's data begin."""

import re
from itertools import islice, takewhile

import numpy as np

from fbm_jax.errors import InputError
from fbm_jax.io.cells import has_value, is_counter, is_value, trimmed
from fbm_jax.io.columns import is_time_name
from fbm_jax.io.log import Log
from fbm_jax.io.rows import Rows
from fbm_jax.io.values import is_number, number

_MOST_DETAILS = 200  # lines
_FAR = 8.0  # typical steps
_RESTLESS = 1.1  # times their spread: values whose steps are larger than this do not wander


def find_start(rows: Rows, skip: int, header: bool | None, log: Log) -> int:
    """Return the place of the first line of data."""
    lines, top = rows.lines, _past_details(rows, skip)
    valued = (
        row for row in rows.at(range(top, len(lines))) if rows.dialect.fits(row[1]) and rows.is_data(row[1])
    )
    start, cells = next(valued, (0, []))
    if not cells:
        raise InputError("The file holds no column of numbers.")
    if header is False:
        return next(place for place, upper in rows.at(range(skip, start + 1)) if rows.dialect.fits(upper))
    if (heading := _heading(rows, range(start - 1, top - 1, -1))) is not None:
        start = heading + 1  # missing values and broken rows under a header belong to the data
    elif header or _is_numeric_header(rows, start, cells, log):
        start += 1
    elif lines[top].strip() != "Na":  # so do those under none, but that is sodium
        above = rows.at(range(start - 1, top - 1, -1))
        gaps = takewhile(lambda row: rows.dialect.fits(row[1]) and not _is_heading(rows, row[1]), above)
        start = min((place for place, _ in gaps), default=start)
    while start < len(lines) - 1 and (rows.dialect.comments[start] or not rows.dialect.split(lines[start])):
        start += 1
    return start


def _heading(rows: Rows, upwards: range) -> int | None:
    """Return the place of the header's last line, if there is one that is as wide as the data."""
    headings = (row for row in rows.at(upwards) if _is_heading(rows, row[1]))
    place, cells = next(headings, (0, []))
    if not (cells and rows.dialect.fits(cells) and any(cells[len(cells) > 1 :])):
        return None
    # A row of numbers but for its first cell is spoiled data, unless that column holds labels.
    if cells[1:] and all(map(is_number, cells[1:])) and rows.first_kind == "number" and not rows.has_labels:
        higher, names = next(headings, (0, []))
        return (
            higher
            if higher == place - 1 and rows.dialect.fits(names) and not is_time_name(cells[0])
            else place
        )
    return place


def _is_heading(rows: Rows, cells: list[str]) -> bool:
    is_rule = all(re.fullmatch(r"[-=_*:]{3,}|", cell) for cell in cells) and len("".join(cells)) > 3
    undated = rows.first_kind == "date" and not has_value(cells)
    valued = rows.valued(cells)
    is_gap = (
        rows.dialect.fits(cells)
        and not rows.has_words(valued)
        and (any(valued) or rows.is_numbered(cells[0]))
    )
    return is_rule or undated or (rows.has_words(cells) and not rows.is_data(cells) and not is_gap)


def _past_details(rows: Rows, skip: int) -> int:
    """Return where a table starts anew under details such as "Latitude,51.5", which pass for data."""
    start, previous, keys, under_detail = skip, skip - 1, set[str](), False
    for place, cells in rows.at(range(skip, min(skip + _MOST_DETAILS, len(rows.lines) * 3 // 4))):
        key, is_apart = cells[0], place > previous + 1
        if rows.dialect.fits(cells) and rows.is_data(cells):
            if len(cells) == 1 or is_value(key) or key in keys or rows.is_numbered(key):
                return previous + 1 if is_apart and under_detail else start
            keys.add(key)
        elif rows.dialect.fits(cells) and all(map(rows.dialect.is_word, trimmed(cells)[:20])):
            start = place if is_apart or not rows.is_usual_label(key) else start
        previous, under_detail = (
            place,
            has_value(cells[1:]) and key.replace(" ", "").isalpha() and not rows.is_usual_label(key),
        )
    return start


def _is_numeric_header(rows: Rows, place: int, cells: list[str], log: Log) -> bool:
    """Return whether a first row of whole numbers names the columns, and say what was made of it."""
    indexed = not cells[0]
    names = trimmed(cells)[indexed:]
    if not all(re.fullmatch(r"\d{1,18}", name) for name in names):
        return False
    below = [
        row[:20]
        for _, row in islice(rows.at(range(place + 1, len(rows.lines))), 100)
        if rows.dialect.fits(row)
    ]
    columns = list(zip(*below, strict=False))
    counted = names == [str(j) for j in range(len(names))]  # as pandas calls unnamed columns
    over_index = indexed and len(below) > 1 and (rows.first_kind != "number" or is_counter(columns[0]))
    odd = (_is_odd(name, column, counted) for name, column in zip(names, columns[indexed:], strict=False))
    line = f"Line {rows.lines.number(place)}"
    if over_index or (counted and (indexed or len(names) > 2)) or (len(below) > 4 and all(odd)):
        log.notes.append(f"{line} has only numbers, but was read as a header. If not, pass header=False.")
        return True
    if counted:
        log.remarks.append(f"{line} was read as data. If it is a header, pass header=True.")
    return False


def _is_odd(first: str, cells: tuple[str, ...], counted: bool) -> bool:
    """Return whether a whole number is unlikely to be the value before these."""
    cells = tuple(filter(is_number, cells))
    values = np.array([number(cell, ".") or number(cell, ",") or 0.0 for cell in cells])
    pointed = all(re.search(r"\d[.,]\d|e-", cell) for cell in cells)
    if len(values) < 3 or not (pointed or counted):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        step, spread = np.sqrt(np.mean(np.diff(values) ** 2)), values.std()
        if abs(float(first) - values[0]) > _FAR * step:
            return True
    # A path may well start from a bare 0, unless its other whole values end in ".0". Noise does not.
    padded = any(cell[-2:] in (".0", ",0") for cell in cells)
    return counted and pointed and (padded or step > _RESTLESS * spread)
