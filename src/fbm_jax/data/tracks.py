"""A table of particle positions as a panel of tracks by coordinates."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from fbm_jax.data.arguments import MAX_LENGTH
from fbm_jax.data.files.columns import find_column, require_column
from fbm_jax.data.frames import column_values, show
from fbm_jax.data.panel import Panel, numeric
from fbm_jax.errors import InputError

_TRACK_NAMES = ("particle", "track_id", "track", "trackid", "trajectory", "particle_id")
_AXES = ("x", "y", "z")


def track_panel(
    table: object, track: Hashable, frame: Hashable, coordinates: Sequence[Hashable] | None, notes: list[str]
) -> Panel:
    """Return each track's coordinates in frame order, with NaN for skipped frames."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table must be a DataFrame or a file's path, not a {type(table).__name__}.")
    table = table.reset_index(
        [name for name in table.index.names if name is not None and name not in table.columns]
    )
    track, frame = _column(table, "track", track, _TRACK_NAMES), _column(table, "frame", frame, ("frame",))
    if coordinates is None:
        found = (find_column(table, [f"position_{axis}", axis]) for axis in _AXES)
        coordinates = [name for name in found if name is not None]
        if not coordinates:
            raise _no_column(table, "coordinates")
    names = [
        require_column(table, name)
        for name in ([coordinates] if isinstance(coordinates, str) else coordinates)
    ]
    frames, *positions = (
        numeric(column_values(table[name]), f"Column {name}", lambda row: f"in row {row}")
        for name in (frame, *names)
    )
    codes, ids = pd.factorize(table[track], sort=True)
    rows = np.flatnonzero(codes >= 0)
    if not len(rows):
        raise InputError("The table has no rows that belong to a track.")
    if len(rows) < len(table):
        notes.append(f"{len(table) - len(rows):,} rows belong to no track and were left out.")
    if ids.dtype.kind == "f" and (ids == np.round(ids)).all():
        ids = ids.astype(int)
    if (broken := ~np.isfinite(frames[rows]) | (frames[rows] != np.round(frames[rows]))).any():
        row = rows[broken.argmax()]
        raise InputError(
            f"{frame} is {frames[row]} in row {row}, but frames are whole numbers. Give their interval as dt."
        )
    rows = rows[np.lexsort((frames[rows], codes[rows]))]
    codes, frames = codes[rows], frames[rows].astype(np.int64)
    if (repeated := (np.diff(codes) == 0) & (np.diff(frames) == 0)).any():
        i = int(repeated.argmax())
        raise InputError(
            f"Track {show(ids[codes[i]])} has frame {frames[i]} twice, in rows {rows[i]} and {rows[i + 1]}. "
            "Give each branch of a track that splits its own id."
        )
    moving = {
        name: column[rows]
        for name, column in zip(names, positions, strict=True)
        if pd.Series(column[rows]).nunique() > 1
    }
    if not moving:
        raise InputError(f"Every coordinate is constant: {', '.join(map(str, names))}.")
    cuts = np.append(codes.searchsorted(np.arange(len(ids))), len(codes))
    spans = frames[cuts[1:] - 1] - frames[cuts[:-1]] + 1
    if spans.sum() > MAX_LENGTH:
        raise InputError(
            f"The tracks span {spans.sum():,} frames, and the limit is {MAX_LENGTH:,}. Is {frame} a frame "
            "number?"
        )
    series = []
    for start, stop, span in zip(cuts[:-1], cuts[1:], spans, strict=True):
        for column in moving.values():
            series.append(np.full(span, np.nan, dtype=column.dtype if column.dtype.kind == "f" else float))
            series[-1][frames[start:stop] - frames[start]] = column[start:stop]
    axes = [_axis_name(str(name)) for name in moving]
    return Panel(series, (len(ids), len(moving)), (pd.Index(ids, name=track), axes))


def _axis_name(column: str) -> str:
    """Shorten TrackMate's POSITION_X to x."""
    return column.lower().removeprefix("position_") if column.lower().startswith("position_") else column


def _column(table: pd.DataFrame, role: str, given: Hashable, usual: Sequence[str]) -> Hashable:
    found = find_column(table, usual) if given is None else require_column(table, given)
    if found is None:
        raise _no_column(table, role)
    return found


def _no_column(table: pd.DataFrame, role: str) -> InputError:
    columns = ", ".join(map(str, table.columns))
    return InputError(f"No column looks like the {role}. Name it with {role}=. The columns are: {columns}.")
