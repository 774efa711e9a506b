"""The options of `read_table`, checked."""

import numbers
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fbm_jax.caching import lazy
from fbm_jax.errors import InputError
from fbm_jax.io.columns import TRACK_IDS, bare_name
from fbm_jax.series import arguments
from fbm_jax.series.options import REPEATS, Repeats


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. `read_table` describes each field."""

    sep: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: bool | None = None
    skip: int = 0
    missing: Sequence[float | str] = ()
    ids: Sequence[str] = ()
    by: Sequence[str] = ()
    table: int | None = None
    across: bool | None = None
    repeats: Repeats = "error"

    def __post_init__(self) -> None:
        is_character = isinstance(self.sep, str) and len(self.sep) == 1 and self.sep not in '"\n\r'
        if not (self.sep is None or is_character):
            raise InputError(f"The separator must be one character, not {self.sep!r}.")
        if self.decimal is not None:
            arguments.choice("decimal", self.decimal, (".", ","))
        if self.header is not None:
            arguments.flag("header", self.header)
        if self.across is not None:
            arguments.flag("across", self.across)
        if self.table is not None:
            arguments.whole_number("table", self.table, 1)
        arguments.choice("repeats", self.repeats, REPEATS)
        arguments.whole_number("skip", self.skip, 0)
        if not all(isinstance(one, str | numbers.Real) for one in self.missing):
            raise InputError(f"missing must be numbers or texts, not {self.missing!r}.")

    @lazy
    def codes(self) -> list[float]:
        """The numbers that stand for a gap."""
        return [code for one in self.missing if (code := _as_number(one)) is not None]

    @lazy
    def gap_words(self) -> set[str]:
        """The words that stand for a gap."""
        return {str(one).strip() for one in self.missing if _as_number(one) is None}

    def id_columns(self, columns: Iterable[Hashable]) -> list[Hashable]:
        """Return the names of a table's columns of ids."""
        known = {name: bare_name(name) for name in columns}
        tracked = {"x", "positionx"} & set(known.values())  # elsewhere a "trajectory" may be the data
        wanted = set(map(bare_name, [*self.ids, *self.by, *(TRACK_IDS if tracked else ())]))
        return [name for name, letters in known.items() if letters in wanted]

    def holds_tracks(self, columns: Iterable[Hashable]) -> bool:
        """Return whether a table has ids besides `by`. Its rows are sorted when its tracks are fitted."""
        return not all(map(self.groups_by, self.id_columns(columns)))

    def groups_by(self, name: Hashable) -> bool:
        """Return whether a column tells the series of a long table apart."""
        return bare_name(name) in map(bare_name, self.by)


def as_list(given: object) -> list[Any]:
    """Return an option that takes one value or several as a list."""
    return [] if given is None else np.ravel(np.array(given, dtype=object)).tolist()


def _as_number(code: float | str) -> float | None:
    try:
        return float(code.replace(",", ".") if isinstance(code, str) else code)
    except ValueError:
        return None
