"""Cells as numbers, or as missing."""

import contextlib
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fbm_jax.arrays import Floats

_WORDS = "na n/a n.a. #n/a #na <na> nan -nan null none"
# As they are mostly written, so that the parser can look them up. TrackMate has ø, while Ø names a mean.
MISSING = frozenset(
    spell(mark)
    for mark in ["", ".", "..", "-", "--", "—", "–", "?", *_WORDS.split()]
    for spell in (str.lower, str.upper, str.title)
) | {"NaN", "ø"}
_FILLER = re.compile(r"([-*._])\1*|…|:|\\N|(?i:missing)")  # these are gaps only among numbers
EXACT_WHOLE = 2**53  # from here on, floats skip whole numbers
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽¢]|USD|EUR|GBP|JPY|CHF|kr\.?|zł|%)"
_DECORATION = re.compile(rf"^([-+(]?)\s*{_CURRENCY}\s*|\s*{_CURRENCY}(?=\)?$)|^'|\s+#.*")
_TO_ASCII = str.maketrans("\xa0\u202f\u2009’−–０１２３４５６７８９．－", "   '--0123456789.-")
_DIGIT = re.compile(r"\d|inf", re.I)
_TO_PYTHON = {".": str.maketrans("dD", "ee", " ',"), ",": str.maketrans("dD,", "ee.", " '.")}


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    exponent = r"(?:e[-+]?|d[-+])\d+"  # the second is Fortran's
    return re.compile(
        rf"[-+]?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:{exponent})?|\d*{point}\d+d\d+|inf(?:inity)?)",
        re.I | re.A,
    )


_NUMBER = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", r"\.")}


def is_missing(cell: str) -> bool:
    """Return whether a cell of any kind marks a missing value."""
    return cell in MISSING or (cell.isascii() and cell.lower() in MISSING)


def is_gap(cell: str) -> bool:
    """Return whether a cell marks a missing value in a column of numbers."""
    return is_missing(cell) or bool(_FILLER.fullmatch(cell))


def number(cell: str, decimal: str) -> float | None:
    """Return a cell's number, or None."""
    if not _NUMBER[decimal].fullmatch(cell):
        cell = _DECORATION.sub(lambda match: match[1] or "", cell.translate(_TO_ASCII))
        cell = re.sub(r"^\((.*)\)$|^(.*[.,]\d+)-$", r"-\1\2", cell)  # as accountants write a minus
        if not _NUMBER[decimal].fullmatch(cell):
            return None
    return float(cell.translate(_TO_PYTHON[decimal]))


def decimal_marks(cell: str) -> str:
    """Return the decimal marks under which a cell is a number."""
    return "".join(mark for mark in ".," if number(cell, mark) is not None)


def is_number(cell: str) -> bool:
    """Return whether a cell is a number under either decimal mark."""
    return bool(_DIGIT.search(cell)) and (number(cell, ".") is not None or number(cell, ",") is not None)


def numbers(cells: pa.Array, decimal: str) -> tuple[Floats, pa.Array]:
    """Return the cells as floats, and the text of the cells that are no numbers, with nulls elsewhere."""
    if decimal == ".":
        with contextlib.suppress(pa.ArrowInvalid):
            return np.asarray(cells.cast(pa.float64())), pa.nulls(len(cells), pa.string())
    # Arrow tidies the commonest forms. The rest are read one by one, each distinct cell once.
    group = "." if decimal == "," else ","
    usual = rf"^-?[$€£]?(\d+|[1-9]\d?\d?([{group}]\d{{3}})+)([{decimal}]\d+)?([eED][-+]\d+)?%?$"
    is_usual = pc.match_substring_regex(cells, usual)
    tidy = pc.if_else(is_usual, cells, None)
    for old, new in (*((mark, "") for mark in f"$€£%{group}"), (decimal, "."), ("D", "e")):
        tidy = pc.replace_substring(tidy, old, new)
    coded = pc.dictionary_encode(pc.if_else(is_usual, None, cells), null_encoding="encode")
    texts = coded.dictionary.to_pylist()
    codes = coded.indices.to_numpy()
    found = [np.nan if text is None or is_gap(text) else number(text, decimal) for text in texts]
    failed = np.array([value is None for value in found], dtype=bool)
    values = pc.coalesce(tidy.cast(pa.float64()), np.array(found, dtype=float)[codes])
    return np.asarray(values), pc.if_else(failed[codes], cells, None)


def as_ids(cells: pa.ChunkedArray, decimal: str) -> Floats | None:
    """Return ids as numbers, unless they could then not be told apart or recognised."""
    coded = pc.dictionary_encode(cells.combine_chunks(), null_encoding="encode")
    values, failed = numbers(coded.dictionary, decimal)
    altered = pc.match_substring_regex(coded.dictionary, r"^-?0\d|[.,]\d*[1-9]0+$|[^-+\d.,e]")
    known = values[~np.isnan(values)]
    if failed.null_count < len(failed) or pc.any(altered).as_py() or (abs(known) >= EXACT_WHOLE).any():
        return None
    return values[coded.indices.to_numpy()] if len(np.unique(known)) == len(known) else None
