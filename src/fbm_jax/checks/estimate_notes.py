"""What a result says about estimates that could mislead."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints, Values
from fbm_jax.inference.estimates import Estimates, estimate
from fbm_jax.inference.likelihood_ratio import hurst_interval
from fbm_jax.inference.patch import near_peak
from fbm_jax.inference.search import logit_sd
from fbm_jax.kernels.feedback import largest_root
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.report.subjects import Description
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study

# In standard errors of one fit. Over a batch the errors average out and the bias does not, so less matters.
_MATTERS_ALONE, _MATTERS_AT_LEAST = 0.75, 1 / 3
_ALL_REFITTED = 256  # pools; of more, only one in so many is, and at least the next number
_FEWEST_REFITTED = 32
_LIKELY_BIAS = 0.43  # errors by the rule of thumb, below which the bias is not measured: 100 steps give this
_UNIT_ROOT = 10.0  # a root within this many times 1 / n of 1 cannot be told from it


class Bias(NamedTuple):
    """The median H and σ by ML and by REML, and the typical standard error of one H.

    `exact` is false if REML's come from a part of the batch.
    """

    hurst: tuple[float, float]
    sigma: tuple[float, float]
    error: float
    exact: bool


def measured_bias(study: Study, estimates: Estimates) -> Bias:
    """Fit some pools again by REML."""
    fitted = np.flatnonzero(np.isfinite(estimates.sigma))
    exact = len(fitted) <= _ALL_REFITTED
    some = fitted if exact else fitted[:: min(len(fitted) // _FEWEST_REFITTED, _ALL_REFITTED)]

    def work(chunk: Chunk) -> list[Floats]:
        problem = chunk.problem
        found = estimate(problem, restricted=True)
        if exact and "hurst" in problem.model.free:
            errors = np.ptp(hurst_interval(near_peak(problem, 1.0), np.ones(len(chunk.pools))), axis=1) / 2
        else:  # Intervals cost more than the fit. A large batch shows any bias, so a rough error will do.
            errors = logit_sd(problem, problem.rows, found.hurst) * found.hurst * (1 - found.hurst)
        return [found.hurst, found.sigma, errors]

    blanks = list(np.full((3, len(estimates.sigma)), np.nan))
    hurst, sigma, errors = (part[some] for part in study.of(some).map(work, blanks, "Checking for bias"))
    full_hurst, full_sigma = _median(estimates.hurst[fitted]), _median(estimates.sigma[fitted])
    if exact:
        return Bias((full_hurst, _median(hurst)), (full_sigma, _median(sigma)), _median(errors), exact=True)
    # A sample gives the shift far better than it gives the median.
    shift, factor = _median(hurst - estimates.hurst[some]), _median(sigma / estimates.sigma[some])
    shifted = float(np.clip(full_hurst + shift, *HURST_RANGE))
    return Bias((full_hurst, shifted), (full_sigma, full_sigma * factor), _median(errors), exact=False)


def _median(values: Floats) -> float:
    return float(np.median(values))


def bias_notes(study: Study, about: Description, measure: Callable[[], Bias]) -> list[str]:
    """Warn if fitting the mean biases maximum likelihood by much beside its error."""
    setup, terms = study.setup, study.setup.design.terms
    counts = study.read_report.counts[setup.pools]
    n, members = counts.sum(axis=1), np.count_nonzero(counts, axis=1)
    if not n.any():
        return []
    # The coefficients that each pool has of one term, over the root of its size.
    load = _median(members[n > 0] / np.sqrt(n[n > 0]))
    matters = max(_MATTERS_ALONE / np.sqrt(max(len(n) / setup.overlap, 1)), _MATTERS_AT_LEAST)
    # σ falls by count / 2n of itself, and its error is about 1 / √n of it or a little less.
    of_sigma = terms.count * load / 2 > matters
    # H falls by about 3 / length for each slow term, and its error is about 0.7 / √n. Lags magnify both.
    slow = terms.count - len(terms.waves)
    likely = terms.lags > 0 or 3 * slow * load / 0.7 > max(0.9 * matters, _LIKELY_BIAS)
    of_hurst = likely and "hurst" in setup.model.free
    if not (of_sigma or of_hurst):
        return []
    bias = measure()
    if not (of_sigma or abs(np.diff(bias.hurst)) > matters * bias.error):
        return []
    pairs = [("H", *bias.hurst)] * ("hurst" in setup.model.free) + [("sigma", *bias.sigma)]
    full, restricted = (" and ".join(f"{pair[0]} = {pair[i]:.3g}" for pair in pairs) for i in (1, 2))
    cause = "Each of the pooled series has its own mean, which" if members.max() > 1 else "Fitting the mean"
    cause = "Each track has its own drift, which" if about.tracks else cause
    note = f"{cause} biases maximum likelihood here. It gives {'in the median ' * (len(n) > 1)}{full}, "
    note += f'where method="reml" gives {"" if bias.exact else "about "}{restricted}. Use that'
    note += ", or drift=False if nothing drifts." if terms.drift and setup.design.is_path else "."
    if of_hurst and len(n) > 1 and not setup.rolling:
        note += " population() gives the mean H without that bias."
    return [note]


def spread_notes(setup: Setup, hurst: Floats, measure: Callable[[], Bias] | None) -> list[str]:
    """Say how H varies over a batch, and give REML's median if it differs by more than chance would."""
    hurst = hurst[np.isfinite(hurst)]
    if "hurst" not in setup.model.free or len(hurst) < 5:
        return []
    low, median, high = np.quantile(hurst, [0.25, 0.5, 0.75])
    note = f"The median H is {median:.3f}, and the middle half runs from {low:.3f} to {high:.3f}."
    bias, error = measure and measure(), (high - low) / np.sqrt(len(hurst) / setup.overlap)
    if bias and abs(bias.hurst[1] - median) > max(error, 1e-3):
        about = "" if bias.exact else "about "
        note += f' That median is biased: method="reml" gives {about}{bias.hurst[1]:.3f}.'
    return [note]


def outside_notes(
    name: str, values: Values, limits: tuple[Values, Values], level: float, full: bool
) -> list[str]:
    """Say so if estimates lie outside their own intervals. `full` is whether they are by ML."""
    margin = 1e-6 * (limits[1] - limits[0])
    outside = np.ravel((values < limits[0] - margin) | (values > limits[1] + margin))
    if not outside.any():
        return []
    interval = f"{100 * level:g}% interval"
    subject = f"The estimate of {name} lies outside its {interval}."
    if len(outside) > 1:
        subject = f"{outside.sum():,} of {len(outside):,} estimates of {name} lie outside their {interval}s."
    if full:
        return [f'{subject} The intervals are free of the bias of maximum likelihood, as is method="reml".']
    return [f"{subject} The likelihood is lopsided there, so trust the interval."]


def twin_notes(rival: Floats) -> list[str]:
    """Say so if another mode competes with the one that is reported."""
    found = rival[np.isfinite(rival)]
    if not len(found):
        return []
    where = f"In {len(found):,} of {len(rival):,} fits a" if len(rival) > 1 else "A"
    return [
        f"{where} second mode, {'typically ' * (len(found) > 1)}at H = {np.median(found):.2f}, fits about "
        "as well: a low H with an autoregressive root near 1 mimics a high H. The mode that is reported is "
        "the one that the restricted likelihood prefers, and its intervals may leave out the other."
    ]


def root_notes(ar: Floats, n: Ints) -> list[str]:
    """Say so if autoregressions, one a row, may not be stationary."""
    fitted = np.isfinite(ar).all(axis=1)
    roots = largest_root(ar[fitted])
    if not (near := roots > np.maximum(1 - _UNIT_ROOT / n[fitted], 0.9)).any():
        return []
    where = f"In {near.sum():,} of {len(ar):,} series the" if len(ar) > 1 else "The"
    return [
        f"{where} autoregression has a root of {np.median(roots[near]):.3f}, so the increments may not be "
        "stationary, and mu then means nothing. Try fewer lags, or difference the series once more."
    ]
