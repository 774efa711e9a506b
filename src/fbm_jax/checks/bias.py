"""The bias that fitting the mean gives maximum likelihood, measured against REML."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fbm_jax.arrays import Floats
from fbm_jax.checks.description import Description
from fbm_jax.inference.likelihood_ratio import interval
from fbm_jax.inference.patch import near_peak
from fbm_jax.inference.search import Estimates, best, estimate
from fbm_jax.kernels.parameters import HURST, HURST_RANGE, LOGIT_LIMIT, Point
from fbm_jax.numerics import chebyshev
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.finding import Finding, Remedy

REML_CHOSEN = Finding(
    "reml",
    "Each of the pooled series has its own drift, which biases maximum likelihood by more than its standard "
    "error.",
    (Remedy("So the restricted likelihood was used, as with {}", "method", "reml"),),
)
_ALL_REFITTED = 256  # up to so many pools are all fitted again; of more, at least one in so many is
_FEWEST_REFITTED = 32
_FEWEST_FOR_QUARTILES = 5
_LEAST_ERROR = 0.4  # of the rule of thumb's; in simulations no biased fit had an error below 0.6 of it
_SHORT = 100  # increments, up to which a sketch of the likelihood is fine enough
_SKETCH_ERROR = 0.1  # the share of itself to which a sketch gives the bias; 0.03 is usual
_SKETCH_NODES = 32  # over all of logit H
_SKETCH = np.linspace(-1, 1, 1000)  # where it is read, in units of the largest logit
_FEWEST_WITHIN = 40  # of those places, in an interval that the sketch resolves


class Suspicion(NamedTuple):
    """Whether rules of thumb expect a bias of σ or of H, and how many standard errors of it would matter."""

    of_sigma: bool
    of_hurst: bool
    matters: float


class Bias(NamedTuple):
    """The median H and σ by ML and by REML, and the typical standard error of one H by a rule of thumb.

    `exact` is false if REML's come from a part of the batch.
    """

    hurst: tuple[float, float]
    sigma: tuple[float, float]
    rough_error: float
    exact: bool


def measured_bias(study: Study, estimates: Estimates) -> Bias:
    """Fit some pools again by REML, and compare the medians with those of the `estimates` by ML."""
    fitted = np.flatnonzero(np.isfinite(estimates.sigma))
    exact = len(fitted) <= _ALL_REFITTED
    some = fitted if exact else fitted[:: min(len(fitted) // _FEWEST_REFITTED, _ALL_REFITTED)]

    def work(chunk: Chunk) -> list[Floats]:
        found = estimate(chunk.problem, restricted=True)
        in_logits = HURST.rough_error(found.hurst, chunk.problem.contrasts)
        return [found.hurst, found.sigma, in_logits * found.hurst * (1 - found.hurst)]

    blanks = list(np.full((3, len(estimates.sigma)), np.nan))
    refitted = study if exact else study.of(some)
    hurst, sigma, errors = (part[some] for part in refitted.map(work, blanks, "Checking for bias"))
    full_hurst, full_sigma = _median(estimates.hurst[fitted]), _median(estimates.sigma[fitted])
    if exact:
        return Bias((full_hurst, _median(hurst)), (full_sigma, _median(sigma)), _median(errors), exact=True)
    # A sample gives the shift far better than it gives the median.
    shift = _median(hurst - estimates.hurst[some])
    factor = _median(sigma / estimates.sigma[some])
    shifted = float(np.clip(full_hurst + shift, *HURST_RANGE))
    return Bias((full_hurst, shifted), (full_sigma, full_sigma * factor), _median(errors), exact=False)


def _median(values: Floats) -> float:
    ordered = np.sort(values)  # NumPy's median takes ten times as long on a few values
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def _shifts_hurst(study: Study, matters: float, measure_bias: Callable[[], Bias]) -> bool:
    """Return whether ML's H is further from REML's than so many standard errors.

    It tries the cheapest evidence first, and goes on only if that leaves the answer open.
    """
    guess = _sketched_shift(study)
    if guess is not None and abs(guess / matters - 1) > _SKETCH_ERROR:
        return guess > matters
    bias = measure_bias()
    shift = abs(bias.hurst[1] - bias.hurst[0])
    if not bias.exact:  # a large batch shows any bias, so a rough error will do
        return shift > matters * bias.rough_error
    return shift > matters * _LEAST_ERROR * bias.rough_error and shift > matters * _typical_error(study)


def _sketched_shift(study: Study) -> float | None:
    """Return about how many standard errors lie between REML's H and ML's, for one short series.

    One call of the solver gives a sketch: a polynomial through the whole restricted likelihood. That costs
    far less than a search and an interval. For other data, or a likelihood that is sharp or has two modes,
    return None.
    """
    setup = study.setup
    if setup.panel.count > 1 or setup.model.kernel.parameters != (HURST,) or setup.design.terms.lags:
        return None
    if study.read_report.counts[0] > _SHORT:
        return None
    nodes, hurst, to_sketch = _sketch_grids()
    for chunk in study.chunks():  # there is just one
        problem = chunk.problem
        gls = problem.pools.on_grid(problem.rows, nodes, regression=False)
    curve = problem.profile(problem.rows, nodes, True, gls)[0] @ to_sketch
    peak = curve.argmax()
    (within,) = (curve > curve[peak] - 0.5).nonzero()  # one standard error either way
    if len(within) < _FEWEST_WITHIN or within[-1] - within[0] >= len(within):
        return None
    shift = hurst[peak] - best(problem, restricted=False).point.hurst[0]
    return float(2 * abs(shift) / (hurst[within[-1]] - hurst[within[0]]))


@cache
def _sketch_grids() -> tuple[Point, Floats, Floats]:
    """Return a sketch's nodes, the H at which it is read, and the matrix from the one to the other."""
    nodes = Point(hurst=expit(LOGIT_LIMIT * chebyshev.nodes(_SKETCH_NODES)))
    return nodes, expit(LOGIT_LIMIT * _SKETCH), chebyshev.lagrange(_SKETCH, _SKETCH_NODES).T


def _typical_error(study: Study) -> float:
    """Return the median over the pools of half the width of H's 68% interval."""

    def work(chunk: Chunk) -> list[Floats]:
        limits = interval(near_peak(chunk.problem, 1.0), "hurst", np.ones(len(chunk.pools)))
        return [(limits[:, 1] - limits[:, 0]) / 2]

    (errors,) = study.map(work, [study.setup.blank("hurst")], "Checking for bias")
    return _median(errors[np.isfinite(errors)])


def harmful_bias(
    study: Study, about: Description, suspicion: Suspicion, measure_bias: Callable[[], Bias]
) -> list[Finding]:
    """Say so if fitting the mean biases maximum likelihood by much beside its standard error."""
    if not (suspicion.of_sigma or _shifts_hurst(study, suspicion.matters, measure_bias)):
        return []
    bias = measure_bias()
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
