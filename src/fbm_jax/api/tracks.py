"""`fit_tracks`."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Unpack

import pandas as pd
from numpy.typing import ArrayLike

from fbm_jax.api.fitting import chosen_method, settled, warned
from fbm_jax.api.options import spelled_out
from fbm_jax.inference.search import fit_on_host
from fbm_jax.io.columns import TRACK_IDS
from fbm_jax.io.table import read_table
from fbm_jax.io.tracking.columns import find_roles, tidy
from fbm_jax.io.tracking.panel import read_tracks
from fbm_jax.results.tracks import TrackResult
from fbm_jax.runtime.setup import make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.series import arguments
from fbm_jax.series.finding import Finding
from fbm_jax.series.options import Method, ProcessOptions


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
        **options: `dt` is the time between frames, `noise` the localisation error, and `exposure` the
            share of a frame for which the shutter is open.
    """
    if isinstance(table, str | os.PathLike):
        named = TRACK_IDS if track is None else track if isinstance(track, list) else [track]
        table = read_table(table, ids=[str(name) for name in named])
    notes = list[str]()
    table = tidy(table, notes)
    roles = find_roles(table, track, frame, coordinates, errors)
    tracks = read_tracks(table, roles, options.get("dt"), notes)
    pool = (0, 1) if arguments.flag("pooled", pooled) else 1
    setup = make_setup(
        tracks.panel, hurst, {**options, "dt": tracks.dt, "pool": pool, "errors": tracks.errors}
    )
    if any(frames is not None for frames in tracks.frames):
        setup = replace(setup, design=replace(setup.design, positions=tracks.frames))
    study = Study(settled(setup))
    method, on_method = chosen_method(method, study)
    result = TrackResult(study, fit_on_host(study, method == "reml"), method, tracks.labels)
    result.findings[:0] = [Finding("table", note, quotes=True) for note in notes] + on_method
    return warned(result)
