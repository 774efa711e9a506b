"""Texts that hold several tables, one below the other."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fbm_jax.errors import InputError
from fbm_jax.io.across import time_of, times_in
from fbm_jax.io.cells import has_value, is_value, trimmed
from fbm_jax.io.dialect import Dialect
from fbm_jax.io.lines import WHITESPACE, TextLines
from fbm_jax.io.log import Log
from fbm_jax.io.options import ReadOptions

_MOST_BLOCKS = 2000  # a text with more blank lines has them for another reason
_MOST_HEADING = 12  # lines
_FEWEST_ROWS = 2
_FEWEST_LEADING = 5  # rows; fewer above another table are its details, such as a station's position
_MOST_NAMED = 5


class _Table(NamedTuple):
    """The lines of a table.

    Attributes:
        start: The position of its first line, which may be a title.
        title: That title, if it has one.
        header: The cells of its header, if it has one.
        data: The positions from its first row to its last.
        first: The cells of its first row.
    """

    start: int
    title: str
    header: list[str]
    data: range
    first: list[str]


def chosen_table(lines: TextLines, options: ReadOptions, log: Log) -> tuple[TextLines, ReadOptions]:
    """Return the lines up to the end of the table to read, and options that skip to its start."""
    tables = _tables(lines, options)
    count = max(len(tables), 1)
    if (number := options.table or 1) > count:
        raise InputError(f"table is {number}, but the file has only {count}.")
    if count == 1:
        return lines, options
    if options.table is None:
        named = (
            f"{i} ({one.title[:40]!r}, from line {lines.number(one.start)})"
            if one.title
            else f"{i} (from line {lines.number(one.start)})"
            for i, one in enumerate(tables[1 : 1 + _MOST_NAMED], 2)
        )
        log.notes.append(
            f"The file has {count} tables, and the first was read. The others: {', '.join(named)}"
            f"{', …' if count > _MOST_NAMED + 1 else ''}. For the second, use table=2."
        )
    stop = tables[number].start if number < count else len(lines)
    return lines.until(stop), replace(options, skip=tables[number - 1].start if number > 1 else options.skip)


def _tables(lines: TextLines, options: ReadOptions) -> list[_Table]:
    """Return the tables of a text. A new one has a header below a blank line."""
    blank = lines.matching(r"^[ \t,;|]*\n", "\n \t,;|")
    blank[: options.skip] = True
    blocks = np.flatnonzero(np.diff(~blank, prepend=False, append=False)).reshape(-1, 2)
    if not 1 < len(blocks) <= _MOST_BLOCKS:
        return []
    dialect = Dialect(lines, options, Log())
    tables = list[_Table]()
    heading = list[int]()  # a title may stand in a block of its own
    for start, stop in blocks.tolist():
        filled = (i for i in range(start, stop) if not dialect.comments[i])
        row = None
        for position in filled:
            if _is_row(dialect, cells := dialect.split(lines[position])):
                row = position, cells
                break
            heading.append(position)
            if len(heading) > _MOST_HEADING and tables:
                break
        if row is None:
            continue
        found = _under(dialect, heading, range(row[0], stop), row[1])
        heading = []
        if tables and not _is_new(found, tables[-1], options):
            tables[-1] = tables[-1]._replace(data=range(tables[-1].data.start, stop))
        else:
            tables.append(found)
    while len(tables) > 1 and _are_details(tables[0], tables[1]):
        del tables[0]
    return tables


def _is_row(dialect: Dialect, cells: list[str]) -> bool:
    """Tell a row of data from a title or a header."""
    if not has_value(cells) or times_in(cells):
        return False
    words = sum(map(dialect.is_word, cells[:20]))
    return dialect.separator != WHITESPACE or is_value(cells[0]) or words <= len(cells[:20]) / 2


def _under(dialect: Dialect, heading: list[int], data: range, first: list[str]) -> _Table:
    """Return the table whose data lie under some lines without values."""
    rows = [trimmed(dialect.split(dialect.lines[i])) for i in heading]
    width = len(trimmed(first))

    def names_columns(cells: list[str]) -> bool:
        has_words = any(map(dialect.is_word, cells[1:20])) or bool(times_in(cells))  # unlike a row of NA
        return has_words and abs(len(cells) - width) <= 1 + width // 2

    has_names = list(map(names_columns, rows))
    if not any(has_names[-2:]):
        return _Table(data.start, "", [], data, first)
    header = len(rows) - 1
    while not has_names[header] or (header and has_names[header - 1] and len(rows[header - 1]) == width):
        header -= 1
    title = " ".join(rows[header - 1]) if header else ""
    return _Table(heading[max(header - 1, 0)], title, rows[header], data, first)


def _is_new(found: _Table, before: _Table, options: ReadOptions) -> bool:
    """Tell a new table from the next page of one, or the next station of a long one."""
    if not found.header or len(found.data) < _FEWEST_ROWS:
        return False
    if found.header != before.header or found.title:
        return True
    if options.id_columns(found.header) or not all(map(is_value, filter(None, before.first))):
        return False
    ours, theirs = found.first[0], before.first[0]
    years_follow_dates = _is_year(ours) and time_of(theirs) is not None and not _is_year(theirs)
    return ours == theirs or years_follow_dates


def _is_year(cell: str) -> bool:
    return len(cell) == 4 and time_of(cell) is not None


def _are_details(table: _Table, following: _Table) -> bool:
    """Return whether the first rows with values only describe the table that follows.

    A table of data has times, or has several columns and is the longer.
    """
    has_times = time_of(table.first[0]) is not None or bool(times_in(table.header))
    if has_times and len(table.data) >= _FEWEST_LEADING:
        return False
    has_columns = is_value(table.first[0]) or len(trimmed(table.first)) > 2
    return not (has_columns and len(table.data) >= max(len(following.data), _FEWEST_LEADING))
