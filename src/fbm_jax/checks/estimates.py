"""Estimates that could mislead: outside their intervals, beside a rival mode, or near a unit root."""

import numpy as np

from fbm_jax.arrays import Floats, Ints, Values
from fbm_jax.kernels.feedback import largest_root
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.finding import Finding, Remedy
from fbm_jax.series.options import Method

_UNIT_ROOT = 10.0  # a root within this many times 1 / n of 1 cannot be told from it


def outside_interval(
    name: str, values: Values, limits: tuple[Values, Values], level: float, method: Method
) -> list[Finding]:
    """Say so if the estimates of a parameter lie outside their own intervals."""
    lower, upper = limits
    margin = 1e-6 * np.ptp(np.nan_to_num([lower, upper], posinf=0), axis=0)  # a limit may be infinite
    outside = np.ravel((values < lower - margin) | (values > upper + margin))
    if not outside.any():
        return []
    interval = f"{100 * level:g}% interval"
    if len(outside) > 1:
        found = f"{outside.sum():,} of {len(outside):,} estimates of {name} lie outside their {interval}s."
    else:
        found = f"The estimate of {name} lies outside its {interval}."
    if method == "ml":
        remedy = Remedy(
            "The intervals are free of the bias of maximum likelihood, as is {}", "method", "reml"
        )
    else:
        remedy = Remedy("The likelihood is lopsided there, so trust the interval")
    return [Finding("outside_interval", found, (remedy,))]


def twin_modes(setup: Setup, rival: Floats) -> list[Finding]:
    """Say where another mode competes with the reported one. `rival` is its H in each pool, or NaN."""
    twinned = np.isfinite(rival)
    where = f"In {twinned.sum():,} of {len(rival):,} fits a" if len(rival) > 1 else "A"
    typically = "typically " if twinned.sum() > 1 else ""
    place = f", {typically}at H = {np.median(rival[twinned]):.2f}," if "hurst" in setup.estimated else ""
    found = (
        f"{where} second mode{place} comes within 3 units of the best in exact log-likelihood: short memory "
        "can stand in for long memory, and one lag for another. The intervals hold every mode within reach."
    )
    remedy = Remedy("{} lists them", method="modes")
    return [Finding("twin", found, (remedy,), series=tuple(setup.pools[twinned].ravel().tolist()))]


def exact_ar(setup: Setup, gaps: Ints) -> list[Finding]:
    """Say so if `ar` has taken the exact likelihood in any series, given the gaps of each."""
    if setup.rivals.ar_is_exact:
        return [
            Finding(
                "exact_ar", "With shifts, ar takes the exact likelihood, which leaves out no first values."
            )
        ]
    if not (setup.design.terms.lags and len(series := np.flatnonzero(gaps))):
        return []
    where = f"In {len(series):,} of {len(gaps):,} series there" if len(gaps) > 1 else "There"
    found = f"{where} are gaps, so ar takes the exact likelihood, which leaves out no first values."
    return [Finding("exact_ar", found, series=tuple(series.tolist()))]


def no_reversion(rate: Values, slowest: float) -> list[Finding]:
    """Say so if one pool's rate for each step is the slowest that is searched."""
    found = (
        "No reversion is seen: the rate is the slowest that is searched, so the half-life and the plateau "
        "mean only that the data do not level off."
    )
    return [Finding("no_reversion", found)] if rate <= slowest * (1 + 1e-9) else []


def unit_roots(ar: Floats, n: Ints, is_path: bool) -> list[Finding]:
    """Say so if autoregressions may not be stationary. Each series has a row of `ar`, and `n` increments."""
    fitted = np.flatnonzero(np.isfinite(ar).all(axis=1))
    roots = largest_root(ar[fitted])
    near = roots > np.maximum(1 - _UNIT_ROOT / n[fitted], 0.9)
    if not near.any():
        return []
    where = f"In {near.sum():,} of {len(ar):,} series the" if len(ar) > 1 else "The"
    found = (
        f"{where} autoregression has a root of {np.median(roots[near]):.3f}, so the increments may not be "
        "stationary, and mu then means nothing."
    )
    remedy = Remedy("Try fewer lags, or difference the series once more")
    pulled = Remedy(
        "If the values are slowly pulled back to a mean, read them as a path, with {}", "reversion"
    )
    return [
        Finding("unit_root", found, (remedy,) if is_path else (remedy, pulled), tuple(fitted[near].tolist()))
    ]
