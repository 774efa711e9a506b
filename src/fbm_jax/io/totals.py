"""Rows that only sum up other rows."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fbm_jax.arrays import Floats
from fbm_jax.io.dates import month_of

TOTAL = re.compile(
    r"(?i)(grand |sub)?(totals?|sum(me)?|gesamt|overall|mean|average|avg|median|count|min|max|st?d|stdev)\b"
)
_WHOLE_YEAR = re.compile(rf"{TOTAL.pattern}.*|ann(ual)?\b.*|year|m13")  # statistics offices write M13
_ROUNDING = 1e-3  # of a total
_FEWEST_SUMMED = 5


def total_rows(numbers: Floats, labels: dict[int, pa.ChunkedArray]) -> list[int]:
    """Return the rows of totals. `numbers` has a row for each numeric column, and `labels` the others."""
    length = numbers.shape[1]
    last = next((count for count in (2, 1) if _ends_in_totals(numbers, count)), 0)
    rows = set(range(length - last, length)).union(*map(_annual_rows, labels.values()))
    first = str(labels[0][0]) if 0 in labels else ""
    if TOTAL.fullmatch(first) and pc.index(labels[0][1:], first).as_py() < 0:  # no other row has that label
        rows.add(0)
    return sorted(rows)


@np.errstate(all="ignore")
def _ends_in_totals(columns: Floats, count: int) -> bool:
    """Return whether a column ends in its sum, or its sum and mean, far too large to be so by chance."""
    if columns.shape[1] < _FEWEST_SUMMED + count:
        return False
    above, ends = columns[:, :-count], columns[:, -count:]
    large = abs(ends).max(axis=1) > 3 * np.fmax.reduce(abs(above[:, 1 - _FEWEST_SUMMED :]), axis=1)
    for column, end in zip(above[large], ends[large], strict=True):
        *mean, total = sorted(end, key=abs)
        is_sum = abs(np.nansum(column) / total - 1) < _ROUNDING and abs(total) > 3 * np.nanmax(abs(column))
        if is_sum and all(abs(one - np.nanmean(column)) <= 0.1 * np.nanstd(column) for one in mean):
            return True
    return False


def _annual_rows(cells: pa.ChunkedArray) -> list[int]:
    """Return the rows that stand for a whole year, in a column that names months or quarters."""
    if not any(month_of(str(cell)) for cell in cells[:2]):
        return []
    distinct = [cell for cell in pc.unique(cells).to_pylist() if cell]
    whole = [cell for cell in distinct if _WHOLE_YEAR.fullmatch(cell)]
    months = {month_of(cell) for cell in distinct if cell not in whole}
    if not whole or months not in ({*range(1, 13)}, {1, 4, 7, 10}):
        return []
    return np.flatnonzero(pc.is_in(cells, pa.array(whole))).tolist()
