"""The checks that every fit and every posterior gets, in the order in which their findings are given.

Each is behind a condition that costs next to nothing, so an ordinary series goes no further than this file.
The checks of the residuals cost more, and wait for `summary` or `check`: see `verdicts.py`.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.checks import bias, data, estimates, kind, pools
from fbm_jax.checks.anisotropy import stretched_tracks
from fbm_jax.checks.description import Description
from fbm_jax.checks.dropping import dropped_values
from fbm_jax.kernels.reversion import RATE
from fbm_jax.runtime.study import Study
from fbm_jax.series.clock.notes import REVERSED
from fbm_jax.series.finding import Finding

if TYPE_CHECKING:
    from fbm_jax.results.fit import FitResult

# A stationary series read as a path lands below these H, and a path read as increments above them.
_USUAL_HURST = (0.2, 0.8)
_USUAL_HURST_OF_BATCH = (0.08, 0.95)  # wider, since a look at a batch must cost next to nothing
# The bias that matters, in standard errors of one fit. Over a batch the errors average out and the bias does
# not, so less matters, down to the second figure.
_MATTERS_ALONE, _MATTERS_AT_LEAST = 0.75, 1 / 3
_LIKELY_BIAS = 0.43  # errors by the rule of thumb, below which the bias is not measured: 100 steps give this
_MISREAD = {"missing_code", "transposed", "wrong_kind", "cycle"}  # these explain whatever else looks wrong


def screen(study: Study, about: Description, hurst: Floats, rival: Floats) -> list[Finding]:
    """Check the data and H of a fit or a posterior. `hurst` and its `rival` mode have an entry a pool."""
    setup, read_report = study.setup, study.read_report
    findings = [REVERSED] if setup.panel.backwards else []
    findings += setup.design.timeline.findings
    if not read_report.fitted.all():
        findings += data.unfitted_tracks(study) if about.tracks else data.unfitted_series(study)
    if read_report.suspect.any():
        findings += data.missing_codes(study)
    if about.tracks and not setup.drops_outliers:
        findings += data.filled_tracks(setup)
    if setup.panel.dropped:
        findings += dropped_values(setup)
    if len(about.shape) == 1:
        findings += data.transposed(setup)
    may_be_misread = "hurst" in about.estimated and not about.tracks  # tracks are paths for certain
    if may_be_misread and not _codes(findings) & _MISREAD and (unusual := _unusual_median(hurst)):
        findings += kind.wrong_kind(study, about, unusual)
    if np.isfinite(rival).any():
        findings += estimates.twin_modes(setup, rival)
    if about.terms.has_short_memory:
        findings += estimates.exact_ar(setup, read_report.gaps)
    if about.terms.periods:
        findings += data.overlong_cycle(study)
    return findings


def screen_fit(fit: "FitResult", study: Study, measure_bias: Callable[[], bias.Bias] | None) -> list[Finding]:
    """Check what only a fit has, after `screen`. `measure_bias` fits again by REML, unless it is in use."""
    about = fit.description
    findings: list[Finding] = []
    if about.terms.orders[0]:
        ar = np.reshape(fit.ar, (about.pools.size, -1))
        findings += estimates.unit_roots(ar, study.read_report.counts, study.setup.design.is_path)
    if RATE in about.estimated and not fit.shape:  # in a batch, the status says it
        slowest = study.setup.model.kernel.process.parameter(RATE).bounds[0]
        findings += estimates.no_reversion(fit.estimate(RATE) * about.steps[0], slowest)
    codes = _codes(fit.findings)
    if codes & _MISREAD:
        return findings
    # REML would not mend a cycle that is too long.
    if measure_bias and "long_cycle" not in codes and (suspicion := _suspected_bias(study, about)):
        findings += bias.harmful_bias(study, about, suspicion, measure_bias)
    stretched = stretched_tracks(study.setup) if about.tracks and not about.anisotropic else []
    if about.pools.shape[1] > 1:
        unshared = pools.unshared(fit.test_pool(), about)
        # Coordinates that move together seem to differ in H.
        findings += [one for one in unshared if not (stretched and one.code == "pool_hurst")]
    return findings + stretched


def _codes(findings: list[Finding]) -> set[str]:
    return {finding.code for finding in findings}


def _unusual_median(hurst: Floats) -> float | None:
    """Return the median H, if it is as low or as high as data of the wrong kind make it."""
    fitted = hurst[np.isfinite(hurst)]
    fitted.sort()
    if not len(fitted):
        return None
    median = float(fitted[len(fitted) // 2])
    low, high = _USUAL_HURST_OF_BATCH if len(hurst) > 1 else _USUAL_HURST
    return None if low < median < high else median


def _suspected_bias(study: Study, about: Description) -> bias.Suspicion | None:
    """Return which estimates the fitted mean may bias by enough to matter, going by rules of thumb."""
    terms = about.terms
    if study.has_filter:  # REML would be a second search
        return None
    counts = study.read_report.counts[about.pools]
    n = counts.sum(axis=1)
    fitted = n > 0
    # The coefficients that each pool has of one term, over the root of its size.
    loads = (counts > 0).sum(axis=1)[fitted] / np.sqrt(n[fitted])
    if not len(loads):
        return None
    loads.sort()
    load = float(loads[(len(loads) - 1) // 2] + loads[len(loads) // 2]) / 2  # the median
    independent_fits = max(len(n) / study.setup.overlap, 1)
    matters = max(_MATTERS_ALONE / math.sqrt(independent_fits), _MATTERS_AT_LEAST)
    # σ falls by count / 2n of itself, and its error is about 1 / √n of it or a little less.
    of_sigma = terms.count * load / 2 > matters
    # H falls by about 3 / length for each slow term, and its error is about 0.7 / √n. Lags magnify both.
    slow_terms = terms.count - len(terms.waves) - terms.shifts * (about.kind != "increments")
    likely = terms.lags > 0 or 3 * slow_terms * load / 0.7 > max(0.9 * matters, _LIKELY_BIAS)
    of_hurst = likely and "hurst" in about.estimated
    return bias.Suspicion(of_sigma, of_hurst, matters) if of_sigma or of_hurst else None
