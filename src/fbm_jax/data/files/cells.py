"""Bytes to rows of text cells."""

import codecs
import csv
import io
import re
from collections import Counter
from typing import NamedTuple

from fbm_jax.data.files.values import is_date, is_number, is_word
from fbm_jax.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_LINES = 400
_COLOUR = re.compile(r"\b[a-z]=\w+(?:;[a-z]=\w+)+")  # TrackMate's r=255;g=0;b=0 is one cell
WHITESPACE, ONE_COLUMN = " ", "\0"


class Row(NamedTuple):
    """A row's line number in the file, and its cells."""

    line: int
    cells: list[str]


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text with plain line ends."""
    head = raw[:4096]
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"The file is not valid {encoding} text. Save it as UTF-8.") from None
        text = raw.decode("cp1252", errors="replace")
        notes.append(
            "The file is not UTF-8, so it was read as Windows-1252. If names look wrong, give its encoding."
        )
    if "\0" in text:
        raise InputError(
            "The file is not text. The readable formats are CSV, TSV, plain text, .npy, Parquet and .xlsx."
        )
    return re.sub("\r*\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def split(text: str, separator: str | None, decimal: str | None) -> tuple[list[Row], str]:
    """Return the rows, and the separator that was found."""
    if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's own first line
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    separator = separator or _separator(text, decimal)
    return _rows(text, separator), separator


def _rows(text: str, separator: str) -> list[Row]:
    if separator == WHITESPACE:
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$|^[ \t]*#[ \t]+(?=\S)", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if reader.line_num > line + 10:
                raise csv.Error
            rows.append(Row(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"Line {line} opens a quotation mark that is never closed, or is far too long."
        ) from None
    return rows


def _separator(text: str, decimal: str | None) -> str:
    sample = text[:2_000_000].split("\n")[:_SAMPLE_LINES]
    lines = [_COLOUR.sub("text", line) for line in sample if line.strip()]
    body = [line for line in lines if re.search(r"\d", line)] or lines
    body = body[len(body) // 3 :]  # past any title

    def cut(line: str, separator: str) -> list[str]:
        return next(iter(_rows(line, separator)), Row(0, [])).cells

    for separator in ("\t", ";", "|", ",", WHITESPACE):
        rows = [cut(line, separator) for line in body]
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        if width < 2:
            continue
        if separator == "," and _has_decimal_commas_between_spaces(body):
            continue
        whole = [" ".join(cut(line, ONE_COLUMN)) for line in body]
        single = all(is_number(cell) or is_date(cell) or not re.search(r"\d", cell) for cell in whole)
        if separator not in ", " or not single:
            return separator
        # Each line could be one value, such as 1,5 or 1 234. Only a header can tell.
        header = [
            line for line in lines[: len(lines) - len(body) + 1] if all(map(is_word, cut(line, separator)))
        ]
        header_width = len(cut(header[-1], separator)) if header else None
        if header_width == width and separator == ",":
            return separator
        header_disagrees = header_width not in (None, width)
        commas_group_digits = separator == "," and any("." in cell for cell in whole)
        uneven = len(set(map(len, rows))) > 1 or not all(map(is_number, rows[0]))
        if header_disagrees or decimal or commas_group_digits or uneven:
            return ONE_COLUMN
        raise InputError(
            f"It is unclear whether a line such as {body[0].strip()!r} holds one number or {width}. "
            "Give the separator if it holds several, or the decimal mark if it holds one."
        )
    return ONE_COLUMN


def _has_decimal_commas_between_spaces(lines: list[str]) -> bool:
    return any(re.search(r"\d,\d+ +[-+]?\d+,\d", line) for line in lines) and ", " not in lines[0]
