"""Columns of text cells to numbers and dates."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError

MISSING = frozenset(
    [
        "",
        ".",
        "..",
        "-",
        "--",
        "—",
        "–",
        "?",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "#na",
        "<na>",
        "nan",
        "-nan",
        "null",
        "none",
    ]
)
EXACT_WHOLE = 2**53  # from here on, floats skip whole numbers
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽¢]|USD|EUR|GBP|JPY|CHF|kr\.?|zł|%)"
_ORNAMENT = re.compile(rf"^([-+(]?)\s*{_CURRENCY}\s*|\s*{_CURRENCY}(?=\)?$)|^'")
_SPACES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "−": "-", "–": "-"})


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    return re.compile(
        rf"[-+]?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.I | re.A
    )


_NUMBER = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:Z|UTC|GMT|[-+]\d\d:?\d\d))?"
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)(.*)")
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)"
    r"|\d{4}[-/m]\d\d?|\d\d?/\d{4}|\d{4}[- ]?q[1-4]"
    rf"|(?:\d\d?(?:st|nd|rd|th|\.)?[- /]?)?{_MONTH}[- /]?(?:\d\d?(?:st|nd|rd|th)?,? )?(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[- ]{_MONTH}(?:[- ]\d\d?)?)"
    rf"(?:(?:T|,? ){_CLOCK})?",
    re.I | re.A,
)


def _bare(cell: str) -> str:
    """Return a cell without its currency sign, and with an accountant's brackets as a minus."""
    cell = _ORNAMENT.sub(lambda match: match[1] or "", cell.translate(_SPACES))
    return f"-{cell[1:-1]}" if cell[:1] == "(" and cell[-1:] == ")" else cell


def is_missing(cell: str) -> bool:
    """Return whether a cell marks a missing value."""
    return cell.lower() in MISSING or cell == "ø"  # that is TrackMate's, while Ø names a mean or a diameter


def is_number(cell: str) -> bool:
    """Return whether a cell is a number under either decimal mark."""
    bare = _bare(cell)
    return any(pattern.fullmatch(bare) for pattern in _NUMBER.values())


def is_date(cell: str) -> bool:
    """Return whether a cell is spelled like a date."""
    return bool(_DATE.fullmatch(cell))


def is_clock(cell: str) -> bool:
    """Return whether a cell is a time of day."""
    return bool(re.fullmatch(_CLOCK, cell, re.I))


def is_word(cell: str) -> bool:
    """Return whether a cell is text that is no value."""
    return not (is_missing(cell) or is_number(cell) or is_date(cell))


def plain_numbers(cells: Sequence[str]) -> Floats | None:
    """Return a column that needs no tidying as floats, quickly, and otherwise None."""
    try:
        values = np.array([float(cell) if cell else np.nan for cell in cells])
    except ValueError:
        return None
    return None if "_" in "".join(cells) else values


def decimal_marks(cells: Sequence[str]) -> tuple[set[str], str | None]:
    """Return the decimal mark if a cell proves it, and a cell that could be read both ways."""
    proven, doubtful = set(), None
    for cell in cells:
        if "," in cell or "." in cell:
            bare = _bare(cell)
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(bare)]
            if len(fits) == 1:
                proven.add(fits[0])
                break
            doubtful = doubtful or (cell if fits else None)
    return proven, doubtful


def numbers(name: str, cells: Sequence[str], lines: Sequence[int], decimal: str) -> Floats:
    """Return a column as floats, or name the line of the first cell that is not one."""
    if decimal == "." and (values := plain_numbers(cells)) is not None:
        return values
    tidy = str.maketrans({" ": "", "'": "", ",": "", ".": ""} | {decimal: "."})
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if is_missing(cell):
            continue
        if not _NUMBER[decimal].fullmatch(bare := _bare(cell)):
            cause = (
                f"does not use {decimal!r} as its decimal mark, as the rest do"
                if is_number(cell)
                else "is not a number"
            )
            raise InputError(
                f"Line {lines[i]}: {cell!r} in column {name} {cause}. Correct it, or leave the cell empty."
            )
        values[i] = float(bare.translate(tidy))
    return values


def survive_as_numbers(cells: Sequence[str], decimal: str) -> bool:
    """Return whether ids can be read as numbers, and still be told apart and recognised."""
    distinct = [cell for cell in set(cells) if not is_missing(cell)]
    if not all(_NUMBER[decimal].fullmatch(cell) and not re.match(r"-?0\d", cell) for cell in distinct):
        return False
    values = numbers("", distinct, [], decimal)
    padded = any(cell.endswith("0") for cell, value in zip(distinct, values, strict=True) if value % 1)
    return len(set(values)) == len(distinct) and bool((abs(values) < EXACT_WHOLE).all()) and not padded


def dates(name: str, cells: Sequence[str], lines: Sequence[int], dayfirst: bool | None) -> pd.DatetimeIndex:
    """Return a column as a DatetimeIndex, or name the line of the first cell that is no date."""
    matches = [_DAY_AND_MONTH.fullmatch(cell) for cell in cells]
    if found := [match for match in matches if match]:
        dayfirst = _day_comes_first(name, found) if dayfirst is None else dayfirst
    spelled = [
        _iso(match, bool(dayfirst)) if match else cell for match, cell in zip(matches, cells, strict=True)
    ]
    spelled = [_respelled(cell) for cell in spelled]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the slower parser that unusual spellings need
        parsed = pd.to_datetime(spelled, format="ISO8601", errors="coerce", utc=True)
        if parsed.hasnans:
            # A lenient parser would swap the fields of an ISO date whose month is out of range.
            lenient = [
                cell if is_date(cell) and not re.fullmatch(r"\d{4}-(1[3-9]|[2-9]\d)\D.*", cell) else ""
                for cell in spelled
            ]
            parsed = pd.to_datetime(lenient, format="mixed", errors="coerce", utc=True)
    if parsed.hasnans:
        row = int(parsed.isna().argmax())
        raise InputError(
            f"Line {lines[row]}: {cells[row]!r} in column {name} is not a date. Correct it or remove the row."
        )
    return parsed.tz_convert(None).rename(name)


def _respelled(cell: str) -> str:
    """Return 2024M03, Mar-24 and 2024Q1 in forms that pandas reads."""
    cell = re.sub(r"(?i)^(\d{4})(?:m(?=\d))", r"\1-", cell)
    cell = re.sub(r"(?i)^([a-z]{3})[- ](\d\d)$", lambda m: f"{m[1]} {_year(m[2])}", cell)
    return re.sub(r"(?i)^(\d{4})[- ]?q(\d)$", lambda m: f"{m[1]}-{3 * int(m[2]) - 2:02}", cell)


def _day_comes_first(name: str, matches: list[re.Match[str]]) -> bool:
    if any(int(match[1]) > 12 for match in matches):
        return True
    if any(int(match[3]) > 12 for match in matches):
        return False
    if matches[0][2] == "." or all(int(match[1]) == int(match[3]) for match in matches):
        return True
    example = next(match[0] for match in matches if int(match[1]) != int(match[3]))
    raise InputError(
        f"It is unclear whether dates such as {example} in column {name} have the day or the month first. "
        "Say which with dayfirst (--day-first or --month-first)."
    )


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else int(digits) + (2000 if int(digits) < 50 else 1900)


def _iso(match: re.Match[str], dayfirst: bool) -> str:
    day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
    return f"{_year(match[4]):04}-{int(month):02}-{int(day):02}{match[5].lstrip(',')}"
