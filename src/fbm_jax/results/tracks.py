"""What `fit_tracks` returns."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.arrays import Values
from fbm_jax.data.frames import show
from fbm_jax.data.panel import Labels
from fbm_jax.report.subjects import Description
from fbm_jax.results.fit import FitResult

if TYPE_CHECKING:
    import pandas as pd


class TrackResult(FitResult):
    """A `FitResult` with an entry for each track, or one for all. `mu` is shaped (tracks, coordinates)."""

    @property
    def alpha(self) -> Values:
        """The anomalous exponent α = 2H."""
        return 2 * self.hurst

    @property
    def diffusion(self) -> Values:
        """The generalised diffusion coefficient K = σ² / 2. In d dimensions the MSD is 2dKt^α."""
        return self.sigma2 / 2

    @property
    def _tracks_and_axes(self) -> "tuple[Labels, Labels]":
        tracks, axes = self.description.labels
        assert tracks is not None
        assert axes is not None
        return tracks, axes

    def _description(self) -> Description:
        return replace(super()._description(), tracks=True)

    def _refusal_notes(self) -> list[str]:
        fitted, notes = np.asarray(self.fitted), []
        if (lost := fitted.sum(axis=1) == 0).any():
            counts = Counter(np.asarray(self.series_status)[lost, 0])
            reasons = ", ".join(f"{count:,} {status}" for status, count in counts.items())
            notes.append(f"{lost.sum():,} of {len(lost):,} tracks could not be fitted ({reasons}).")
        if partly := np.flatnonzero(~fitted & ~lost[:, None]).tolist():
            reason = self.refusals[partly[0]]
            notes.append(f"Coordinates left out of tracks that were fitted: {len(partly):,}. {reason}")
        return notes

    def to_columns(self, level: float | None = 0.95, *, robust: bool = False) -> dict[str, np.ndarray]:
        """Return the columns of `to_frame` as arrays."""
        shape, axes, columns = self.description.shape, self._tracks_and_axes[1], dict[str, np.ndarray]()
        first_fitted = np.arange(shape[0]), np.argmax(self.fitted, axis=1)
        for name, values in super().to_columns(level, robust=robust).items():
            values = values.reshape(shape)
            if name.startswith("mu"):
                columns |= {
                    f"mu_{axis}{name.removeprefix('mu')}": values[:, j] for j, axis in enumerate(axes)
                }
            else:
                columns[name] = values[first_fitted]
        columns["n"] = self._census.counts.reshape(shape).max(axis=1)
        for suffix in [""] if level is None else ["", "_lower", "_upper"]:
            columns[f"alpha{suffix}"] = 2 * columns[f"hurst{suffix}"]
            columns[f"diffusion{suffix}"] = columns[f"sigma{suffix}"] ** 2 / 2
        return columns

    def row_name(self, row: int) -> str:
        """Return a track's id."""
        return show(self._tracks_and_axes[0][row])

    def to_frame(self, level: float | None = 0.95, *, robust: bool = False) -> "pd.DataFrame":
        """Return a DataFrame with a row for each track, with `alpha` and `diffusion` too.

        `n` there is the number of the track's own steps that were fitted.
        """
        import pandas as pd

        from fbm_jax.results.labels import as_index

        return pd.DataFrame(self.to_columns(level, robust=robust), as_index(self._tracks_and_axes[0]))
