"""Cells as dates, months and times of day."""

import datetime
import re
from collections.abc import Callable, Set
from itertools import takewhile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError
from fbm_jax.io.threads import in_threads

_MONTHS = (  # in English, German, French and Spanish; the first three letters or more will do
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTH_NUMBERS = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_MONTH, _DAY = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})\.?", r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR, _ANY_YEAR = r"(?P<year>\d{4})", r"'?(?P<year>\d{4}|\d\d)"
_NUMERIC = rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark){_ANY_YEAR}"
_FISCAL = rf"(?:fy ?)?{_YEAR}[-/–](?P<next>\d{{4}}|\d\d)"
_DAYS = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?{form}", re.I)
    for form in (
        rf"{_YEAR}[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
        _NUMERIC,
        rf"{_YEAR}(?:[-/年]|[- :]?m)(?P<month>\d\d?)月?",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[- :/]?q(?P<quarter>[1-4])",
        rf"(?=q|\dq)q?(?P<quarter>[1-4])q?[- /]?{_ANY_YEAR}",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
        rf"{_MONTH}[- /]?{_ANY_YEAR}",
        rf"{_DAY}[- /]?{_MONTH},?[- /]?{_ANY_YEAR}",
        rf"{_MONTH}[- /]{{0,2}}{_DAY},?[- /]{_ANY_YEAR}",
        rf"{_YEAR}[- /]{_MONTH}(?:[- /]{_DAY})?",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",  # alone, this is a number
        rf"fy ?{_ANY_YEAR}",
        _FISCAL,
    )
]
_CLOCK = re.compile(
    r"[T,_: ]*(?P<hour>\d\d?)(?:(?<=T\d\d)|:)(?P<minute>[0-5]\d)"
    r"(?::?(?P<second>[0-6]\d(?:[.,]\d+)?))? ?(?P<half>[AaPp][Mm])? ?"
    r"(?!(?<= )[-+]\d\d?$)"  # that is a number in the next cell
    r"(?P<zone>[Zz]|[A-Z]{2,5})?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_LONGEST = 60  # characters
_CLOCK_START = r"(?:[T_]|,? +)\d\d?:\d\d|T\d{4}|:\d\d:\d\d:\d\d"
_YEAR_LAST = r"( \d\d:\d\d:.*)( \d{4})$"  # as in Mon Jan 13 10:00:00 2020
# Hours ahead of UTC. A name that is not here will do if it is the only one.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONES |= {"JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}


def _fields(day: str) -> dict[str, str] | None:
    return next((match.groupdict("") for form in _DAYS if (match := form.fullmatch(day))), None)


def is_date(cell: str) -> bool:
    """Return whether a cell is spelled like a date."""
    if len(cell) > _LONGEST or not re.search(r"\d\d", cell):
        return False
    cell = re.sub(_YEAR_LAST, r"\2\1", cell)
    cut = clock.start() if (clock := re.search(_CLOCK_START, cell)) else len(cell)
    return not cell.isdigit() and _fields(cell[:cut]) is not None and (not clock or is_clock(cell[cut:]))


def is_clock(cell: str) -> bool:
    """Return whether a cell is a time of day."""
    return bool(_CLOCK.fullmatch(cell))


def month_of(cell: str) -> int | None:
    """Return the month that Mar or M03 names, or that Q2 begins with."""
    if match := re.fullmatch(r"(?i)(m|q|qtr) ?(\d\d?)", cell):
        return int(match[2]) if match[1] in "mM" else 3 * int(match[2]) - 2
    return _MONTH_NUMBERS.get(cell.casefold().rstrip("."))


def iso_type(cell: str) -> pa.DataType | None:
    """Return the type as which Arrow's parser reads dates like this one, if it does."""
    if match := re.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[-+]\d\d:?\d*)?)?", cell):
        return pa.timestamp("us", "UTC" if match[4] else None)
    return None


def parse_dates(column: pd.Series, dayfirst: bool | None, remarks: list[str]) -> np.ndarray:
    """Return the dates in UTC, with NaT for a cell that is none."""
    cells = _cells(column)
    if re.search(_YEAR_LAST, str(column.iloc[0])):
        cells = pc.replace_substring_regex(cells, _YEAR_LAST, r"\2\1")
    # Days and times of day each repeat, so only the distinct ones are read.
    days, clocks = map(pa.chunked_array, zip(*in_threads(_split_at_clock, cells.chunks), strict=True))
    dates = _by_distinct(days, lambda some: _days(column.name, some, dayfirst, remarks).astype("M8[us]"))
    return dates + _by_distinct(clocks, lambda some: durations(_clocks(some)))


def _cells(column: pd.Series) -> pa.ChunkedArray:
    cells = pa.array(column if isinstance(column.dtype, pd.ArrowDtype) else column.astype("string"))
    return pa.chunked_array([one for one in getattr(cells, "chunks", [cells]) if len(one)])


def _split_at_clock(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Cut each cell before its time of day."""
    cells = pc.fill_null(cells, "").cast(pa.string())
    _, offsets, content = cells.buffers()
    edges = np.frombuffer(offsets, np.int32)[cells.offset :][: len(cells) + 1].repeat(2)[1:]
    cuts = pc.find_substring_regex(cells, _CLOCK_START).to_numpy()
    edges[1::2] = np.where(cuts < 0, edges[1::2], edges[:-1:2] + cuts)
    both = pa.StringArray.from_buffers(len(edges) - 1, pa.py_buffer(edges), content)
    return both.take(np.arange(0, len(both), 2)), both.take(np.arange(1, len(both), 2))


def parse_clocks(column: pd.Series) -> Floats:
    """Return times of day in seconds after midnight UTC, with NaN for a cell that is none."""
    return _by_distinct(pc.fill_null(_cells(column), "?"), _clocks)


def _clocks(cells: list[str]) -> Floats:
    unknown = set[str]()
    seconds = np.array([_seconds(cell, unknown) if cell else 0.0 for cell in cells])
    if len(unknown) > 1:
        raise InputError(f"The time zones {' and '.join(sorted(unknown))} are unknown. Give their offsets.")
    return seconds


def durations(seconds: Floats) -> np.ndarray:
    """Return seconds as NumPy's durations, in nanoseconds only if they need that."""
    nanoseconds = np.round(seconds * 1e9)
    if (nanoseconds % 1000 > 0).any():
        return nanoseconds.astype("m8[ns]")
    return (nanoseconds / 1000).astype("m8[us]")


def _by_distinct(cells: pa.ChunkedArray, read: Callable[[list[str]], np.ndarray]) -> np.ndarray:
    coded = pc.dictionary_encode(cells).combine_chunks()
    return read(coded.dictionary.to_pylist())[coded.indices.to_numpy()]


def _seconds(cell: str, unknown_zones: set[str]) -> float:
    if not (match := _CLOCK.fullmatch(cell)):
        return np.nan
    hour = int(match["hour"])
    zone = (match["zone"] or "Z").upper()
    hour = hour % 12 + 12 * (match["half"].lower() == "pm") if match["half"] else hour
    ahead = 60 * _ZONES.get(zone, 0)
    if match["sign"]:
        ahead = int(f"{match['sign']}1") * (60 * int(match["hours"]) + int(match["minutes"] or 0))
    elif zone not in _ZONES:
        unknown_zones.add(zone)
    return 60 * (60 * hour + int(match["minute"]) - ahead) + float((match["second"] or "0").replace(",", "."))


def _days(name: object, cells: list[str], dayfirst: bool | None, remarks: list[str]) -> np.ndarray:
    spans = (re.fullmatch(_FISCAL, cell, re.I) for cell in cells)
    if len(cells) > 1 and all(span and (int(span["next"]) - int(span["year"])) % 100 == 1 for span in spans):
        remarks.append(f"Column {name} was read as fiscal years, each dated 1 January of its first year.")
        cells = [re.sub(_FISCAL, r"FY\g<year>", cell, flags=re.I) for cell in cells]
    if dayfirst is None and (found := [match for cell in cells if (match := _DAYS[1].fullmatch(cell))]):
        dayfirst = _day_comes_first(name, found)
        leading = "day" if dayfirst else "month"
        remarks.append(f"The dates in column {name} were read with the {leading} first.")
    years = (fields["year"] for fields in map(_fields, cells) if fields)
    first = first_year({int(year) for year in takewhile(lambda year: len(year) == 2, years)})
    return np.array([_day(cell, bool(dayfirst), first) for cell in cells], dtype="M8[D]")


def first_year(short: Set[int]) -> int:
    """Return where the century of some two-digit years begins: in 1950, unless they run across that."""
    first = 50
    while len(short) < 100 and {first % 100, (first - 1) % 100} <= short:
        first -= 1
    return 1900 + first


def _day(cell: str, dayfirst: bool, first: int) -> str:
    """Return a day as ISO writes it."""
    if (fields := _fields(cell)) is None or "next" in fields:
        return "NaT"
    year = int(fields["year"])
    year = year if len(fields["year"]) == 4 else first + (year - first) % 100
    month = _MONTH_NUMBERS.get(fields.get("name", "").lower(), 3 * int(fields.get("quarter", 1)) - 2)
    month, day = int(fields.get("month", month)), int(fields.get("day") or 1)
    if "first" in fields:
        pair = int(fields["first"]), int(fields["second"])
        day, month = pair if dayfirst else pair[::-1]
    try:
        if "week" in fields:
            return datetime.date.fromisocalendar(year, int(fields["week"]), 1).isoformat()
        return datetime.date(year, month, day).isoformat()
    except ValueError:
        return "NaT"


def _day_comes_first(name: object, matches: list[re.Match[str]]) -> bool:
    pairs = [(int(match["first"]), int(match["second"]), match[0]) for match in matches]
    if any(first > 12 for first, _, _ in pairs):
        return True
    if any(second > 12 for _, second, _ in pairs):
        return False
    example = next((cell for first, second, cell in pairs if first != second), None)
    if example is None or matches[0]["mark"] == ".":
        return True
    raise InputError(
        f"It is unclear whether dates such as {example} in column {name} have the day or the month first. "
        "Say which with dayfirst (--day-first or --month-first)."
    )
