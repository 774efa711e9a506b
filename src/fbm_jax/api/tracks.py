"""`fit_tracks`."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Unpack

import pandas as pd
from numpy.typing import ArrayLike

from fbm_jax.api.fitting import warned
from fbm_jax.api.options import spelled_out
from fbm_jax.batch.fitting import fit_on_host
from fbm_jax.batch.setup import make_setup
from fbm_jax.batch.study import Study
from fbm_jax.data import arguments
from fbm_jax.data.options import METHODS, Method, ProcessOptions
from fbm_jax.data.table import read_table
from fbm_jax.data.tracks import read_tracks
from fbm_jax.results.tracks import TrackResult


@spelled_out
def fit_tracks(
    table: pd.DataFrame | str | os.PathLike[str],
    *,
    pooled: bool = False,
    hurst: ArrayLike | None = None,
    method: Method = "ml",
    track: Hashable = None,
    frame: Hashable = None,
    coordinates: Sequence[Hashable] | None = None,
    errors: Sequence[Hashable] | None = None,
    **options: Unpack[ProcessOptions],
) -> TrackResult:
    """Fit particle tracks. A track's coordinates share H, σ and the noise, and each has its own drift.

    Rows may come in any order. Skipped frames are gaps, and a coordinate that is constant
    throughout the table is dropped.

    Args:
        table: A DataFrame, or a file's path, with a row for each position.
        pooled: Whether all tracks share H, σ and the noise. With short tracks, use it with
            `method="reml"` or `drift=False`.
        hurst: As for `fit`.
        method: As for `fit`.
        track: The column of track ids. The names that trackpy and TrackMate use are found unaided.
        frame: The column of frame numbers.
        coordinates: The columns of positions.
        errors: The column of each position's known standard deviation, or one for each coordinate.
        **options: `dt` is the time between frames, `noise` the localisation error, and `drift` as for `fit`.
    """
    method = arguments.choice("method", method, METHODS)
    table = read_table(table) if isinstance(table, str | os.PathLike) else table
    tracks = read_tracks(table, track, frame, coordinates, errors)
    pool = (0, 1) if arguments.flag("pooled", pooled) else 1
    setup = make_setup(tracks.panel, hurst, {**options, "pool": pool, "errors": tracks.errors})
    if any(frames is not None for frames in tracks.frames):
        setup = replace(setup, design=replace(setup.design, positions=tracks.frames))
    study = Study(setup)
    result = TrackResult(study, fit_on_host(study, method == "reml"), method)
    result.notes += tracks.notes
    return warned(result)
