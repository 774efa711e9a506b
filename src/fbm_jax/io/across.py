"""Tables in which each row is a series, under a header of years, quarters, months or dates."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from fbm_jax.errors import InputError
from fbm_jax.io.cells import is_value, trimmed
from fbm_jax.io.columns import is_time_name
from fbm_jax.io.dates import is_clock, is_date, month_of
from fbm_jax.io.log import Log
from fbm_jax.io.options import ReadOptions
from fbm_jax.io.rows import Rows
from fbm_jax.io.values import is_gap, number
from fbm_jax.series.clock.order import RowNamer
from fbm_jax.series.clock.stamps import YEARS, unpacked_dates
from fbm_jax.series.frames import Stray

_FEWEST_TIMES = 5
_MOST_LINES = 200  # above the header
_FIRST_YEAR = 1500  # lower numbers are more often those of sensors
_LONGEST_STEP = 10  # years; numbers further apart are data
_YEAR = re.compile(r"(?:[XYF]|YR)?(\d{4})(?:\.0| \[YR\d{4}\])?")  # as R, the FAO and the World Bank have it
_COUNTED = re.compile(r"(?i)\d\d?[-/.]\d\d?\.?|(w|wk|week|day|month|hour|period)[ _]?\d+")
_MOST_ALIKE = 0.1  # of the rows, whose labels another has too
_FLAGGED = re.compile(r"(\S+) +[a-z]{1,3}")  # Eurostat marks a provisional value as "21.5 p"


def times_in(names: Sequence[Hashable]) -> dict[int, int | str]:
    """Return the years or the dates that a header has after its labels, by their columns, or none."""
    cells = [str(name).strip() for name in names]
    if len(cells) < _FEWEST_TIMES or not any(map(time_of, cells[len(cells) // 2 :][:3] + cells[-1:])):
        return {}
    times = {j: time for j, cell in enumerate(cells) if (time := time_of(cell))}
    found = list(times.values())
    is_block = len(times) >= _FEWEST_TIMES and max(times) - min(times) < len(times)
    if not is_block or len(set(found)) < len(found) or any(map(is_value, cells[: min(times)])):
        return {}
    if all(isinstance(time, str) for time in found):
        return times
    if any(isinstance(time, str) for time in found):
        return {}
    steps = np.diff(np.array(found))
    one_way = (steps > 0).all() or (steps < 0).all()
    is_even = np.mean(steps == np.median(steps)) > 0.7 and abs(np.median(steps)) <= _LONGEST_STEP
    return times if one_way and is_even else {}


def time_of(cell: str) -> int | str | None:
    """Return a year or a date such as 202401 as a number, and any other date as it is."""
    if (match := _YEAR.fullmatch(cell)) and _FIRST_YEAR <= int(match[1]) <= YEARS[1]:
        return int(match[1])
    if cell.isdecimal():
        return int(cell) if len(cell) <= 8 and unpacked_dates(np.array([int(cell)])) is not None else None
    return cell if is_date(cell) else None


def header_of_times(rows: Rows, options: ReadOptions, log: Log) -> tuple[int, list[str]] | None:
    """Return the position and the names of a text's header, if it is one of times."""
    if options.header is False or rows.used < _FEWEST_TIMES:
        return None
    above = list[int]()
    for position, cells in rows.at(range(options.skip, len(rows.lines))[:_MOST_LINES]):
        times = times_in(cells) if rows.fits(cells) else {}
        if times and (min(times) > 0 or options.across):
            if above:
                log.remarks.append(rows.lines.left_out(above, "a title or details"))
            for j in times:  # even if most of its values are flagged
                rows.kinds[j] = "number"
            names = [*trimmed(cells), *[""] * rows.width][: rows.width]
            return position, [name or (f"column_{j + 1}" if j else "index") for j, name in enumerate(names)]
        if rows.fits(cells) and any(trimmed(cells)[rows.used // 2 :]):  # another header, or data
            return None
        above.append(position)
    return None


def with_time_down(
    table: pd.DataFrame, name_row: RowNamer, options: ReadOptions, log: Log
) -> tuple[pd.DataFrame, RowNamer]:
    """Turn a table whose series run across its rows, and return any other as it is."""
    times = {} if options.across is False else times_in(list(table.columns))
    if options.across and not times:
        raise InputError(f"across needs a header with at least {_FEWEST_TIMES} years or dates in a row.")
    labels = table.iloc[:, : min(times, default=0)]
    if not (times and len(table)):
        return table, name_row
    if not (options.across or _names_series(labels)):
        log.remarks.append("Time was taken to run down the rows. If each row is a series, use across=True.")
        return table, name_row
    headings = table.columns[list(times)]
    names = _series_names(labels)
    turned = pd.DataFrame(table.iloc[:, list(times)].to_numpy().T, columns=pd.RangeIndex(len(table)))
    flagged = 0
    for i in np.flatnonzero(turned.dtypes == np.dtype(object)).tolist():
        cells = [_unflagged(cell) for cell in turned[i]]
        flagged += sum(
            isinstance(old, str) and not isinstance(new, str)
            for old, new in zip(turned[i], cells, strict=True)
        )
        if (j := next((j for j, cell in enumerate(cells) if isinstance(cell, str)), None)) is not None:
            fault = (
                f"{name_row(i).capitalize()}: {str(cells[j])!r} under {headings[j]} is not a number. "
                "Correct it, or if it marks a gap, pass it as missing (--missing)."
            )
            cells[j] = Stray.of(str(cells[j]), fault)
        turned[i] = pd.Series(cells, dtype=float if j is None else object)
    if flagged:
        log.notes.append(f"Flags such as the p of '21.5 p' were passed over in {flagged:,} of the cells.")
    turned.columns = pd.Index(names)
    first = next(iter(times.values()))
    clock = "year" if isinstance(first, int) and first <= YEARS[1] else "date"
    turned.insert(0, clock, list(times.values()), allow_duplicates=True)
    read = f"Each of the {len(names):,} rows was read as a series from {headings[0]} to {headings[-1]}."
    log.add(
        read if options.across else f"{read} If time runs down the rows, use across=False.",
        doubtful=not options.across,
    )
    return turned, lambda row: f"column {headings[row]}"


def _names_series(labels: pd.DataFrame) -> bool:
    """Return whether text tells nearly all rows apart, and no column dates them, as a year's days would."""
    texts = labels.loc[:, [dtype.kind not in "iufM" for dtype in labels.dtypes]]
    samples = (column.dropna().astype(str)[:20] for _, column in texts.items())
    is_dated = any(dtype.kind == "M" for dtype in labels.dtypes) or any(map(is_time_name, labels.columns))
    is_dated = is_dated or any(len(cells) and all(map(_is_time_of_year, cells)) for cells in samples)
    return texts.shape[1] > 0 and not is_dated and texts.duplicated().mean() <= _MOST_ALIKE


def _is_time_of_year(cell: str) -> bool:
    """Return whether a cell is a date, or a time that lacks its year, such as Jan, 01-31 or Week 5."""
    is_day = any(map(str.isdigit, cell)) and is_date(f"{cell} 2000")
    return is_date(cell) or is_day or is_clock(cell) or bool(month_of(cell) or _COUNTED.fullmatch(cell))


def _series_names(labels: pd.DataFrame) -> list[str]:
    """Name the rows by the first column that tells them apart, or else by as many columns as that takes."""
    columns = [["" if pd.isna(cell) else str(cell) for cell in column] for _, column in labels.items()]
    is_text = [dtype.kind not in "iuf" for dtype in labels.dtypes]
    texts = [one for one, text in zip(columns, is_text, strict=True) if text]
    for cells in texts:
        if all(cells) and len(set(cells)) == len(cells):
            return cells
    names = [""] * len(labels)
    for cells in (one for one in columns if len(set(one)) > 1):
        joined = [
            f"{name} {cell}".strip().removesuffix(".0") for name, cell in zip(names, cells, strict=True)
        ]
        if len(set(joined)) > len(set(names)):
            names = joined
    return [name or f"row_{i + 1}" for i, name in enumerate(names)]


def _unflagged(cell: object) -> object:
    """Return a number or a gap that a flag follows without the flag, and any other cell as it is."""
    if not isinstance(cell, str):
        return np.nan if cell is None else cell
    if not (match := _FLAGGED.fullmatch(cell)):
        return str(cell)
    value = np.nan if is_gap(match[1]) else number(match[1], ".") if "," not in match[1] else None
    return str(cell) if value is None else value
