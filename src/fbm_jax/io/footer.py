"""Where a table's data end."""

from fbm_jax.errors import InputError
from fbm_jax.io.cells import has_value
from fbm_jax.io.columns import is_time_name
from fbm_jax.io.dates import is_date
from fbm_jax.io.log import Log
from fbm_jax.io.rows import Rows
from fbm_jax.io.totals import TOTAL
from fbm_jax.io.values import is_number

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
    if TOTAL.match(label) and rows.is_only(label):  # unlike a ticker called SUM
        return not rows.is_usual_label(label) or bool(TOTAL.fullmatch(label.rstrip(":.")))
    if rows.first_kind == "text":
        return not (
            rows.is_usual_label(label)
            or (rows.dialect.fits(cells) and rows.is_data(cells) and ": " not in f"{label} ")
        )
    if rows.dialect.fits(cells):
        return rows.dialect.is_word(label) and not (
            rows.is_data(cells) and (has_value(cells[1:]) or not cells[1:])
        )
    if is_date(label) or (cells[1:] and is_number(label) and not rows.has_words(rows.valued(cells)[:2])):
        return False  # it begins as the data do
    return rows.has_words(cells) or (len(cells) == 1 and not is_last)
