"""Tests of single rows, for the two ends of a text."""

import re
from collections.abc import Iterator

from fbm_jax.caching import lazy
from fbm_jax.io.cells import has_value, is_counter, is_value
from fbm_jax.io.dialect import Dialect

Row = tuple[int, list[str]]  # a line's place, and its cells
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|##+")
_ROUGH_VALUE = re.compile(
    r"(?i)(about|approx\w*|around|ca?\b|circa|est\w*|over|under)?"
    r"\W*[\d.,]*\d(\W*| *\(.*\)| (approx|est)\w*\.?)"
)


class Rows:
    """A text's rows, beside what its sample says of the data."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect, self.lines, self.first_kind = dialect, dialect.lines, dialect.kinds[0]

    def at(self, places: range) -> Iterator[Row]:
        """Yield the lines that have content and are no comments."""
        blank, comments = self.dialect.blank, self.dialect.comments
        filled = (place for place in places if not (blank[place] or comments[place]))
        return ((place, cells) for place in filled if any(cells := self.dialect.split(self.lines[place])))

    def has_words(self, cells: list[str]) -> bool:
        """Return whether any cell is text that is no value."""
        return any(map(self.dialect.is_word, cells))

    def valued(self, cells: list[str]) -> list[str]:
        """Return a row's cells in the columns of numbers and dates."""
        return [cell for cell, kind in zip(cells, self.dialect.kinds, strict=False) if kind != "text"]

    def is_data(self, cells: list[str]) -> bool:
        """Return whether a row has a value, even a spoiled one, and does not open like "Station,1042"."""
        if _SHEET_ERROR.fullmatch(cells[0]):
            return len(cells) == 1 or has_value(cells[1:])
        if self.first_kind != "text" and self.dialect.is_word(cells[0]) and not re.search(r"\d", cells[0]):
            return False
        return has_value(self.valued(cells), lambda cell: is_value(cell) or _ROUGH_VALUE.fullmatch(cell))

    def is_usual_label(self, cell: str) -> bool:
        """Return whether a first cell has its letters, digits and signs where those of the data have."""
        return self.first_kind == "text" and _shape(cell) in self._shapes

    def is_numbered(self, cell: str) -> bool:
        """Return whether it is such a label with a number in it, which no heading would be."""
        return self.is_usual_label(cell) and any(map(str.isdigit, cell))

    def is_only(self, label: str) -> bool:
        """Return whether no second line begins with this cell."""
        pattern = rf'^[ \t]*"?{re.escape(label)}[ "]*[\n\t{re.escape(self.dialect.separator)}]'
        return bool(self.lines.matching(pattern, f' \t"{label[0]}').sum() < 2)

    @lazy
    def has_labels(self) -> bool:
        """Whether the first column has dates, or counts."""
        return self.first_kind == "date" or is_counter([cells[0] for cells in self.dialect.rows])

    @lazy
    def _shapes(self) -> set[str]:
        rows = self.dialect.rows
        return {_shape(cells[0]) for cells in rows[len(rows) // 4 : len(rows) - len(rows) // 4]}


def _shape(label: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", label))
