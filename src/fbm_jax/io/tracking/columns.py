"""Which columns of a tracker's table hold what."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fbm_jax.errors import InputError
from fbm_jax.io.columns import TRACK_IDS, bare_name, exact_copies, find_column, require_column
from fbm_jax.io.tracking.deeplabcut import as_long_table
from fbm_jax.series.frames import as_pandas, column_values
from fbm_jax.series.panel import numeric

Names: TypeAlias = Sequence[Hashable] | None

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

    @property
    def clock(self) -> Hashable:
        """The column that orders the rows: the frames, or else the times."""
        return self.time if self.frame is None else self.frame


def tidy(table: object, notes: list[str]) -> pd.DataFrame:
    """Return a table with a row for each position, and with all that it holds in columns of their own."""
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table must be a DataFrame or a file's path, not a {type(table).__name__}.")
    if (long := as_long_table(table, notes)) is not None:
        return long
    levels = [name for name in table.index.names if name is not None and name not in table.columns]
    flat = table.reset_index(levels)
    copies = exact_copies(flat.columns, lambda j: flat.iloc[:, j])
    return flat.loc[:, ~np.array(copies, dtype=bool)]


def find_roles(
    table: pd.DataFrame,
    track: Hashable | Sequence[Hashable],
    frame: Hashable,
    coordinates: Names,
    errors: Names,
) -> Roles:
    """Check the names that were given, and look for the others."""
    track = _find_loosely(table, TRACK_IDS) if track is None else track
    if track is None or not (tracks := _required(table, track if isinstance(track, list) else [track])):
        raise _no_column(table, "track")
    frame = _find_loosely(table, _FRAMES) if frame is None else require_column(table, frame)
    time = _find_loosely(table.loc[:, [dtype.kind in "iufmM" for dtype in table.dtypes]], _TIMES)
    if frame is None and time is None:
        raise _no_column(table, "frame")
    could_be_names = isinstance(errors, str | list | tuple) and len(np.atleast_1d(errors)) <= table.shape[1]
    if not (errors is None or could_be_names):
        raise InputError("For tracks, errors names a column of the table, or one for each coordinate.")
    axes = _coordinates(table) if coordinates is None else _axis_names(_required(table, coordinates))
    names = list(axes)
    error_names = _required(table, errors)
    for name in (*tracks, time if frame is None else frame, *names, *error_names):
        require_column(table, name)  # which refuses a name that two columns share
    if len(error_names) not in (0, 1, len(names)):
        raise InputError(
            f"errors names {len(error_names)} columns for {len(names)} coordinates. Give one, or one for "
            "each."
        )
    return Roles(tracks, frame, time, coordinates=names, axes=list(axes.values()), errors=error_names)


def numbers(column: pd.Series) -> np.ndarray:
    """Return a column that must hold numbers."""
    return numeric(column_values(column), f"Column {column.name}", lambda row: f"in row {row}")


def times(table: pd.DataFrame, name: Hashable) -> np.ndarray:
    """Return a column of frames or of times. Dates and durations are counted in seconds."""
    column = table.loc[:, table.columns == name].iloc[:, 0]
    if column.dtype.kind in "mM":
        return (column - column.min()).dt.total_seconds().to_numpy()
    return numbers(column)


def _find_loosely(table: pd.DataFrame, names: Sequence[str]) -> Hashable:
    """Return the first column with one of the names as spelled, or else with other punctuation."""
    if (found := find_column(table, names)) is not None:
        return found
    alike = (column for name in names for column in table.columns if bare_name(column) == bare_name(name))
    return next(alike, None)


def _coordinates(table: pd.DataFrame) -> dict[Hashable, str]:
    """Return the columns of positions, each with the name of its axis."""
    plain = (find_column(table, [f"position_{axis}", axis]) for axis in _AXES)
    found = _axis_names([name for name in plain if name is not None])
    found = found or {_find_loosely(table, [f"position_{axis}", axis]): axis for axis in _AXES}
    found.pop(None, None)
    if not found:
        raise _no_column(table, "coordinates")
    return found


def _axis_names(names: list[Hashable]) -> dict[Hashable, str]:
    """Call TrackMate's POSITION_X just x."""
    return {name: re.sub(r"(?i)^position_(.*)", lambda found: found[1].lower(), str(name)) for name in names}


def _required(table: pd.DataFrame, names: Names) -> list[Hashable]:
    if names is None:
        return []
    return [require_column(table, name) for name in ([names] if isinstance(names, str) else names)]


def _no_column(table: pd.DataFrame, role: str) -> InputError:
    columns = ", ".join(map(str, table.columns))
    return InputError(f"No column looks like the {role}. Name it with {role}=. The columns are: {columns}.")
