"""Matplotlib pictures of results.

A function whose name ends in `overview`, and `maps`, makes a whole figure. Every other draws one panel on
`ax`, or on new axes, and returns them. It fits its texts to their size. Make your figure with
`layout="constrained"`, so that there is room for the legend below the axes.

`series` picks a series of a batch by its flat position. `unit` and `time_unit` name the units of the values
and of time, in place of any that came with the data. They only label the axes, and convert nothing.
"""

from fbm_jax.plots.batch import each_fit, hurst_spread, rolling_hurst
from fbm_jax.plots.grids import field_map, maps
from fbm_jax.plots.pages import (
    kinds_overview,
    overview,
    population_overview,
    posterior_overview,
    segments_overview,
    tracks_overview,
)
from fbm_jax.plots.parameters import posterior_density, profile
from fbm_jax.plots.population import population_law, shrunken_estimates
from fbm_jax.plots.series import (
    msd,
    periodogram,
    residual_correlation,
    residual_quantiles,
    residuals,
    smoothed,
    values,
)
from fbm_jax.plots.states import change_probability, motion_map, segmented_tracks, segments, state_shares
from fbm_jax.plots.tracks import ensemble_msd, trajectories

__all__ = [
    "change_probability",
    "each_fit",
    "ensemble_msd",
    "field_map",
    "hurst_spread",
    "kinds_overview",
    "maps",
    "motion_map",
    "msd",
    "overview",
    "periodogram",
    "population_law",
    "population_overview",
    "posterior_density",
    "posterior_overview",
    "profile",
    "residual_correlation",
    "residual_quantiles",
    "residuals",
    "rolling_hurst",
    "segmented_tracks",
    "segments",
    "segments_overview",
    "shrunken_estimates",
    "smoothed",
    "state_shares",
    "tracks_overview",
    "trajectories",
    "values",
]
