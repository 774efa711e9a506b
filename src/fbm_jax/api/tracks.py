"""`fit_tracks` and what it returns."""

import os
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fbm_jax.api.options import make_model
from fbm_jax.api.result import FitResult
from fbm_jax.api.study import Study
from fbm_jax.data import arguments
from fbm_jax.data.table import read_table
from fbm_jax.data.tracks import track_panel


def fit_tracks(
    table: Any,
    *,
    dt: float = 1.0,
    noise: bool | float = False,
    pooled: bool = False,
    hurst: Any = None,
    drift: bool = True,
    method: str = "ml",
    track: Any = None,
    frame: Any = None,
    coordinates: Sequence[Any] | None = None,
) -> "TrackResult":
    """Fit particle tracks. A track's coordinates share H, σ and the noise, and each has its own drift.

    Rows may come in any order. Skipped frames are gaps, and a coordinate that is constant
    throughout the table is dropped.

    Args:
        table: A DataFrame, or a file's path, with a row for each position.
        dt: The time between frames.
        noise: True estimates the localisation error's standard deviation. A number fixes it.
        pooled: Whether all tracks share H, σ and the noise. With short tracks, use it with
            `method="reml"` or `drift=False`.
        hurst: As for `fit`.
        drift: As for `fit`.
        method: As for `fit`.
        track: The column of track ids. The names that trackpy and TrackMate use are found unaided.
        frame: The column of frame numbers.
        coordinates: The columns of positions.
    """
    method, notes = arguments.choice("method", method, arguments.METHODS), list[str]()
    table = read_table(table) if isinstance(table, str | os.PathLike) else table
    panel = track_panel(table, track, frame, coordinates, notes)
    pool = (0, 1) if arguments.flag("pooled", pooled) else 1
    result = TrackResult(Study(make_model(panel, hurst, dt=dt, noise=noise, drift=drift, pool=pool)), method)
    result.notes += notes
    return result._warned()


class TrackResult(FitResult):
    """A `FitResult` with an entry for each track, or one for all. `mu` is shaped (tracks, coordinates)."""

    @property
    def alpha(self) -> Any:
        """The anomalous exponent α = 2H."""
        return 2 * self.hurst

    @property
    def diffusion(self) -> Any:
        """The generalised diffusion coefficient K = σ² / 2. In d dimensions the MSD is 2dKt^α."""
        return self.sigma2 / 2

    def _table(self, level: float | None) -> dict[str, np.ndarray]:
        panel, columns = self._study.model.panel, dict[str, np.ndarray]()
        fitted = self._study.present.reshape(panel.shape)
        for name, values in super()._table(level).items():
            values = values.reshape(panel.shape)
            if name.startswith("mu"):
                columns |= {f"mu_{axis}{name[2:]}": values[:, j] for j, axis in enumerate(panel.labels[1])}
            else:
                columns[name] = values[np.arange(len(values)), fitted.argmax(axis=1)]
        columns["n"] = self._study.counts.reshape(panel.shape).max(axis=1)
        for suffix in ("", "_lower", "_upper")[: 1 if level is None else 3]:
            columns[f"alpha{suffix}"] = 2 * columns[f"hurst{suffix}"]
            columns[f"diffusion{suffix}"] = columns[f"sigma{suffix}"] ** 2 / 2
        return columns

    def _refusal_notes(self) -> list[str]:
        panel, refusals = self._study.model.panel, self._study.refusals
        fitted, notes = self._study.present.reshape(panel.shape), []
        if (lost := fitted.sum(axis=1) == 0).any():
            counts = Counter(self.series_status[lost, 0])
            reasons = ", ".join(f"{count:,} {status}" for status, count in counts.items())
            notes.append(f"{lost.sum():,} of {len(lost):,} tracks could not be fitted ({reasons}).")
        if len(partly := np.flatnonzero(~fitted & ~lost[:, None])):
            notes.append(
                f"Coordinates left out of tracks that were fitted: {len(partly):,}. "
                f"{refusals[partly[0]].message}"
            )
        return notes

    def _row_name(self, row: int) -> Any:
        return self._study.model.panel.labels[0][row]

    def to_frame(self, level: float | None = 0.95) -> Any:
        """Return a DataFrame with a row for each track, with `alpha` and `diffusion` too.

        `n` there is the number of the track's own steps that were fitted.
        """
        return pd.DataFrame(self._table(level), self._study.model.panel.labels[0])
