"""Whole figures."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from fbm_jax.api.posterior import Posterior
from fbm_jax.api.result import FitResult
from fbm_jax.plots.batch import hurst_spread, rolling_hurst
from fbm_jax.plots.common import DATA, axes
from fbm_jax.plots.parameters import posterior_density, profile
from fbm_jax.plots.series import msd, periodogram, residual_correlation, residual_quantiles, values


def overview(result: FitResult, *, series: int | None = None, **options: Any) -> Figure:
    """Return one page about a fit: about one series, about the windows of `rolling`, or about a batch.

    Args:
        result: The fit.
        series: The flat position of a series, for its own page from a batch.
        **options: `steps`, `exog` and `unit`, as for `values`.
    """
    study = result._study
    if series is None and result._rolling:
        figure, ax = plt.subplots(figsize=(10, 4), layout="constrained")
        rolling_hurst(result, ax)
        return figure
    if series is None and len(study.model.pools) > 1:
        figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
        hurst_spread(result, left)
        axes(right).semilogy(np.ravel(result.hurst), np.ravel(result.sigma), ".", color=DATA, alpha=0.6)
        right.set(xlabel="Hurst exponent H", ylabel="scale σ (per time$^H$)", title="Each fit")
        return figure
    series = int(study.present.argmax()) if series is None else series
    figure, page = plt.subplot_mosaic("aaaabb;ccddee", figsize=(11, 6.5), layout="constrained")
    values(result, page["a"], series=series, **options)
    profile(result, page["b"], series=series)
    regular = not study.gaps[series] and study.model.design.positions is None
    (periodogram if regular else msd)(result, page["c"], series=series)
    residual_correlation(result, page["d"], series=series)
    residual_quantiles(result, page["e"], series=series)
    return figure


def posterior_overview(post: Posterior, *, series: int = 0, level: float = 0.95) -> Figure:
    """Return each parameter's posterior beside its maximum likelihood estimate."""
    names = [name for name in post._estimated if name != "beta"]
    figure, row = plt.subplots(
        1, len(names), figsize=(3.8 * len(names), 3.8), layout="constrained", squeeze=False
    )
    for name, ax in zip(names, row[0], strict=True):
        posterior_density(post, name, ax, series=series, level=level)
    return figure
