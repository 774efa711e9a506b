"""The bias that fitting the mean gives maximum likelihood, measured against REML."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.checks.description import Description
from fbm_jax.checks.finding import Finding, Remedy
from fbm_jax.inference.likelihood_ratio import interval
from fbm_jax.inference.patch import near_peak
from fbm_jax.inference.search import Estimates, estimate
from fbm_jax.kernels.parameters import HURST, HURST_RANGE
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study

REML_CHOSEN = Finding(
    "reml",
    "Each of the pooled series has its own drift, which biases maximum likelihood by more than its standard "
    "error.",
    (Remedy("So the restricted likelihood was used, as with {}", "method", "reml"),),
)
_ALL_REFITTED = 256  # up to so many pools are all fitted again; of more, at least one in so many is
_FEWEST_REFITTED = 32
_FEWEST_FOR_QUARTILES = 5


class Suspicion(NamedTuple):
    """Whether rules of thumb expect a bias of σ or of H, and how many standard errors of it would matter."""

    of_sigma: bool
    of_hurst: bool
    matters: float


class Bias(NamedTuple):
    """The median H and σ by ML and by REML, and the typical standard error of one H.

    `exact` is false if REML's come from a part of the batch.
    """

    hurst: tuple[float, float]
    sigma: tuple[float, float]
    error: float
    exact: bool


def measured_bias(study: Study, estimates: Estimates) -> Bias:
    """Fit some pools again by REML, and compare the medians with those of the `estimates` by ML."""
    fitted = np.flatnonzero(np.isfinite(estimates.sigma))
    exact = len(fitted) <= _ALL_REFITTED
    some = fitted if exact else fitted[:: min(len(fitted) // _FEWEST_REFITTED, _ALL_REFITTED)]

    def work(chunk: Chunk) -> list[Floats]:
        problem = chunk.problem
        found = estimate(problem, restricted=True)
        if exact and "hurst" in problem.model.estimated:
            errors = np.ptp(interval(near_peak(problem, 1.0), "hurst", np.ones(len(chunk.pools))), axis=1) / 2
        else:  # Intervals cost more than the fit. A large batch shows any bias, so a rough error will do.
            errors = HURST.rough_error(found.hurst, problem.contrasts) * found.hurst * (1 - found.hurst)
        return [found.hurst, found.sigma, errors]

    blanks = list(np.full((3, len(estimates.sigma)), np.nan))
    hurst, sigma, errors = (part[some] for part in study.of(some).map(work, blanks, "Checking for bias"))
    full_hurst, full_sigma = _median(estimates.hurst[fitted]), _median(estimates.sigma[fitted])
    if exact:
        return Bias((full_hurst, _median(hurst)), (full_sigma, _median(sigma)), _median(errors), exact=True)
    # A sample gives the shift far better than it gives the median.
    shift = _median(hurst - estimates.hurst[some])
    factor = _median(sigma / estimates.sigma[some])
    shifted = float(np.clip(full_hurst + shift, *HURST_RANGE))
    return Bias((full_hurst, shifted), (full_sigma, full_sigma * factor), _median(errors), exact=False)


def _median(values: Floats) -> float:
    return float(np.median(values))


def harmful_bias(study: Study, about: Description, suspicion: Suspicion, bias: Bias) -> list[Finding]:
    """Say so if fitting the mean biases maximum likelihood by much beside its standard error."""
    if not (suspicion.of_sigma or abs(bias.hurst[1] - bias.hurst[0]) > suspicion.matters * bias.error):
        return []
    if about.tracks:
        cause = "Each track has its own drift, which"
    elif study.read_report.fitted[about.pools].sum(axis=1).max() > 1:
        cause = "Each of the pooled series has its own mean, which"
    else:
        cause = "Fitting the mean"
    full, restricted = (f"sigma = {sigma:.3g}" for sigma in bias.sigma)
    if "hurst" in about.estimated:
        full = f"H = {bias.hurst[0]:.3g} and {full}"
        restricted = f"H = {bias.hurst[1]:.3g} and {restricted}"
    if len(about.pools) > 1:
        full = f"in the median {full}"
    if not bias.exact:
        restricted = f"about {restricted}"
    remedies = [Remedy(f"It gives {full}, where {{}} gives {restricted}. Use that", "method", "reml")]
    if about.terms.drift and study.setup.design.is_path:
        remedies.append(Remedy("{} if nothing drifts", "drift", False, alternative=True))
    if suspicion.of_hurst and len(about.pools) > 1 and not about.rolling:
        remedies.append(Remedy("{} gives the mean H without that bias", method="population"))
    return [Finding("bias", f"{cause} biases maximum likelihood here.", tuple(remedies))]


def median_hurst(setup: Setup, hurst: Floats, measure_bias: Callable[[], Bias] | None) -> list[Finding]:
    """Say how H varies over a batch, and give REML's median if it differs by more than chance would."""
    hurst = hurst[np.isfinite(hurst)]
    if "hurst" not in setup.estimated or len(hurst) < _FEWEST_FOR_QUARTILES:
        return []
    low, median, high = np.quantile(hurst, [0.25, 0.5, 0.75])
    found = f"The median H is {median:.3f}, and the middle half runs from {low:.3f} to {high:.3f}."
    error_of_median = (high - low) / np.sqrt(len(hurst) / setup.overlap)
    bias = measure_bias() if measure_bias else None
    if bias and abs(bias.hurst[1] - median) > max(error_of_median, 1e-3):
        restricted = f"{'' if bias.exact else 'about '}{bias.hurst[1]:.3f}"
        remedy = Remedy(f"That median is biased: {{}} gives {restricted}", "method", "reml")
        return [Finding("median", found, (remedy,))]
    return [Finding("median", found)]
