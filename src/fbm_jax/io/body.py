"""The data's lines as columns. Arrow parses them, a block at a time."""

import contextlib
import re
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.io import values
from fbm_jax.io.cells import trimmed
from fbm_jax.io.dates import iso_type
from fbm_jax.io.dialect import Dialect
from fbm_jax.io.lines import INNER_BREAK, WHITESPACE
from fbm_jax.io.log import Log
from fbm_jax.io.threads import in_threads

_BLOCK_BYTES = 2**22
_BLOCK_ROWS = (500, 2**16)  # each column of a block has a cost of its own, and each row takes memory
_USUAL_GAPS = ["", "NA", "null"]  # Arrow builds its lookup for each column, so a long list is slow


def data_lines(dialect: Dialect, start: int, stop: int, header: int | None, log: Log) -> tuple[Ints, Bools]:
    """Return the places of the rows, and which of them are blank."""
    lines, blank = dialect.lines, dialect.blank[start:stop]
    kept = ~dialect.comments[start:stop]
    if len(comments := (found := np.flatnonzero(dialect.comments))[found != header]):
        log.remarks.append(lines.left_out(comments, "a comment"))
    names = lines[header] if header is not None and dialect.used > 1 else ""
    if lines.starting(names[:1])[start:stop].any():
        again = kept & np.asarray(pc.equal(lines.between(start, stop), f"{names}\n"))
        if again.any():
            log.notes.append(lines.left_out(start + np.flatnonzero(again), "a repeat of the header"))
            kept &= ~again
    if dialect.used > 1 and blank.any():  # in one column, a blank line is a gap
        kept &= ~lines.matching(r"^[ \t]*\n" if dialect.separator != "\t" else r"^ *\n", "\n \t")[start:stop]
    places = np.arange(start, stop, dtype=np.int32)
    if not kept.all():
        places, blank = places[kept], blank[kept]
    if dialect.used == 1 and len(blank) > 4 and blank[1::2].all():
        raise InputError(
            "Every second line is blank. Remove those lines, or write NA on them if they are gaps."
        )
    return places, blank


class Parser:
    """Reads the `numeric` columns as numbers, a first one of ISO dates as dates, and the rest as text."""

    def __init__(self, dialect: Dialect, numeric: list[int], decimal: str, open_end: int | None) -> None:
        """The line at the place `open_end` may stop short."""
        self._dialect, self._numeric, self._decimal, self._open_end = dialect, numeric, decimal, open_end
        self._names = [str(j) for j in range(dialect.width)]
        self._as_text = dict.fromkeys(self._names, pa.string())
        first = [j for j, kind in enumerate(dialect.kinds) if kind == "date"][:1]
        self._dated = {j: iso for j in first if (iso := iso_type(dialect.rows[0][j]))}
        self._typed = self._as_text | {str(j): pa.float64() for j in numeric}
        self._typed |= {str(j): iso for j, iso in self._dated.items()}
        raw = dialect.lines.raw
        self._has = {mark: all(byte in raw for byte in mark.encode()) for mark in ("#", ' "', INNER_BREAK)}
        self._gaps = pa.array(sorted({*values.MISSING, *dialect.gaps}))

    def read(self, places: Ints) -> tuple[Floats, dict[int, pa.ChunkedArray]]:
        """Return the numbers, a row for each column, and all other cells by their column."""
        lines = self._dialect.lines
        size = np.clip(_BLOCK_BYTES * len(lines) // len(lines.raw), *_BLOCK_ROWS)
        edges = list(pairwise([*range(0, len(places), size), len(places)]))
        numbers = np.empty((len(self._numeric), len(places)))
        blocks = in_threads(lambda cut: self._block(places[slice(*cut)], numbers[:, slice(*cut)]), edges)
        texts = {}
        for j in set().union(*blocks):
            chunks = [
                block[j] if j in block else pa.nulls(stop - start, pa.string())
                for block, (start, stop) in zip(blocks, edges, strict=True)
            ]
            alike = all(chunk.type == chunks[0].type for chunk in chunks)
            texts[j] = pa.chunked_array(chunks if alike else [chunk.cast(pa.string()) for chunk in chunks])
        return numbers, texts

    def _block(self, places: Ints, numbers: Floats) -> dict[int, pa.Array]:
        """Fill in the numbers, and return the texts."""
        text = self._tidy(places)
        with contextlib.suppress(pa.ArrowInvalid):
            batch = self._parse(text, len(places), self._typed)
            if self._numeric:
                numbers[:] = (
                    batch.select(self._numeric).to_tensor(null_to_nan=True, row_major=False).to_numpy().T
                )
            return {
                j: self._trimmed(batch[j]) for j in set(range(len(self._names))).difference(self._numeric)
            }
        try:
            batch = self._parse(text, len(places), self._as_text)
        except pa.ArrowInvalid:
            batch = self._parse_uneven(places)
        texts = dict(enumerate(map(self._trimmed, batch.columns)))
        for row, j in zip(numbers, self._numeric, strict=True):
            cells = pc.if_else(pc.is_in(texts[j], self._gaps), None, texts.pop(j))
            row[:], failed = values.numbers(cells, self._decimal)
            if failed.null_count < len(failed):
                texts[j] = failed
        for j, iso in self._dated.items():
            with contextlib.suppress(pa.ArrowInvalid):
                texts[j] = texts[j].cast(iso)
        return texts

    def _tidy(self, places: Ints) -> pa.Buffer:
        """Return lines as Arrow needs them: with one character between cells, and none before a quote."""
        mark, first = self._dialect.separator, places[0]
        text = self._dialect.lines.between(first, places[-1] + 1)
        text = text.take(places - first) if len(text) > len(places) else text
        if mark == WHITESPACE:
            text = pc.replace_substring_regex(text, r"\s#[ \t].*", "") if self._has["#"] else text
            text = pc.binary_join(pc.ascii_split_whitespace(pc.ascii_trim_whitespace(text)), " ")
            text = pc.binary_join_element_wise(text, "", "\n")
        elif self._has[' "']:
            text = pc.replace_substring_regex(text, rf'(^|{re.escape(mark)}) +"', r'\1"')
        _, offsets, content = text.buffers()
        start, stop = np.frombuffer(offsets, np.int32)[[text.offset, text.offset + len(text)]]
        return content[int(start) : int(stop)]

    def _parse(self, text: pa.Buffer, rows: int, types: dict[str, pa.DataType]) -> pa.RecordBatch:
        if not self._dialect.separator.isascii():
            raise pa.ArrowInvalid
        table = csv.read_csv(
            pa.BufferReader(text),
            csv.ReadOptions(column_names=self._names, use_threads=False, block_size=len(text) + 1),
            csv.ParseOptions(delimiter=self._dialect.separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types,
                null_values=_USUAL_GAPS,
                decimal_point=self._decimal,
                check_utf8=False,
            ),
        )
        if len(table) != rows:  # a stray quotation mark has joined lines
            raise pa.ArrowInvalid
        return table.combine_chunks().to_batches()[0]

    def _parse_uneven(self, places: Ints) -> pa.RecordBatch:
        """Read lines that differ in their trailing separators, or name the one that does not fit."""
        dialect, rows = self._dialect, []
        for place in places.tolist():
            cells = dialect.split(dialect.lines[place])
            short = any(cells) and len(cells) < dialect.used and place != self._open_end
            if short or len(trimmed(cells)) > dialect.width:
                has = f"{len(cells)} cell" + "s" * (len(cells) > 1)
                raise InputError(
                    f"Line {dialect.lines.number(place)} has {has}, but most have {dialect.width}. It "
                    f"starts with {cells[0][:40]!r}. Correct or remove it."
                )
            rows.append([*cells, *[""] * (dialect.width - len(cells))][: dialect.width])
        return pa.record_batch(
            [pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)], self._names
        )

    def _trimmed(self, cells: pa.Array) -> pa.Array:
        if cells.type != pa.string():
            return cells
        cells = pc.utf8_trim_whitespace(cells)
        return pc.replace_substring(cells, INNER_BREAK, "\n") if self._has[INNER_BREAK] else cells
