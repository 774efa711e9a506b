"""Matplotlib pictures of results.

Each function of one panel draws on `ax`, or on new axes, and returns them. `series` picks a
series of a batch by its flat position.
"""

from fbm_jax.plots.batch import hurst_spread, rolling_hurst
from fbm_jax.plots.grids import maps
from fbm_jax.plots.pages import overview, population_overview, posterior_overview, tracks_overview
from fbm_jax.plots.parameters import posterior_density, profile
from fbm_jax.plots.population import population_law, shrunken_estimates
from fbm_jax.plots.series import msd, periodogram, residual_correlation, residual_quantiles, smoothed, values
from fbm_jax.plots.tracks import ensemble_msd, trajectories

__all__ = [
    "ensemble_msd",
    "hurst_spread",
    "maps",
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
    "shrunken_estimates",
    "smoothed",
    "tracks_overview",
    "trajectories",
    "values",
]
