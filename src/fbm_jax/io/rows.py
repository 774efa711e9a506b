"""Telling a text's rows of data from the titles, headers and footers around them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from fbm_jax.caching import lazy
from fbm_jax.io.cells import has_value, is_counter, is_value
from fbm_jax.io.dialect import Dialect

_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|##+")
_ROUGH_VALUE = re.compile(
    r"(?i)(about|approx\w*|around|ca?\b|circa|est\w*|over|under)?"
    r"\W*[\d.,]*\d(\W*| *\(.*\)| (approx|est)\w*\.?)"
)


class Row(NamedTuple):
    """A line's position among the lines, and its cells."""

    position: int
    cells: list[str]


class Rows(Dialect):
    """A text's rows, which are compared with the sample of its data."""

    @property
    def first_kind(self) -> str:
        """Whether the first column holds a "number", a "date" or "text"."""
        return self.kinds[0]

    def at(self, positions: range) -> Iterator[Row]:
        """Yield the lines that have content and are no comments."""
        filled = (i for i in positions if not (self.blank[i] or self.comments[i]))
        return (Row(i, cells) for i in filled if any(cells := self.split(self.lines[i])))

    def has_words(self, cells: list[str]) -> bool:
        """Return whether any cell is text: neither a number, a date nor a gap."""
        return any(map(self.is_word, cells))

    def value_cells(self, cells: list[str]) -> list[str]:
        """Return a row's cells in the columns of numbers and dates."""
        return [cell for cell, kind in zip(cells, self.kinds, strict=False) if kind != "text"]

    def is_data(self, cells: list[str]) -> bool:
        """Return whether a row has a value, even a spoiled one, and does not open like "Station,1042"."""
        if _SHEET_ERROR.fullmatch(cells[0]):
            return len(cells) == 1 or has_value(cells[1:])
        if self.first_kind != "text" and self.is_word(cells[0]) and not re.search(r"\d", cells[0]):
            return False
        return has_value(self.value_cells(cells), lambda cell: is_value(cell) or _ROUGH_VALUE.fullmatch(cell))

    def is_usual_label(self, cell: str) -> bool:
        """Return whether a first cell has its letters, digits and signs where those of the data have."""
        return self.first_kind == "text" and _pattern(cell) in self._label_patterns

    def is_numbered_label(self, cell: str) -> bool:
        """Return whether a first cell is a usual label and has a digit, which no heading would."""
        return self.is_usual_label(cell) and any(map(str.isdigit, cell))

    def is_unique_label(self, label: str) -> bool:
        """Return whether no second line begins with this cell."""
        pattern = rf'^[ \t]*"?{re.escape(label)}[ "]*[\n\t{re.escape(self.separator)}]'
        return bool(self.lines.matching(pattern, f' \t"{label[0]}').sum() < 2)

    @lazy
    def has_row_labels(self) -> bool:
        """Whether the first column has dates, or counts."""
        return self.first_kind == "date" or is_counter([cells[0] for cells in self.sampled])

    @lazy
    def _label_patterns(self) -> set[str]:
        quarter = len(self.sampled) // 4
        return {_pattern(cells[0]) for cells in self.sampled[quarter : len(self.sampled) - quarter]}


def _pattern(label: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", label))
