"""Where a table's data end."""

import re

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.data.files.cells import has_value
from fbm_jax.data.files.columns import is_time_name
from fbm_jax.data.files.dates import is_date
from fbm_jax.data.files.log import Log
from fbm_jax.data.files.rows import Rows
from fbm_jax.errors import InputError

_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum(me)?|gesamt|mean|average|avg|median|count|min|max|std)\b")
_ROUNDING = 1e-3  # of a total
_FEWEST_SUMMED = 5
_MOST_TOTALS = 2  # a sheet that gives a year only where it changes has more rows without one


def find_stop(rows: Rows, start: int, first_name: str, log: Log) -> int:
    """Return the place after the last line of data."""
    footer = list[int]()
    for place, cells in rows.at(range(len(rows.lines) - 1, start - 1, -1)):
        if not _is_footer(rows, cells, first_name, is_last=not footer):
            if footer:
                log.notes.append(rows.lines.left_out(footer[::-1], "a footer"))
            return place + 1
        footer.append(place)
    raise InputError("The file holds a header but no data.")


def _is_footer(rows: Rows, cells: list[str], first_name: str, is_last: bool) -> bool:
    """Tell a footer from faulty data, which must stay to raise their error."""
    label, firsts = cells[0], [row[0] for row in rows.dialect.rows]
    if not label:  # only a total goes without its time or its number
        labelled = rows.has_labels or is_time_name(first_name)
        return (labelled and firsts.count("") <= _MOST_TOTALS) or (
            rows.has_words(cells) and not rows.is_data(cells)
        )
    if _TOTAL.match(label) and firsts.count(label) < 2:
        return rows.first_kind != "text" or bool(_TOTAL.fullmatch(label.rstrip(":.")))
    if rows.first_kind == "text":
        return not (
            rows.is_usual_label(label)
            or (rows.dialect.fits(cells) and rows.is_data(cells) and ": " not in f"{label} ")
        )
    if rows.dialect.fits(cells):
        return rows.dialect.is_word(label) and not (
            rows.is_data(cells) and (has_value(cells[1:]) or not cells[1:])
        )
    return not is_date(label) and (rows.has_words(cells) or (len(cells) == 1 and not is_last))


def ends_in_totals(columns: Floats) -> bool:
    """Return whether a last value is its column's sum, and far too large to be so by chance."""
    if columns.shape[1] <= _FEWEST_SUMMED:
        return False
    with np.errstate(all="ignore"):
        large = abs(columns[:, -1]) > 3 * np.fmax.reduce(abs(columns[:, -_FEWEST_SUMMED:-1]), axis=1)
        return any(
            abs(np.nansum(column[:-1]) / column[-1] - 1) < _ROUNDING
            and abs(column[-1]) > 3 * np.nanmax(abs(column[:-1]))
            for column in columns[large]
        )
