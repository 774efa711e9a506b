"""Exact, fast likelihood inference for fractional Brownian motion with drift.

Each name is loaded when it is first used, so `import fbm_jax` is instant and a plain fit never
waits for JAX, NumPyro, pandas or Matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fbm_jax.errors import FitWarning, InputError

if TYPE_CHECKING:
    from fbm_jax import bayes, datasets, plots
    from fbm_jax.api.comparison import compare
    from fbm_jax.api.fitting import fit, rolling
    from fbm_jax.api.posterior import Posterior, posterior
    from fbm_jax.api.result import FitResult
    from fbm_jax.api.sampling import sample_posterior
    from fbm_jax.api.simulation import simulate
    from fbm_jax.api.tracks import fit_tracks
    from fbm_jax.data.table import read_table
    from fbm_jax.estimation.functional import (
        joint_mle,
        log_likelihood,
        mle,
        profile_log_likelihood,
        standard_errors,
    )
    from fbm_jax.likelihood.compressed import compress
    from fbm_jax.process.paths import sample_paths

__version__ = "0.1.0"
__all__ = [
    "FitResult",
    "FitWarning",
    "InputError",
    "Posterior",
    "bayes",
    "compare",
    "compress",
    "datasets",
    "fit",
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
    "FitResult": "api.result",
    "Posterior": "api.posterior",
    "compare": "api.comparison",
    "compress": "likelihood.compressed",
    "fit": "api.fitting",
    "fit_tracks": "api.tracks",
    "joint_mle": "estimation.functional",
    "log_likelihood": "estimation.functional",
    "mle": "estimation.functional",
    "posterior": "api.posterior",
    "profile_log_likelihood": "estimation.functional",
    "read_table": "data.table",
    "rolling": "api.fitting",
    "sample_paths": "process.paths",
    "sample_posterior": "api.sampling",
    "simulate": "api.simulation",
    "standard_errors": "estimation.functional",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
