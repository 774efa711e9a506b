"""A table of particle positions as a panel of tracks by coordinates."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fbm_jax.arrays import Floats
from fbm_jax.data.files.columns import find_column, require_column
from fbm_jax.data.frames import column_values, show
from fbm_jax.data.panel import Panel, numeric
from fbm_jax.errors import InputError

_TRACK_NAMES = ("particle", "track_id", "track", "trackid", "trajectory", "particle_id")
_AXES = ("x", "y", "z")
# A track is padded while it spans at most this many frames for each that it has, and one long gap.
_SPARSE = 10
_LONG_GAP = 1000

Columns: TypeAlias = Sequence[Hashable] | None


class Tracks(NamedTuple):
    """Each track's coordinates in frame order, with NaN for skipped frames.

    Attributes:
        panel: The coordinates.
        errors: Their known errors, series by series.
        frames: For each series None, or if it skips too many frames to pad them, those that it has.
        notes: What needs a look.
    """

    panel: Panel
    errors: list[np.ndarray] | None
    frames: list[Floats | None]
    notes: list[str]


def read_tracks(
    table: object, track: Hashable, frame: Hashable, coordinates: Columns, errors: Columns
) -> Tracks:
    """Return the tracks in a table, given the names of its columns."""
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
    if errors is not None and not (
        isinstance(errors, str | list | tuple) and len(errors) <= len(table.columns)
    ):
        raise InputError("For tracks, errors names a column of the table, or one for each coordinate.")
    names, error_names, notes = _columns(table, coordinates), _columns(table, errors), []
    if len(error_names) not in (0, 1, len(names)):
        raise InputError(
            f"errors names {len(error_names)} columns for {len(names)} coordinates. Give one, or one for "
            "each."
        )
    frames, *positions = (_numbers(table, name) for name in (frame, *names))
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
    moving = [i for i, column in enumerate(positions) if pd.Series(column[rows]).nunique() > 1]
    if not moving:
        raise InputError(f"Every coordinate is constant: {', '.join(map(str, names))}.")

    cuts = codes.searchsorted(np.arange(len(ids) + 1))
    counts, since_first = np.diff(cuts), frames - frames[cuts[codes]]
    spans = since_first[cuts[1:] - 1] + 1
    padded = spans <= _SPARSE * counts + _LONG_GAP
    if not padded.all():
        i = int(np.where(padded[codes[1:]], 0, np.diff(since_first)).argmax())
        notes.append(
            f"Track {show(ids[codes[i]])} jumps from frame {frames[i]:,} to {frames[i + 1]:,}, which was "
            f"taken as a gap. Check that {frame} holds frame numbers."
        )
    stops = np.where(padded, spans, counts).cumsum()
    places = np.append(0, stops)[codes] + np.where(
        padded[codes], since_first, np.arange(len(codes)) - cuts[codes]
    )

    def by_series(columns: Sequence[np.ndarray]) -> list[np.ndarray]:
        each = []
        for column in (columns[i % len(columns)] for i in moving):
            values = np.full(stops[-1], np.nan, dtype=column.dtype if column.dtype.kind == "f" else float)
            values[places] = column[rows]
            each.append(np.split(values, stops[:-1]))
        return [series for one_track in zip(*each, strict=True) for series in one_track]

    axes = [_axis_name(str(names[i])) for i in moving]
    own_frames = [
        None if padded[i] else since_first[cuts[i] : cuts[i + 1]].astype(float) for i in range(len(ids))
    ]
    return Tracks(
        panel=Panel(by_series(positions), (len(ids), len(moving)), (pd.Index(ids, name=track), axes)),
        errors=by_series([_numbers(table, name) for name in error_names]) if error_names else None,
        frames=[one for one in own_frames for _ in moving],
        notes=notes,
    )


def _columns(table: pd.DataFrame, names: Columns) -> list[Hashable]:
    return [
        require_column(table, name)
        for name in ([names] if isinstance(names, str) else () if names is None else names)
    ]


def _numbers(table: pd.DataFrame, name: Hashable) -> np.ndarray:
    return numeric(column_values(table[name]), f"Column {name}", lambda row: f"in row {row}")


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
