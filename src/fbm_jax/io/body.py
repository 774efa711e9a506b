"""The data's lines as columns. Arrow parses them, a block at a time."""

import contextlib
import re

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
    """Return the positions of the rows, and which of them are blank."""
    lines = dialect.lines
    blank = dialect.blank[start:stop]
    kept = ~dialect.comments[start:stop]
    comments = np.flatnonzero(dialect.comments)
    if len(comments := comments[comments != header]):
        log.remarks.append(lines.left_out(comments, "a comment"))
    names = lines[header] if header is not None and dialect.used > 1 else ""
    if lines.starting(names[:1])[start:stop].any():
        again = kept & np.asarray(pc.equal(lines.between(start, stop), f"{names}\n"))
        if again.any():
            log.notes.append(lines.left_out(start + np.flatnonzero(again), "a repeat of the header"))
            kept &= ~again
    if dialect.used > 1 and blank.any():  # in one column, a blank line is a gap
        kept &= ~lines.matching(r"^[ \t]*\n" if dialect.separator != "\t" else r"^ *\n", "\n \t")[start:stop]
    positions = np.arange(start, stop, dtype=np.int32)
    if not kept.all():
        positions, blank = positions[kept], blank[kept]
    if dialect.used == 1 and len(blank) > 4 and blank[1::2].all():
        raise InputError(
            "Every second line is blank. Remove those lines, or write NA on them if they are gaps."
        )
    return positions, blank


class BodyParser:
    """Reads the `numeric` columns as numbers, a first one of ISO dates as dates, and the rest as text."""

    def __init__(self, dialect: Dialect, numeric: list[int], decimal: str, open_end: int | None) -> None:
        """The line at `open_end` may have too few cells, as the last year in a table of months does."""
        self._dialect = dialect
        self._numeric = numeric
        self._decimal = decimal
        self._open_end = open_end
        self._names = [str(j) for j in range(dialect.width)]
        self._text_types = dict.fromkeys(self._names, pa.string())
        first = [j for j, kind in enumerate(dialect.kinds) if kind == "date"][:1]
        self._date_types = {j: iso for j in first if (iso := iso_type(dialect.sampled[0][j]))}
        self._types = self._text_types | {str(j): pa.float64() for j in numeric}
        self._types |= {str(j): iso for j, iso in self._date_types.items()}
        raw = dialect.lines.raw
        self._may_have = {
            mark: all(byte in raw for byte in mark.encode()) for mark in ("#", ' "', INNER_BREAK)
        }
        self._gaps = pa.array(sorted({*values.MISSING, *dialect.gap_words}))

    def read(self, positions: Ints) -> tuple[Floats, dict[int, pa.ChunkedArray]]:
        """Return the numbers, a row for each column, and all other cells by their column."""
        lines = self._dialect.lines
        size = np.clip(_BLOCK_BYTES * len(lines) // len(lines.raw), *_BLOCK_ROWS)
        cuts = [slice(start, start + size) for start in range(0, len(positions), size)]
        numbers = np.empty((len(self._numeric), len(positions)))
        blocks = in_threads(lambda cut: self._block(positions[cut], numbers[:, cut]), cuts)
        texts = {}
        for j in set().union(*blocks):
            chunks = [
                block[j] if j in block else pa.nulls(len(positions[cut]), pa.string())
                for block, cut in zip(blocks, cuts, strict=True)
            ]
            alike = all(chunk.type == chunks[0].type for chunk in chunks)
            texts[j] = pa.chunked_array(chunks if alike else [chunk.cast(pa.string()) for chunk in chunks])
        return numbers, texts

    def _block(self, positions: Ints, numbers: Floats) -> dict[int, pa.Array]:
        """Fill in a block's numbers, and return its other cells. If Arrow cannot type them, go by text."""
        text = self._tidy(positions)
        with contextlib.suppress(pa.ArrowInvalid):
            batch = self._parse(text, len(positions), self._types)
            if self._numeric:
                tensor = batch.select(self._numeric).to_tensor(null_to_nan=True, row_major=False)
                numbers[:] = tensor.to_numpy().T
            others = set(range(len(self._names))).difference(self._numeric)
            return {j: self._trimmed(batch[j]) for j in others}
        try:
            batch = self._parse(text, len(positions), self._text_types)
        except pa.ArrowInvalid:
            batch = self._parse_uneven(positions)
        texts = dict(enumerate(map(self._trimmed, batch.columns)))
        for row, j in zip(numbers, self._numeric, strict=True):
            cells = pc.if_else(pc.is_in(texts[j], self._gaps), None, texts.pop(j))
            row[:], failed = values.numbers(cells, self._decimal)
            if failed.null_count < len(failed):
                texts[j] = failed
        for j, iso in self._date_types.items():
            with contextlib.suppress(pa.ArrowInvalid):
                texts[j] = texts[j].cast(iso)
        return texts

    def _tidy(self, positions: Ints) -> pa.Buffer:
        """Return lines as Arrow needs them: with one character between cells, and none before a quote."""
        mark = self._dialect.separator
        first = positions[0]
        text = self._dialect.lines.between(first, positions[-1] + 1)
        text = text.take(positions - first) if len(text) > len(positions) else text
        if mark == WHITESPACE:
            text = pc.replace_substring_regex(text, r"\s#[ \t].*", "") if self._may_have["#"] else text
            text = pc.binary_join(pc.ascii_split_whitespace(pc.ascii_trim_whitespace(text)), " ")
            text = pc.binary_join_element_wise(text, "", "\n")
        elif self._may_have[' "']:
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
                column_types=types, null_values=_USUAL_GAPS, decimal_point=self._decimal, check_utf8=False
            ),
        )
        if len(table) != rows:  # a stray quotation mark has joined lines
            raise pa.ArrowInvalid
        return table.combine_chunks().to_batches()[0]

    def _parse_uneven(self, positions: Ints) -> pa.RecordBatch:
        """Read lines that differ in their trailing separators, or name the one that does not fit."""
        dialect = self._dialect
        rows = []
        for position in positions.tolist():
            cells = dialect.split(dialect.lines[position])
            short = any(cells) and len(cells) < dialect.used and position != self._open_end
            if short or len(trimmed(cells)) > dialect.width:
                has = f"{len(cells)} cells" if len(cells) > 1 else "1 cell"
                raise InputError(
                    f"Line {dialect.lines.number(position)} has {has}, but most have {dialect.width}. It "
                    f"starts with {cells[0][:40]!r}. Correct or remove it."
                )
            rows.append([*cells, *[""] * (dialect.width - len(cells))][: dialect.width])
        columns = [pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)]
        return pa.record_batch(columns, self._names)

    def _trimmed(self, cells: pa.Array) -> pa.Array:
        if cells.type != pa.string():
            return cells
        cells = pc.utf8_trim_whitespace(cells)
        return pc.replace_substring(cells, INNER_BREAK, "\n") if self._may_have[INNER_BREAK] else cells
