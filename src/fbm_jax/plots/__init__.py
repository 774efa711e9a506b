"""Matplotlib pictures of results.

Each function of one panel draws on `ax`, or on new axes, and returns them. `series` picks a
series of a batch by its flat position.
"""

from fbm_jax.plots.batch import hurst_spread, rolling_hurst
from fbm_jax.plots.grids import maps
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
from fbm_jax.plots.series import msd, periodogram, residual_correlation, residual_quantiles, smoothed, values
from fbm_jax.plots.states import change_probability, motion_map, segmented_tracks, segments, state_shares
from fbm_jax.plots.tracks import ensemble_msd, trajectories

__all__ = [
    "change_probability",
    "ensemble_msd",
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
