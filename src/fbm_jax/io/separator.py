"""The character between a text's cells."""

import re
from collections import Counter
from collections.abc import Iterable

from fbm_jax.errors import InputError
from fbm_jax.io.cells import is_counter, is_value, some_with_digits
from fbm_jax.io.lines import ONE_COLUMN, WHITESPACE, split
from fbm_jax.io.log import Log
from fbm_jax.io.values import is_gap, is_number

_COLOUR = re.compile(r"\b[a-z]=\w+(?:;[a-z]=\w+)+")  # TrackMate's r=255;g=0;b=0 is one cell


def find_separator(sample: list[str], top: Iterable[str], decimal: str | None, log: Log) -> str:
    """Return the separator, given a sample of lines with digits and the `top` lines of the text."""
    sample = [_COLOUR.sub("text", line) for line in sample]
    bare = [line for line in sample if not re.search(r"[^\W\d]{4}", line)]  # without prose
    body = bare if len(bare) > len(sample) / 2 else sample
    body = body[len(body) // 3 :]  # past any title
    for separator in ("\t", ";", "|", ",", WHITESPACE) if body else ():
        rows = [split(line, separator) for line in body]
        width = Counter(map(len, rows)).most_common(1)[0][0]
        if width < 2 or (separator == "," and _commas_lie_within_numbers(body)):
            continue
        if separator not in ", " or not all(map(_is_one_value, body)):
            return separator
        # Each line could be one value, such as 1,5 or 1 234. A header can tell, or a column that counts.
        header = _header(top, separator)
        header_width = len(split(header, separator)) if header else None
        has_counter = len(rows) > 4 and is_counter([row[0] for row in rows])
        in_thousands = separator == WHITESPACE or any("." in line for line in body)
        if has_counter and (in_thousands or header.startswith(("#", "%"))):
            return separator
        if header_width == width and separator == ",":
            return separator
        uneven = len(set(map(len, rows))) > 1 or not all(map(is_number, rows[0]))
        if header_width not in (None, width) or decimal or (separator == "," and in_thousands) or uneven:
            log.remarks.append(f"A line such as {body[0].strip()!r} was read as one value.")
            return ONE_COLUMN
        raise InputError(
            f"It is unclear whether a line such as {body[0].strip()!r} holds one number or {width}. "
            "Give the separator (--sep) if it holds several, or the decimal mark (--decimal) if one."
        )
    return ONE_COLUMN


def _is_one_value(line: str) -> bool:
    return is_value(" ".join(split(line, ONE_COLUMN)))


def _header(top: Iterable[str], separator: str) -> str:
    """Return the last line above the values that has only words, or stands over an index."""
    found = ""
    for line in top:
        cells = split(line, separator)
        if any(cells) and (not cells[0] or not any(is_gap(cell) or is_value(cell) for cell in cells)):
            found = line
        elif _is_one_value(line):
            break
    return found


def _commas_lie_within_numbers(lines: list[str]) -> bool:
    """Return whether spaces split lines such as "1,5 2,5" into values, while commas do not."""

    def are_values(line: str, separator: str) -> list[bool]:
        return [is_value(cell) for cell in some_with_digits(split(line, separator))]

    spaced = (are_values(line, WHITESPACE) for line in lines if "," in line)
    return all(sum(found) > max(1, len(found) - 2) for found in spaced) and any(
        " " in line and ", " not in line and not all(are_values(line, ",")) for line in lines
    )
