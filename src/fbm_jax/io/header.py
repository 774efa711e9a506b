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
_UNIT = re.compile(
    r"(?i)[-%°]|deg\w*|°[cfk]|[kcmµun]?(m|g|s|w|v|pa|l)[23²³]?|hpa|mb(ar)?|k|ft|mi|nmi|kts?|pp[mb]|psu|rad"
    r"|yr|mo|dy|hr|mn|min|sec|utc|\w+/\w+"
)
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
    return sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells) / 2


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
    full = list[Row]()
    for row in reversed(block):
        if dialect.fits(row.cells) and any(row.cells[1:]):
            full.insert(0, row)
        elif _ends_header(row, full):  # a line of a legend further up may be as wide by chance
            break
    details = [i for i, (_, cells) in enumerate(full[:-1]) if cells[0].endswith(":") or has_value(cells[1:])]
    # A row that names the time column is the header, whatever headings stand above it.
    timed = [i for i, (_, cells) in enumerate(full) if i not in details and any(map(is_time_name, cells))]
    return full[timed[0] if timed else max(details, default=-1) + 1 :]


def _ends_header(row: Row, below: list[Row]) -> bool:
    """Return whether a row of another width lies above the header, given the full rows below it."""
    has_names = any(not (_is_units(cells) or _has_unit_words(cells)) for _, cells in below)
    return has_names and not _is_units(row.cells)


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
