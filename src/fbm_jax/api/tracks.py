"""`fit_tracks`."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Unpack

import pandas as pd
from numpy.typing import ArrayLike

from fbm_jax.api.anisotropic import fit_anisotropic
from fbm_jax.api.fitting import chosen_method, settled, warned
from fbm_jax.api.options import spelled_out
from fbm_jax.checks.description import TrackUnits
from fbm_jax.inference.search import fit_on_host
from fbm_jax.io.columns import TRACK_IDS
from fbm_jax.io.table import read_table
from fbm_jax.io.tracking.columns import Roles, find_roles, tidy
from fbm_jax.io.tracking.panel import Tracks, read_tracks
from fbm_jax.results.tracks import TrackResult
from fbm_jax.runtime.setup import make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.series import arguments
from fbm_jax.series.codes import checked_codes
from fbm_jax.series.finding import Finding
from fbm_jax.series.options import DEFAULTS, Method, ProcessOptions


@spelled_out
def fit_tracks(
    table: pd.DataFrame | str | os.PathLike[str],
    *,
    pooled: bool = False,
    hurst: ArrayLike | None = None,
    method: Method | None = None,
    track: Hashable | Sequence[Hashable] = None,
    frame: Hashable = None,
    coordinates: Sequence[Hashable] | None = None,
    errors: Sequence[Hashable] | None = None,
    pixel_size: float | None = None,
    anisotropic: bool = False,
    **options: Unpack[ProcessOptions],
) -> TrackResult:
    """Fit particle tracks. A track's coordinates share H, σ and the noise, and each has its own drift.

    Rows may come in any order. Skipped frames are gaps, and a coordinate that is constant
    throughout the table is dropped. A track that splits or merges is set aside, with a note.
    For the exponent of all tracks together, ask the result for its `population`.

    Args:
        table: A DataFrame, or a file's path, with a row for each position.
        pooled: Whether all tracks share H, σ and the noise. A warning says if they do not.
        hurst: As for `fit`.
        method: As for `fit`.
        track: The column of track ids, or a list of columns that make one together, such as a video's
            name and a number. The columns of trackpy, TrackMate, Imaris and DeepLabCut are found unaided.
        frame: The column of frame numbers. A table without one may have evenly spaced times instead.
        coordinates: The columns of positions.
        errors: The column of each position's known standard deviation, or one for each coordinate.
        pixel_size: The length of one unit of the coordinates and of their `errors`. The results are in the
            unit of that length, and so is a number that is given for `noise`.
        anisotropic: Whether the motion may reach further in some directions than in others. The coordinates
            then share H and have a free `covariance`.
        **options: `dt` is the time between frames, `noise` the localisation error, and `exposure` the
            share of a frame for which the shutter is open.
    """
    if isinstance(table, str | os.PathLike):
        named = TRACK_IDS if track is None else track if isinstance(track, list) else [track]
        table = read_table(table, ids=[str(name) for name in named])
    given = {name: DEFAULTS.get(name) for name in ProcessOptions.__annotations__} | options
    notes = list[str]()
    named_units = getattr(table, "attrs", {}).get("units")
    table = tidy(table, notes)
    roles = find_roles(table, track, frame, coordinates, errors)
    tracks = read_tracks(table, roles, options.get("dt"), notes)
    units = _units(named_units if isinstance(named_units, dict) else {}, roles, tracks)
    if pixel_size is not None:
        tracks = _scaled(tracks, arguments.real("pixel_size", pixel_size, 0), options.get("missing"))
        options["missing"] = None
        units = units._replace(length=None)
    is_anisotropic = arguments.flag("anisotropic", anisotropic) and tracks.panel.shape[1] > 1
    pool = (0, 1) if arguments.flag("pooled", pooled) else 1
    setup = make_setup(
        tracks.panel, hurst, {**options, "dt": tracks.dt, "pool": pool, "errors": tracks.errors}
    )
    if any(frames is not None for frames in tracks.frames):
        setup = replace(setup, design=replace(setup.design, positions=tracks.frames))
    study = Study(settled(setup))
    method, on_method = chosen_method(method, study)
    result = TrackResult(study, fit_on_host(study, method == "reml"), method, tracks.labels, units)
    if is_anisotropic:
        result = fit_anisotropic(result, study.setup)
    result.findings[:0] = [Finding("table", note, quotes=True) for note in notes] + on_method
    columns = {"track": track, "frame": frame, "coordinates": coordinates, "errors": errors}
    own = {"pooled": pooled, "pixel_size": pixel_size, "anisotropic": anisotropic}
    result.options = {"hurst": hurst, "method": method, **columns, **own, **given, "dt": tracks.dt}
    return warned(result)


def _units(named: dict[Hashable, object], roles: Roles, tracks: Tracks) -> TrackUnits:
    """Return the units that a file's header gave, as far as they are those of the results."""
    lengths = {named.get(name) for name in roles.coordinates}
    length = lengths.pop() if len(lengths) == 1 else None
    time = named.get(roles.time) if tracks.has_own_clock else None
    return TrackUnits(*(unit if isinstance(unit, str) else None for unit in (length, time)))


def _scaled(tracks: Tracks, length: float, missing: object) -> Tracks:
    """Return tracks whose unit has this length. The `missing` codes become gaps first."""
    panel = replace(tracks.panel, missing=checked_codes(missing))
    values = [length * panel.series(i).astype(float) for i in range(panel.count)]
    errors = tracks.errors and [length * own.astype(float) for own in tracks.errors]
    return tracks._replace(panel=replace(tracks.panel, values=values), errors=errors)
