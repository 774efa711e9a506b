"""Bytes as lines of UTF-8, and one line as cells."""

import codecs
import copy
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fbm_jax.arrays import Bools, Ints
from fbm_jax.caching import lazy
from fbm_jax.errors import InputError
from fbm_jax.io.log import Log
from fbm_jax.io.threads import in_threads
from fbm_jax.io.unpack import READABLE

WHITESPACE, ONE_COLUMN = " ", "\x01"  # separators
INNER_BREAK = "\v"  # stands for a line break within quotes
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PIECE = 2**20
_OPEN_QUOTE = re.compile(r'^(?![#%!]|//)(?:.*[,;\t|])? *"(?:[^"]|"")*$')
_LONGEST_CELL = 10  # lines; beyond that, a stray quotation mark is the likelier cause


def decode(raw: bytes, encoding: str | None, log: Log) -> bytes:
    """Return the text as UTF-8, with a plain end to every line."""
    head = raw[:4096]
    encoding = encoding or next((name for mark, name in _BOMS.items() if raw.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        raw = _as_utf8(raw, encoding or "utf-8") if encoding or not raw.isascii() else raw
    except LookupError:
        raise InputError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"The file is not valid {encoding} text. Save it as UTF-8.") from None
        raw = _as_utf8(raw, "cp1252", "replace")
        log.notes.append(
            "The file is not UTF-8, so it was read as Windows-1252. If names look wrong, give its encoding."
        )
    for control in (b"\0", ONE_COLUMN.encode()):
        if (position := raw.find(control)) >= 0:
            line = raw.count(b"\n", 0, position) + 1
            raise InputError(f"The file is not text: line {line} has the byte {control[0]}. {READABLE}")
    if b"\r" in raw:
        alone = re.search(rb"\r[^\r\n]", raw)
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if alone else raw.replace(b"\r", b"")
    raw = raw.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    return raw if raw.endswith(b"\n") else raw + b"\n"


def _as_utf8(raw: bytes, encoding: str, errors: str = "strict") -> bytes:
    "".encode(encoding)  # refuses the codecs that are not for text
    pieces = (raw[start : start + _PIECE] for start in range(0, len(raw), _PIECE))
    return b"".join(piece.encode() for piece in codecs.iterdecode(pieces, encoding, errors))


class TextLines:
    """The lines of a text, by position from 0. A line break within quotes does not end a line."""

    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        self._bytes = np.frombuffer(raw, np.uint8)
        self.offsets = np.concatenate([np.zeros(1, np.int32), self._find_all("\n")])
        self.offsets[1:] += 1
        inner = self._breaks_in_quotes() if b'"' in raw else np.empty(0, int)
        self._joined = inner - np.arange(len(inner))
        if len(inner):
            self._bytes = self._bytes.copy()
            self._bytes[self.offsets[inner + 1] - 1] = ord(INNER_BREAK)
            self.raw = self._bytes.tobytes()
            self.offsets = np.delete(self.offsets, inner + 1)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, position: int) -> str:
        return self.raw[self.offsets[position] : self.offsets[position + 1] - 1].decode()

    def number(self, position: int) -> int:
        """Return a line's number in the file, as an editor shows it."""
        return int(position + 1 + self._joined.searchsorted(position))

    def until(self, stop: int) -> "TextLines":
        """Return the lines before a position."""
        some = copy.copy(self)
        some.offsets = self.offsets[: stop + 1]
        vars(some).pop("_first_bytes", None)
        return some

    def left_out(self, positions: Sequence[int] | Ints, role: str) -> str:
        """Return the message that some lines were left out, and as what."""
        more = f" and {len(positions) - 1:,} more were" if len(positions) > 1 else " was"
        first = positions[0]
        return f"Line {self.number(first)} ({self[first].strip()[:40]!r}){more} left out, as {role}."

    def between(self, start: int, stop: int) -> pa.StringArray:
        """Return some lines with their ends, without a copy."""
        offsets = pa.py_buffer(self.offsets[start : stop + 1])
        return pa.StringArray.from_buffers(stop - start, offsets, pa.py_buffer(self.raw))

    @lazy
    def _first_bytes(self) -> np.ndarray:
        starts = self.offsets[:-1]
        return np.concatenate([self._bytes[starts[i : i + _PIECE]] for i in range(0, len(self), _PIECE)])

    def starting(self, characters: str) -> Bools:
        """Return which lines begin with a byte that one of the characters begins with."""
        found = np.zeros(len(self), bool)
        for character in set(characters):
            found |= self._first_bytes == character.encode()[0]
        return found

    def matching(self, pattern: str, firsts: str) -> Bools:
        """Return which lines match a pattern, among those that begin with one of the `firsts`."""
        found = self.starting(firsts)
        for start in range(0, len(self), _PIECE):
            if (some := found[start : start + _PIECE]).any():
                candidates = self.between(start, start + len(some)).filter(some)
                some[some.copy()] = np.asarray(pc.match_substring_regex(candidates, pattern))
        return found

    def _find_all(self, character: str) -> Ints:
        def within(start: int) -> Ints:
            piece = self._bytes[start : start + _PIECE]
            return np.flatnonzero(piece == ord(character)).astype(np.int32) + start

        return np.concatenate(in_threads(within, range(0, len(self._bytes), _PIECE)))

    def _breaks_in_quotes(self) -> Ints:
        quotes_per_line = np.diff(self._find_all('"').searchsorted(self.offsets))
        unbalanced = map(int, np.flatnonzero(quotes_per_line & 1))
        inner = list[int]()
        for position in unbalanced:
            if _OPEN_QUOTE.match(self[position]):
                closed = next(unbalanced, None)
                if closed is None or closed > position + _LONGEST_CELL:
                    raise InputError(f"Line {position + 1} opens a quotation mark that is never closed.")
                inner += range(position, closed)
        return np.array(inner, dtype=int)


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells. Unlike the csv module, this takes cells of any length."""
    if '"' not in line:
        cells = re.findall("[^ \t]+", line) if separator == WHITESPACE else line.split(separator)
        return [cell.strip() for cell in cells] if line else []
    if separator == WHITESPACE:
        line = line.replace("\t", " ").strip(" ")
    mark = re.escape(separator)
    parts = re.findall(rf' *(?:"((?:[^"]|"")*)"?)?([^{mark}]*){mark}', line + separator)
    return [(inner.replace('""', '"') + rest).replace(INNER_BREAK, "\n").strip() for inner, rest in parts]
