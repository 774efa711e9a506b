"""Which columns of a tracker's table hold what."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fbm_jax.data.files.columns import TRACK_IDS, find_column, require_column, squeezed
from fbm_jax.data.frames import column_values
from fbm_jax.data.panel import numeric
from fbm_jax.data.tracking.deeplabcut import as_long_table
from fbm_jax.errors import InputError

Columns: TypeAlias = Sequence[Hashable] | None

_AXES = ("x", "y", "z")
_TIMES = ("positiont", "time", "t", "timestamp")


class Roles(NamedTuple):
    """The names of columns. `frame` or `time` may be None, but not both."""

    track: list[Hashable]
    frame: Hashable
    time: Hashable
    coordinates: list[Hashable]
    errors: list[Hashable]


def tidy(table: object, notes: list[str]) -> pd.DataFrame:
    """Return a table with a row for each position, and with all that it holds in columns of their own."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table must be a DataFrame or a file's path, not a {type(table).__name__}.")
    if (long := as_long_table(table, notes)) is not None:
        return long
    table = table.reset_index(
        [name for name in table.index.names if name is not None and name not in table.columns]
    )
    for name in table.columns[table.columns.duplicated()]:
        first, *others = (column for _, column in table[name].items())
        if not all(map(first.equals, others)):
            raise InputError(f"Two columns are both called {name!r}. Rename one.")
    return table.loc[:, ~table.columns.duplicated()]


def find_roles(
    table: pd.DataFrame,
    track: Hashable | Sequence[Hashable],
    frame: Hashable,
    coordinates: Columns,
    errors: Columns,
) -> Roles:
    """Check the names that were given, and look for the others."""
    track = _usual(table, TRACK_IDS) if track is None else track
    if track is None or not (tracks := _named(table, track if isinstance(track, list) else [track])):
        raise _no_column(table, "track")
    frame = _usual(table, ["frame"]) if frame is None else require_column(table, frame)
    time = _usual(table.select_dtypes("number"), _TIMES)
    if frame is None and time is None:
        raise _no_column(table, "frame")
    if errors is not None and not (
        isinstance(errors, str | list | tuple) and len(np.atleast_1d(errors)) <= len(table.columns)
    ):
        raise InputError("For tracks, errors names a column of the table, or one for each coordinate.")
    names, error_names = (
        _coordinates(table) if coordinates is None else _named(table, coordinates),
        _named(table, errors),
    )
    if len(error_names) not in (0, 1, len(names)):
        raise InputError(
            f"errors names {len(error_names)} columns for {len(names)} coordinates. Give one, or one for "
            "each."
        )
    return Roles(track=tracks, frame=frame, time=time, coordinates=names, errors=error_names)


def numbers(table: pd.DataFrame, name: Hashable) -> np.ndarray:
    """Return a column that must hold numbers."""
    return numeric(column_values(table[name]), f"Column {name}", lambda row: f"in row {row}")


def axis_name(column: Hashable) -> str:
    """Shorten POSITION_X and Position X to x."""
    short = squeezed(column).removeprefix("position")
    return short if short != squeezed(column) and short else str(column)


def _usual(table: pd.DataFrame, names: Sequence[str]) -> Hashable:
    """Return the first column with one of the names as spelled, or else with other punctuation."""
    if (found := find_column(table, names)) is not None:
        return found
    return next(
        (column for name in names for column in table.columns if squeezed(column) == squeezed(name)), None
    )


def _coordinates(table: pd.DataFrame) -> list[Hashable]:
    for find in (find_column, _usual):
        found = (find(table, [f"position_{axis}", axis]) for axis in _AXES)
        if names := [name for name in found if name is not None]:
            return names
    raise _no_column(table, "coordinates")


def _named(table: pd.DataFrame, names: Columns) -> list[Hashable]:
    return [
        require_column(table, name)
        for name in ([names] if isinstance(names, str) else () if names is None else names)
    ]


def _no_column(table: pd.DataFrame, role: str) -> InputError:
    columns = ", ".join(map(str, table.columns))
    return InputError(f"No column looks like the {role}. Name it with {role}=. The columns are: {columns}.")
