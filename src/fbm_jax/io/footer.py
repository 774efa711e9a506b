"""The footer: lines of notes or totals below a text's data."""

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
    """Return the position after the last line of data."""
    footer = list[int]()
    for position, cells in rows.at(range(len(rows.lines) - 1, start - 1, -1)):
        if not _is_footer(rows, cells, first_name, is_last=not footer):
            if footer:
                log.notes.append(rows.lines.left_out(footer[::-1], "a footer"))
            return position + 1
        footer.append(position)
    raise InputError("The file holds a header but no data.")


def _is_footer(rows: Rows, cells: list[str], first_name: str, is_last: bool) -> bool:
    """Tell a footer from faulty data, which must stay to raise their error."""
    label = cells[0]
    if not label:  # only a total goes without its time or its number
        labelled = rows.has_row_labels or is_time_name(first_name)
        is_total = labelled and sum(not row[0] for row in rows.sampled) <= _MOST_TOTALS
        return is_total or (rows.has_words(cells) and not rows.is_data(cells))
    if TOTAL.match(label) and rows.is_unique_label(label):  # unlike a ticker called SUM
        return not rows.is_usual_label(label) or bool(TOTAL.fullmatch(label.rstrip(":.")))
    if rows.first_kind == "text":
        is_data = rows.fits(cells) and rows.is_data(cells) and ": " not in f"{label} "
        return not (is_data or rows.is_usual_label(label))
    if rows.fits(cells):
        is_data = rows.is_data(cells) and (len(cells) == 1 or has_value(cells[1:]))
        return not is_data and rows.is_word(label)
    begins_with_numbers = cells[1:] and is_number(label) and not rows.has_words(rows.value_cells(cells)[:2])
    if is_date(label) or begins_with_numbers:
        return False
    return rows.has_words(cells) or (len(cells) == 1 and not is_last)
