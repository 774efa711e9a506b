"""A table of particle positions as a panel of tracks by coordinates."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.io.columns import factorized
from fbm_jax.io.tracking.columns import Roles, numbers, times
from fbm_jax.io.tracking.frame_numbers import (
    check_clock,
    frame_interval,
    frames_of,
    interval_notes,
    is_interval,
)
from fbm_jax.io.tracking.ids import constant_columns, track_codes
from fbm_jax.series import arguments
from fbm_jax.series.frames import show
from fbm_jax.series.panel import Panel

# A track is padded while it spans at most this many frames for each that it has, and one long gap.
_MOST_SPARSE = 10
_LONG_GAP = 1000
_MOST_NAMED = 5  # tracks in a note


class Tracks(NamedTuple):
    """Each track's coordinates in frame order, with NaN for skipped frames.

    Attributes:
        panel: The coordinates.
        errors: Their known errors, series by series.
        frames: For each series None, or if it skips too many frames to pad them, those that it has.
        labels: The columns that are constant within each track.
        dt: The time between frames.
        has_own_clock: Whether that is the one which the table's times give.
    """

    panel: Panel
    errors: list[np.ndarray] | None
    frames: list[Floats | None]
    labels: pd.DataFrame
    dt: float
    has_own_clock: bool


class _Spots(NamedTuple):
    """Rows of the table by track and then by time, their tracks' indices among the ids, and their times."""

    rows: Ints
    codes: Ints
    times: Floats

    def take(self, kept: Bools | Ints) -> "_Spots":
        return _Spots(self.rows[kept], self.codes[kept], self.times[kept])

    @property
    def same_track(self) -> Bools:
        """Whether each spot but the first is in the track of the one before."""
        return np.diff(self.codes) == 0

    @property
    def repeats(self) -> Bools:
        """Whether each spot has the track and the time of the one before."""
        return np.append(False, self.same_track & (np.diff(self.times) == 0))


def read_tracks(table: pd.DataFrame, roles: Roles, dt: float | None, notes: list[str]) -> Tracks:
    """Return the tracks in a tidy table, and add to the notes. `dt` is None if it was not given."""
    positions = [numbers(table[name]) for name in roles.coordinates]
    codes, ids = track_codes(table, roles.track)
    spots = _unbranched(table, _in_order(table, roles, codes, notes), positions, ids, notes)
    kept, codes = np.unique(spots.codes, return_inverse=True)
    ids = ids[kept]
    rows, frames, same_track = spots.rows, spots.times, spots.same_track
    step: float | None = None
    if roles.frame is None:
        frames, step = frames_of(roles.time, spots.times, rows, same_track)
        if dt is None and (dt := step) != 1:
            notes.append(f"There is no column of frames, so {roles.time} gave dt = {dt:.6g}.")
    elif roles.time is not None:
        step = frame_interval(times(table, roles.time)[rows].astype(float), frames, same_track)
        notes += interval_notes(roles.time, step) if dt is None else []
    moving = [i for i, column in enumerate(positions) if pd.Series(column[rows]).nunique() > 1]
    if not moving:
        raise InputError(f"Every coordinate is constant: {', '.join(map(str, roles.coordinates))}.")

    padding = _Padding(codes, frames)
    if (i := padding.longest_jump) is not None:
        before, after = spots.times[i : i + 2]
        notes.append(
            f"Track {show(ids[codes[i]])} jumps from frame {before:,.15g} to {after:,.15g}, which was "
            f"taken as a gap. Check that {roles.clock} holds frame numbers."
        )

    def by_series(columns: Sequence[np.ndarray]) -> list[np.ndarray]:
        each = [padding.by_track(columns[i % len(columns)][rows]) for i in moving]
        return [series for one_track in zip(*each, strict=True) for series in one_track]

    axes = [roles.axes[i] for i in moving]
    used = [*roles.coordinates, roles.frame, *(roles.track if len(roles.track) == 1 else ())]
    numbered = [] if roles.frame is None else padding.frame_numbers()
    return Tracks(
        panel=Panel(
            by_series(positions),
            (len(ids), len(moving)),
            (ids, axes),
            own_indexes=[one for one in numbered for _ in moving],
            template="track {}",
        ),
        errors=by_series([numbers(table[name]) for name in roles.errors]) if roles.errors else None,
        frames=[one for one in padding.frames for _ in moving],
        labels=constant_columns(table.loc[:, ~table.columns.isin(used)], rows, same_track, ids),
        dt=1.0 if dt is None else dt,
        has_own_clock=is_interval(1.0 if dt is None else arguments.real("dt", dt, 0), step),
    )


def _in_order(table: pd.DataFrame, roles: Roles, codes: Ints, notes: list[str]) -> _Spots:
    rows = np.flatnonzero(codes >= 0)
    if not len(rows):
        raise InputError("The table has no rows that belong to a track.")
    if len(rows) < len(table):
        notes.append(f"Rows that belong to no track were left out: {len(table) - len(rows):,}.")
    when = times(table, roles.clock)[rows]
    check_clock(roles.clock, when, rows, whole=roles.frame is not None)
    spots = _Spots(rows, codes[rows], when.astype(float if when.dtype.kind == "f" else np.int64))
    return spots.take(np.lexsort((when, spots.codes)))


def _unbranched(
    table: pd.DataFrame, spots: _Spots, positions: list[np.ndarray], ids: pd.Index, notes: list[str]
) -> _Spots:
    """Drop rows that only repeat another, and tracks that are in two places at once."""
    if not spots.repeats.any():
        return spots
    columns = [spots.codes, spots.times, *(one[spots.rows] for one in positions)]
    if (copies := pd.DataFrame(dict(enumerate(columns))).duplicated()).any():
        notes.append(f"Rows that repeat another's track, frame and position were left out: {copies.sum():,}.")
        spots = spots.take(~copies.to_numpy())
    branched = np.unique(spots.codes[spots.repeats])
    if not len(branched):
        return spots
    i = int(spots.repeats.argmax())
    fact = f"Track {show(ids[spots.codes[i]])} has frame {spots.times[i]:.15g} twice"
    fact += f", in rows {spots.rows[i - 1]} and {spots.rows[i]}"
    if (video := _video_column(table, spots)) is not None:
        names = ",".join(f'"{name}"' for name in [video, *ids.names])
        raise InputError(f"{fact}. The ids seem to start anew with each {video}. If so, use track=[{names}].")
    if len(branched) == len(np.unique(spots.codes)):
        raise InputError(f"{fact}, and no track is without such a frame. Give each branch its own id.")
    names = ", ".join(map(show, ids[branched[:_MOST_NAMED]])) + (", …" if len(branched) > _MOST_NAMED else "")
    which = "It was" if len(branched) == 1 else f"All {len(branched):,} such tracks ({names}) were"
    notes.append(f"{fact}, so it splits or merges. {which} set aside. To fit the branches, give each an id.")
    return spots.take(~np.isin(spots.codes, branched))


def _video_column(table: pd.DataFrame, spots: _Spots) -> Hashable:
    """Return a column whose few values tell all repeated frames apart, as videos' names would, or None."""
    for j, parts, values in factorized(table.iloc[spots.rows]):
        if len(values) > len(parts) / 10:
            continue
        keys = pd.DataFrame({"part": parts, "track": spots.codes, "time": spots.times})
        # Videos share many of their ids, while few tracks have branches that a column might mark.
        if not keys.duplicated().any() and (keys.groupby("track")["part"].nunique() > 1).mean() > 0.25:
            return table.columns[j]
    return None


class _Padding:
    """Where each spot goes among the values of its track, once skipped frames are padded with NaN.

    Attributes:
        frames: For each track None, or if it is too sparse to pad, its frames counted from the first.
        longest_jump: The spot before the longest gap in such a sparse track, or None if there is none.
    """

    def __init__(self, codes: Ints, frames: Floats) -> None:
        cuts = codes.searchsorted(np.arange(codes[-1] + 2))
        counts = np.diff(cuts)
        since_first = (frames - frames[cuts[codes]]).astype(np.int64)
        spans = since_first[cuts[1:] - 1] + 1
        padded = spans <= _MOST_SPARSE * counts + _LONG_GAP
        self._firsts = frames[cuts[:-1]].astype(np.int64)
        self._stops = np.where(padded, spans, counts).cumsum()
        within_track = np.where(padded[codes], since_first, np.arange(len(codes)) - cuts[codes])
        self._targets = np.append(0, self._stops)[codes] + within_track
        self.frames = [
            None if padded[i] else since_first[cuts[i] : cuts[i + 1]].astype(float)
            for i in range(len(counts))
        ]
        jumps = np.where(padded[codes[1:]], 0, np.diff(since_first))
        self.longest_jump = None if padded.all() else int(jumps.argmax())

    def frame_numbers(self) -> list[pd.Index]:
        """Return the frame of each of a track's values, as the table numbers them."""
        lengths = np.diff(self._stops, prepend=0)
        return [
            pd.RangeIndex(first, first + length, name="frame")
            if own is None
            else pd.Index(first + own.astype(np.int64), name="frame")
            for first, length, own in zip(self._firsts.tolist(), lengths.tolist(), self.frames, strict=True)
        ]

    def by_track(self, values: np.ndarray) -> list[np.ndarray]:
        """Return each track's values, given the spots'."""
        whole = np.full(self._stops[-1], np.nan, dtype=values.dtype if values.dtype.kind == "f" else float)
        whole[self._targets] = values
        return np.split(whole, self._stops[:-1])
