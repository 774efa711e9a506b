"""Exact, fast likelihood inference for fractional Brownian motion with drift.

Each name is loaded when it is first used, so `import fbm_jax` is instant and a plain fit never
waits for JAX, NumPyro, pandas, xarray or Matplotlib.
"""

import concurrent.futures.thread  # noqa: F401 (it cannot be loaded later, once the main thread has ended)
from importlib import import_module
from typing import TYPE_CHECKING

from fbm_jax.errors import FitWarning, InputError
from fbm_jax.released import keep_old_paths

if TYPE_CHECKING:
    from fbm_jax import bayes, datasets, plots
    from fbm_jax.api.comparison import compare
    from fbm_jax.api.fitting import fit, rolling
    from fbm_jax.api.gridded import fit_dataset
    from fbm_jax.api.posterior import posterior
    from fbm_jax.api.sampling import sample_posterior
    from fbm_jax.api.simulation import simulate
    from fbm_jax.api.tracks import fit_tracks
    from fbm_jax.functional.compression import compress
    from fbm_jax.functional.estimators import (
        conf_int,
        joint_mle,
        log_likelihood,
        mle,
        profile_log_likelihood,
        standard_errors,
    )
    from fbm_jax.functional.paths import sample_paths
    from fbm_jax.inference.diagnostics import Diagnostics
    from fbm_jax.inference.prediction.laws import Forecast, Smoothed
    from fbm_jax.io.table import read_table
    from fbm_jax.results.fit import FitResult
    from fbm_jax.results.population import Population
    from fbm_jax.results.posterior import Posterior
    from fbm_jax.results.segmentation import Segmentation
    from fbm_jax.results.tracks import TrackResult
    from fbm_jax.series.finding import Finding
    from fbm_jax.series.options import ModelOptions

__version__ = "0.1.0"
__all__ = [
    "Diagnostics",
    "Finding",
    "FitResult",
    "FitWarning",
    "Forecast",
    "InputError",
    "ModelOptions",
    "Population",
    "Posterior",
    "Segmentation",
    "Smoothed",
    "TrackResult",
    "bayes",
    "compare",
    "compress",
    "conf_int",
    "datasets",
    "fit",
    "fit_dataset",
    "fit_tracks",
    "joint_mle",
    "log_likelihood",
    "mle",
    "plots",
    "posterior",
    "profile_log_likelihood",
    "read_table",
    "rolling",
    "sample_paths",
    "sample_posterior",
    "simulate",
    "standard_errors",
]

_MODULES = ("bayes", "datasets", "plots")
_HOMES = {
    "Diagnostics": "inference.diagnostics",
    "Finding": "series.finding",
    "FitResult": "results.fit",
    "Forecast": "inference.prediction.laws",
    "Smoothed": "inference.prediction.laws",
    "ModelOptions": "series.options",
    "Population": "results.population",
    "Posterior": "results.posterior",
    "Segmentation": "results.segmentation",
    "TrackResult": "results.tracks",
    "compare": "api.comparison",
    "compress": "functional.compression",
    "conf_int": "functional.estimators",
    "fit": "api.fitting",
    "fit_dataset": "api.gridded",
    "fit_tracks": "api.tracks",
    "joint_mle": "functional.estimators",
    "log_likelihood": "functional.estimators",
    "mle": "functional.estimators",
    "posterior": "api.posterior",
    "profile_log_likelihood": "functional.estimators",
    "read_table": "io.table",
    "rolling": "api.fitting",
    "sample_paths": "functional.paths",
    "sample_posterior": "api.sampling",
    "simulate": "api.simulation",
    "standard_errors": "functional.estimators",
}

keep_old_paths()


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
