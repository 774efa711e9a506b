"""Which columns of a tracker's table hold what."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fbm_jax.errors import InputError
from fbm_jax.io.columns import TRACK_IDS, find_column, require_column, squeezed
from fbm_jax.io.tracking.deeplabcut import as_long_table
from fbm_jax.series.frames import as_pandas, column_values
from fbm_jax.series.panel import numeric

Columns: TypeAlias = Sequence[Hashable] | None

_AXES = ("x", "y", "z")
_FRAMES = ("frame", "time_index", "frame_index", "frame_number")
_TIMES = ("positiont", "time", "t", "timestamp")


class Roles(NamedTuple):
    """The names of columns. `frame` or `time` may be None, but not both. `axes` name the results."""

    track: list[Hashable]
    frame: Hashable
    time: Hashable
    coordinates: list[Hashable]
    axes: list[str]
    errors: list[Hashable]


def tidy(table: object, notes: list[str]) -> pd.DataFrame:
    """Return a table with a row for each position, and with all that it holds in columns of their own."""
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table must be a DataFrame or a file's path, not a {type(table).__name__}.")
    if (long := as_long_table(table, notes)) is not None:
        return long
    table = table.reset_index(
        [name for name in table.index.names if name is not None and name not in table.columns]
    )
    firsts = dict(reversed(list(table.items())))
    copies = [
        again and column.equals(firsts[name])
        for again, (name, column) in zip(table.columns.duplicated(), table.items(), strict=True)
    ]
    return table.loc[:, ~np.array(copies, dtype=bool)]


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
    frame = _usual(table, _FRAMES) if frame is None else require_column(table, frame)
    time = _usual(table.loc[:, [dtype.kind in "iufmM" for dtype in table.dtypes]], _TIMES)
    if frame is None and time is None:
        raise _no_column(table, "frame")
    if errors is not None and not (
        isinstance(errors, str | list | tuple) and len(np.atleast_1d(errors)) <= len(table.columns)
    ):
        raise InputError("For tracks, errors names a column of the table, or one for each coordinate.")
    axes = _coordinates(table) if coordinates is None else _shortened(_named(table, coordinates))
    names, error_names = list(axes), _named(table, errors)
    for name in (*tracks, time if frame is None else frame, *names, *error_names):
        require_column(table, name)  # which refuses a name that two columns share
    if len(error_names) not in (0, 1, len(names)):
        raise InputError(
            f"errors names {len(error_names)} columns for {len(names)} coordinates. Give one, or one for "
            "each."
        )
    return Roles(
        track=tracks, frame=frame, time=time, coordinates=names, axes=list(axes.values()), errors=error_names
    )


def numbers(column: pd.Series) -> np.ndarray:
    """Return a column that must hold numbers."""
    return numeric(column_values(column), f"Column {column.name}", lambda row: f"in row {row}")


def times(table: pd.DataFrame, name: Hashable) -> np.ndarray:
    """Return a column of frames or of times. Dates and durations are counted in seconds."""
    column = table.loc[:, table.columns == name].iloc[:, 0]
    return (
        (column - column.min()).dt.total_seconds().to_numpy()
        if column.dtype.kind in "mM"
        else numbers(column)
    )


def _usual(table: pd.DataFrame, names: Sequence[str]) -> Hashable:
    """Return the first column with one of the names as spelled, or else with other punctuation."""
    if (found := find_column(table, names)) is not None:
        return found
    return next(
        (column for name in names for column in table.columns if squeezed(column) == squeezed(name)), None
    )


def _coordinates(table: pd.DataFrame) -> dict[Hashable, str]:
    """Return the columns of positions, each with the name of its axis."""
    plain = (find_column(table, [f"position_{axis}", axis]) for axis in _AXES)
    found = _shortened([name for name in plain if name is not None])
    found = found or {_usual(table, [f"position_{axis}", axis]): axis for axis in _AXES}
    found.pop(None, None)
    if not found:
        raise _no_column(table, "coordinates")
    return found


def _shortened(names: list[Hashable]) -> dict[Hashable, str]:
    """Call TrackMate's POSITION_X just x."""
    return {name: re.sub(r"(?i)^position_(.*)", lambda found: found[1].lower(), str(name)) for name in names}


def _named(table: pd.DataFrame, names: Columns) -> list[Hashable]:
    return [
        require_column(table, name)
        for name in ([names] if isinstance(names, str) else () if names is None else names)
    ]


def _no_column(table: pd.DataFrame, role: str) -> InputError:
    columns = ", ".join(map(str, table.columns))
    return InputError(f"No column looks like the {role}. Name it with {role}=. The columns are: {columns}.")
