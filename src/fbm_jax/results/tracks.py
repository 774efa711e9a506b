"""What `fit_tracks` returns."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from fbm_jax.arrays import Floats, Ints, Values
from fbm_jax.caching import lazy
from fbm_jax.checks.description import Description, TrackUnits
from fbm_jax.errors import InputError
from fbm_jax.inference.intervals import confidence_limits
from fbm_jax.inference.search import Estimates
from fbm_jax.population.ensemble import ensemble
from fbm_jax.report.layout import Report
from fbm_jax.report.tracks import glance_at_tracks, summarise_tracks
from fbm_jax.results.fit import FitResult
from fbm_jax.results.membership import Membership
from fbm_jax.results.population import Population
from fbm_jax.runtime.study import Study
from fbm_jax.series import arguments
from fbm_jax.series.dimensions import Dimensions
from fbm_jax.series.frames import show
from fbm_jax.series.names import estimate_names
from fbm_jax.series.options import Method
from fbm_jax.series.parameter_names import Parameter

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from fbm_jax.plots.pages import PageOptions

_NO_UNITS = TrackUnits()
_OF_TRACKS = {"alpha": ("hurst", 2.0), "diffusion": ("sigma2", 0.5)}  # each is a multiple of another


class TrackResult(FitResult):
    """A `FitResult` with an entry for each track, or one for all. `mu` is shaped (tracks, coordinates).

    Attributes:
        labels: The table's other columns that are constant within each track, with a row for each.
    """

    def __init__(
        self,
        study: Study,
        estimates: Estimates,
        method: Method,
        labels: pd.DataFrame,
        units: TrackUnits = _NO_UNITS,
    ) -> None:
        self.labels = labels
        self._units = units
        super().__init__(study, estimates, method)

    @property
    def alpha(self) -> Values:
        """The anomalous exponent α = 2H."""
        return 2 * self.hurst

    @property
    def diffusion(self) -> Values:
        """The generalised diffusion coefficient K = σ² / 2. In d dimensions the MSD is 2dKt^α."""
        return self.sigma2 / 2

    @property
    def covariance(self) -> Floats:
        """The coordinates' covariance after a unit of time, on two last axes. Its mean diagonal is σ²."""
        return np.asarray(self.sigma2)[..., None, None] * np.eye(len(self.coordinates))

    @property
    def _as_given(self) -> Study:
        """The study of the tracks in the table's own coordinates."""
        return self._study

    @property
    def coordinates(self) -> list[str]:
        """The names of the coordinates that were fitted."""
        axes = self._as_given.setup.panel.labels[1]
        assert axes is not None
        return [str(axis) for axis in axes]

    def positions(self, track: int) -> Floats:
        """Return the track at a flat position: a column of times since its start, and its coordinates."""
        count, width = self.description.shape
        setup = self._as_given.setup
        values = setup.panel.track(arguments.whole_number("track", track, 0, count - 1))
        frames = setup.design.positions_of(width * track)
        return np.column_stack(
            [setup.design.steps[0] * (np.arange(len(values)) if frames is None else frames), values]
        )

    @lazy
    def _membership(self) -> Membership:
        return Membership(self._study, self.description, self.labels)

    @property
    def _track_ids(self) -> pd.Index:
        return self.labels.index

    def estimate(self, name: Parameter) -> Values:
        """See `FitResult.estimate`. Tracks also know "alpha" and "diffusion"."""
        own, factor = _OF_TRACKS.get(name, (name, 1))
        return factor * super().estimate(own)

    def conf_int(
        self, name: Parameter, level: float = 0.95, *, robust: bool = False
    ) -> tuple[Values, Values]:
        """See `FitResult.conf_int`. Tracks also know "alpha" and "diffusion"."""
        own, factor = _OF_TRACKS.get(name, (name, 1))
        lower, upper = super().conf_int(own, level, robust=robust)
        return factor * lower, factor * upper

    def se(self, name: Parameter, *, robust: bool = False) -> Values:
        """See `FitResult.se`. Tracks also know "alpha" and "diffusion"."""
        own, factor = _OF_TRACKS.get(name, (name, 1))
        return factor * super().se(own, robust=robust)

    @property
    def leading_population(self) -> Population | None:
        """The population that the summary and the plot open with, if H and σ alone differ between tracks."""
        held = self.description.hurst
        if (
            not self.shape
            or (held is not None and np.ptp(held))
            or self.description.reverts
            or not self._membership.enough
        ):
            return None
        return self._membership.whole

    def msd(self, level: float = 0.95) -> pd.DataFrame:
        """Return the ensemble's mean squared displacement at some lags, `observed` and by the `model`.

        Each track adds its pairs of positions, with the exponent that it has in the population, if there
        is one. Its scale and drift come from its single steps and its two ends. So the model meets the data
        at the first lag, and what it predicts is the shape. Of very many tracks, 2,000 are used.

        `lower` and `upper` are confidence limits of the observed mean at each lag, from the scatter between
        tracks. They are NaN where there is only one.
        """
        level = arguments.real("level", level, 0, 1)
        if not np.any(self.fitted):
            raise InputError("No track could be fitted.")
        hurst, sd, noise = (np.broadcast_to(one, len(self.labels)) for one in (self.hurst, 0.0, self.noise))
        if population := self.leading_population:
            hurst, sd = population.shrunken()[:, :2].T
            noise = np.full(len(hurst), population.noise)
        point = self._estimates.point.map(lambda values: np.broadcast_to(values, len(hurst))).moved(
            "hurst", hurst
        )
        found = ensemble(self._as_given, point, sd, noise, level)
        width = len(self.coordinates)
        columns = {
            "pairs": found.pairs.astype(int) // width,
            "observed": width * found.observed,
            "model": width * found.model,
            "lower": width * found.observed / found.margin,
            "upper": width * found.observed * found.margin,
        }
        return pd.DataFrame(columns, pd.Index(found.lags * self._setup.design.steps[0], name="lag"))

    def _description(self) -> Description:
        units = self._units
        return replace(
            super()._description(), tracks=True, units=units, value_unit=units.length, time_unit=units.time
        )

    def to_columns(
        self, level: float | None = 0.95, *, robust: bool = False, se: bool = False
    ) -> dict[str, np.ndarray]:
        """Return the columns of `to_frame` as arrays."""
        shape = self.description.shape
        columns: dict[str, np.ndarray] = {}
        drifts = [f"mu_{axis}" for axis in self.coordinates]
        limits = () if level is None else ("_lower", "_upper")
        statistics = self._statistics(level, se)
        first_fitted = np.arange(shape[0]), np.argmax(self.fitted, axis=1)
        for name, values in super().to_columns(level, robust=robust, se=se).items():
            values = values.reshape(shape)
            if name.startswith("mu"):
                suffix = name.removeprefix("mu")
                names = [drift + suffix for drift in drifts] if suffix else estimate_names(drifts, statistics)
                columns |= dict(zip(names, values.T, strict=True))
            else:
                columns[name] = values[first_fitted]
        columns["n"] = self._read_report.counts.reshape(shape).max(axis=1)
        for suffix in ("", *limits):
            columns[f"alpha{suffix}"] = 2 * columns[f"hurst{suffix}"]
            columns[f"diffusion{suffix}"] = columns[f"sigma{suffix}"] ** 2 / 2
        for name in _OF_TRACKS if se else ():
            columns[f"{name}_se"] = np.broadcast_to(self.se(name, robust=robust), shape[0])
        return columns

    def some_limits(self, name: Parameter, tracks: Ints, level: float, robust: bool) -> tuple[Values, Values]:
        """Return the limits of H or of σ² for the tracks at some positions, with NaN for all others."""
        if len(tracks) == len(self.labels):
            return self.conf_int(name, level, robust=robust)
        own, power = ("sigma", 2) if name == "sigma2" else (name, 1)
        factors_of = self._robust_factors_of(robust)
        (limits,) = self._study.of(tracks).map(
            lambda chunk: confidence_limits(chunk.problem, [own], level, factors_of(chunk)),
            [self._setup.blank(own, 2)],
            "Intervals",
        )
        return limits[:, 0] ** power, limits[:, 1] ** power

    def row_name(self, row: int) -> str:
        """Return a track's id."""
        return show(self.labels.index[row])

    def to_frame(self, level: float | None = 0.95, *, robust: bool = False, se: bool = False) -> pd.DataFrame:
        """Return a DataFrame with a row for each track, with `alpha` and `diffusion` too.

        `n` there is the number of the track's own steps that were fitted. The arguments are those of
        `FitResult.to_frame`.
        """
        return pd.DataFrame(self.to_columns(level, robust=robust, se=se), self.labels.index)

    def to_xarray(
        self, level: float | None = 0.95, *, robust: bool = False, fdr: float = 0.05, checks: bool = True
    ) -> xr.Dataset:
        """Return the columns of `to_frame` as a Dataset along `track`. `fdr` and `checks` are for grids."""
        from fbm_jax.results.dataset import as_dataset, coordinates

        dimensions = Dimensions(("track",), coords=coordinates({"track": self.labels.index}))
        columns = self.to_columns(level, robust=robust)
        attrs = self.grid_attributes(level, robust)
        return as_dataset(columns, dimensions, [], self.description, attrs, self.options)

    def _summary(self, level: float, robust: bool) -> Report:
        return summarise_tracks(self, level, robust) if self.shape else super()._summary(level, robust)

    def plot(
        self, *, series: int | None = None, robust: bool = False, **options: Unpack[PageOptions]
    ) -> Figure:
        """Return a figure of the population's α, the tracks and their MSD, or the page of one `series`."""
        from fbm_jax.plots import tracks_overview

        if series is None and options.keys() <= {"unit", "time_unit"}:
            units = options.get("unit"), options.get("time_unit")
            return tracks_overview(self, robust=robust, unit=units[0], time_unit=units[1])
        return super().plot(series=series, robust=robust, **options)

    def _repr_html_(self) -> str:
        return glance_at_tracks(self)._repr_html_() if self.shape else super()._repr_html_()
