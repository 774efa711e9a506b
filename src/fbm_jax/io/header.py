"""The columns' names, from the lines above the data."""

import re

from fbm_jax.errors import InputError
from fbm_jax.io.cells import has_value, trimmed
from fbm_jax.io.columns import is_time_name
from fbm_jax.io.dialect import Dialect
from fbm_jax.io.lines import WHITESPACE
from fbm_jax.io.log import Log
from fbm_jax.io.rows import Row

_MOST_LINES = 200
_UNITS = r"[kcmµu]?m[23²³]?|[km]?g|m?s|sec|K|ft|n?mi|kts?|[hk]?Pa|mb(ar)?|pp[mb]|psu|rad|kW|mV|%|-|(deg|°)\w*"
_UNIT = re.compile(rf"({_UNITS})(/({_UNITS}|h))?")
_TIME_UNITS = ("yr", "mo", "dy", "hr", "mn")  # these are names as often as units
_SPOILED_VALUE = re.compile(r"^\W*\d+[.,]\d|\d\W\d+$|\s(?!(1[89]|20)\d\d$)\d\d+$")  # but not "flow 2020"


def column_names(dialect: Dialect, above: range, log: Log) -> tuple[list[str], int | None]:
    """Return the names and the position of their line, and say which lines were passed over."""
    lines, width = dialect.lines, dialect.width
    above = above[-_MOST_LINES:]
    block = _last_block(dialect, above)
    rows = _header_rows(dialect, block, log)
    unused = [i for i in above if not (dialect.comments[i] or dialect.blank[i] or i in dict(rows))]
    if unused:
        above_header = rows and unused[-1] < rows[0].position
        might_be_data = not above_header and has_value(dialect.split(lines[unused[-1]]))
        log.add(lines.left_out(unused, "a title or details"), doubtful=might_be_data)
    if not rows:
        return [f"column_{j + 1}" for j in range(width)], None
    names, *lower = ([*cells, *[""] * width][:width] for _, cells in rows)
    if lower:
        first, last = lines.number(rows[0].position), lines.number(rows[-1].position)
        might_be_data = any(has_value(cells, _SPOILED_VALUE.match) for cells in lower)
        log.add(f"Lines {first} to {last} were read as the header.", doubtful=might_be_data)
        if not any(block[-1].cells[1:]) and not dialect.comments[block[-1].position]:  # yfinance's third row
            names[0] = block[-1].cells[0]
    for cells in lower:
        if len(set(names[: dialect.used])) < dialect.used:
            names[1:] = [f"{name} {below}".strip() for name, below in zip(names[1:], cells[1:], strict=True)]
    names[0] = names[0].removeprefix("*") or "index"  # some formats mark the header so
    if lower and _is_units(lower[-1]):
        log.units = {
            name: cell.strip("()[]")
            for name, cell in zip(names, lower[-1], strict=True)
            if cell[:1] in "([" and cell
        }
    return [name or f"column_{j + 1}" for j, name in enumerate(names)], rows[0].position


def _header_rows(dialect: Dialect, block: list[Row], log: Log) -> list[Row]:
    """Return the header's rows. The first has the names, and the others have units or further parts."""
    plain = [row for row in block if not dialect.comments[row.position]]
    comments = [row for row in block if dialect.comments[row.position] and not _is_units(row.cells)]
    if comments[1:] and _has_unit_words(comments[-1].cells) and dialect.fits(comments[-2].cells):
        comments.pop()
    rows = _full_rows(dialect, plain, log)
    commented = _full_rows(dialect, comments[-1:], log)
    if commented and (not rows or _comment_is_header(commented[0], rows[0])):
        return commented
    if not rows and plain and len(trimmed(plain[-1].cells)) == dialect.width - 1:
        return [Row(plain[-1].position, ["", *plain[-1].cells])]  # R leaves out the name of its row labels
    return rows


def _comment_is_header(comment: Row, plain: Row) -> bool:
    """Return whether a comment is the header, and a plain row only its title or its units."""
    comment_words, plain_words = (len(re.findall(r"\w+", " ".join(cells))) for _, cells in (comment, plain))
    is_title = plain.position < comment.position and (comment_words <= plain_words or has_value(plain.cells))
    return is_title or _is_units(plain.cells)


def _is_units(cells: list[str]) -> bool:
    return all(re.match(r"[(\[]|[-=_]*$", cell) for cell in cells)


def _has_unit_words(cells: list[str]) -> bool:
    others = [cell for cell in cells if cell not in _TIME_UNITS]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in others) > len(others) / 2


def _last_block(dialect: Dialect, above: range) -> list[Row]:
    """Return the rows between the last blank line and the data. A comment without values may be a header."""
    block: list[Row] = []
    for position in reversed(above):
        line = dialect.lines[position]
        is_comment = dialect.comments[position]
        marks = "#%!/ " if dialect.separator == WHITESPACE else "#!/ "
        cells = dialect.split(line.lstrip(marks) if is_comment else line)
        if any(cells) and not (is_comment and has_value(cells)):
            block.insert(0, Row(position, cells))
        elif block and not is_comment:
            break
    return block


def _full_rows(dialect: Dialect, block: list[Row], log: Log) -> list[Row]:
    """Return the rows that are as wide as the data, from the one with the names on."""
    if dialect.used == 1 and all(len(trimmed(cells)) == 1 or dialect.width == 1 for _, cells in block):
        return _single_name(dialect, block, log)
    full = _below_legend(
        [row for row in block if not _is_units(row.cells) or dialect.fits(row.cells)], dialect
    )
    details = [i for i, (_, cells) in enumerate(full[:-1]) if cells[0].endswith(":") or has_value(cells[1:])]
    # A row that names the time column is the header, whatever headings stand above it.
    timed = [i for i, (_, cells) in enumerate(full) if i not in details and any(map(is_time_name, cells))]
    return full[timed[0] if timed else max(details, default=-1) + 1 :]


def _below_legend(block: list[Row], dialect: Dialect) -> list[Row]:
    """Return the rows that are as wide as the data, less those of a legend that are so by chance.

    A row of another width ends a legend, if the rows below it could be the names and none above names a time.
    """
    is_full = [dialect.fits(cells) and any(cells[1:]) for _, cells in block]
    full = [row for row, fits in zip(block, is_full, strict=True) if fits]
    for end in (row.position for row, fits in zip(block[::-1], is_full[::-1], strict=True) if not fits):
        below = [row for row in full if row.position > end]
        above = full[: len(full) - len(below)]
        if any(_could_be_names(cells) for _, cells in below):
            return full if any(is_time_name(cells[0]) for _, cells in above) else below
    return full


def _could_be_names(cells: list[str]) -> bool:
    names = trimmed(cells)
    return len(set(names)) == len(names) and not (_is_units(names) or _has_unit_words(names))


def _single_name(dialect: Dialect, block: list[Row], log: Log) -> list[Row]:
    """Return the header of a text with one column: the last row, or the last two if one gives the unit."""
    if len(block) < 2:
        return block
    line = dialect.lines.number(block[-1].position)
    last = block[-1].cells[0]
    if _SPOILED_VALUE.search(last) and not _is_units([last]):
        raise InputError(f"Line {line}: {last!r} is not a number. Correct it, or leave the cell empty.")
    log.notes.append(f"The lines above line {line + 1} were read as a title and a header, not as data.")
    return block[-2:] if _is_units([last]) else block[-1:]
