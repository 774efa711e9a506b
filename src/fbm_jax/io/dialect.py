"""What a sample of a text's lines says of its separator, its columns and its decimal mark."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from fbm_jax.arrays import Bools
from fbm_jax.caching import lazy
from fbm_jax.errors import InputError
from fbm_jax.io.cells import SAMPLED_CELLS, has_value, is_value, trimmed
from fbm_jax.io.dates import is_date
from fbm_jax.io.lines import WHITESPACE, TextLines, split
from fbm_jax.io.log import Log
from fbm_jax.io.options import ReadOptions
from fbm_jax.io.separator import find_separator
from fbm_jax.io.values import decimal_marks, is_gap, is_number

_COMMENT = r'^[ \t]*"?([#%!]|//[^/,;\t\n])'  # slashes alone are a cell
_SHEET_ERROR = r'(?i)^[ \t]*"?#(N/?A\b|[A-Z/0]{3,5}[!?]|#+"?([,;|\t\n]|$))'  # these are cells
MAX_COLUMNS = 100_000
_SAMPLE_LINES, _SAMPLE_BYTES = 200, 2**17
_FEWEST_LINES = 5  # in a sample
_CLOSER_LOOK = 200  # times as large a sample, if the decimal mark is in doubt
_DIGIT = re.compile(r"\d")
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")


class Dialect:
    """How a text is written.

    Attributes:
        comments: Which lines are comments.
        separator: The character between cells.
        width: The usual number of cells in a line.
        used: The width without the empty cells that separators at the lines' ends make.
        sampled: The cells of the sampled lines that have values and the usual width.
    """

    def __init__(self, lines: TextLines, options: ReadOptions, log: Log) -> None:
        self.lines = lines
        self.gap_words = options.gap_words
        self._first = options.skip
        self.comments = np.zeros(len(lines), bool)
        slashes = b"/" in lines.raw and b"//" in lines.raw  # one byte is far quicker to rule out than two
        if slashes or any(mark in lines.raw for mark in (b"#", b"%", b"!")):
            self.comments = lines.matching(_COMMENT, ' \t"#%!/') & ~lines.matching(_SHEET_ERROR, ' \t"#')
        sample = list(self._sample(1)) or list(self._sample(_CLOSER_LOOK))
        if not any(has_value(re.split(r'[,;|"\s]+', line, maxsplit=SAMPLED_CELLS)) for line in sample):
            self.comments[:] = False  # the data's own labels begin with such marks
            sample = list(self._sample(1))
        hint = re.fullmatch(r'"?sep=(.)"?', lines[0])  # Excel's own first line
        stated = options.sep or (hint and hint[1])
        top = (lines[i] for i in range(self._first, len(lines))[:_SAMPLE_LINES])
        self.separator = stated or find_separator(sample, top, options.decimal, log)
        rows = [cells for line in sample if has_value(cells := self.split(line))]
        if not rows:
            raise InputError("The file holds no numbers." if lines.raw.strip() else "The file is empty.")
        self.width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
        if self.width > MAX_COLUMNS:
            raise InputError(
                f"The file has {self.width:,} columns, and the limit is {MAX_COLUMNS:,}. Time runs down the "
                "rows. Save so many series as .npy."
            )
        self.sampled = [cells for cells in rows if len(cells) == self.width]
        self.used = max(len(trimmed(cells)) for cells in self.sampled)

    def split(self, line: str) -> list[str]:
        """Return a line's cells. Between spaces, a comment may follow them."""
        if self.separator == WHITESPACE and "#" in line:
            line = re.sub(r"(\S)\s+#\s.*", r"\1", line)
        return split(line, self.separator)

    @lazy
    def blank(self) -> Bools:
        """Which lines hold nothing but separators."""
        mark = self.separator
        return self.lines.matching(rf'^[\s"\x{{a0}}\x{{{ord(mark):x}}}]*$', f'\n \t"\xa0{mark}')

    def fits(self, cells: list[str]) -> bool:
        """Return whether a row is as wide as the data."""
        return len(trimmed(cells)) <= self.width and len(cells) >= self.used

    def is_word(self, cell: str) -> bool:
        """Return whether a cell is text: neither a number, a date nor a gap."""
        return not (is_gap(cell) or cell in self.gap_words or is_value(cell))

    @lazy
    def kinds(self) -> list[str]:
        """What most of each column's cells are: "number", "date" or "text"."""
        return [self._kind(cells) for cells in zip(*self.sampled, strict=True)]

    def decimal(self, columns: list[int]) -> str:
        """Return the decimal mark of most of these columns. A cell that fits only one mark proves it."""
        if self.separator == "," and b'"' not in self.lines.raw:
            return "."
        proven = dict[int, str]()
        doubtful = ""
        for rows in (self.sampled, map(self.split, self._sample(_CLOSER_LOOK))):
            for cells in (cells for cells in rows if len(cells) == self.width):
                for j in (j for j in columns if j not in proven and re.search("[.,]", cells[j])):
                    if len(fits := decimal_marks(cells[j])) == 1:
                        proven[j] = fits
                    elif fits and ("," in cells[j] or self.separator == ";"):
                        doubtful = doubtful or cells[j]
            if proven:
                return max(".,", key=list(proven.values()).count)
            if not doubtful and (self.separator == "," or b"," not in self.lines.raw):
                break
        if doubtful:
            raise InputError(
                f"It is unclear whether the mark in numbers such as {doubtful} is a decimal mark or groups "
                "thousands. Say which mark is the decimal one, with decimal (--decimal)."
            )
        return "."

    def _sample(self, scale: int) -> Iterator[str]:
        """Yield lines with digits from all over the text."""
        count = len(self.lines)
        size = scale * np.clip(_SAMPLE_BYTES * count // len(self.lines.raw), 7, _SAMPLE_LINES)
        step = (count // size) | 1  # odd, since every second line may be blank
        spread = self._with_digits(range(self._first, count, step))
        yield from (some := list(islice(spread, _FEWEST_LINES)))
        if len(some) < _FEWEST_LINES and step > 1:  # the data are a small part of the text
            spread = self._with_digits(range(self._first, min(count, self._first + size)))
        yield from spread

    def _with_digits(self, positions: range) -> Iterator[str]:
        return filter(_DIGIT.search, (self.lines[i] for i in positions if not self.comments[i]))

    def _kind(self, cells: tuple[str, ...]) -> str:
        if all(map(_PLAIN_NUMBER.fullmatch, cells[:: len(cells) // 4 + 1])):
            return "number"
        filled = [cell for cell in cells if not (is_gap(cell) or cell in self.gap_words)]
        some = filled[:: len(filled) // SAMPLED_CELLS + 1]
        kinds = ["number" if is_number(cell) else "date" if is_date(cell) else "text" for cell in some]
        return max(("number", "date", "text"), key=kinds.count)
