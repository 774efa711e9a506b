"""Whether the model fits a whole result: one series, a pool or a batch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import bdtrc

from fbm_jax.checks.description import Description
from fbm_jax.checks.kind import kind_remedies
from fbm_jax.checks.residuals import ROUGH_DESCRIPTION, camera_remedy, examine, levels_off
from fbm_jax.checks.symptoms import ALPHA
from fbm_jax.inference.diagnostics import FEWEST_ERRORS, TestResult, check
from fbm_jax.series.finding import Finding

if TYPE_CHECKING:
    from fbm_jax.results.fit import FitResult
    from fbm_jax.results.series import SeriesFit

_ALL_CHECKED, _SAMPLED = 250, 100  # series; of a larger batch, only so many are checked
_JOINED, _JOINED_LEVEL = 1000, 0.02  # series whose residuals are joined, and the level of each test on them
_FALSE_ALARMS = 0.06  # the share of clean series that the checks reject, at most
_FALSE_FAULTS = 0.003  # the share in which they find a fault of the data
_STATIONARY_BELOW = 0.1  # a path that does not fit, and whose interval lies below this, is seldom a path
_GROSS = {"outlier", "jump", "stuck", "collinear"}  # chance does not explain these
_FAULTS_OF_THE_DATA = {*_GROSS, "missing_code", "cycle", "shift"}


@dataclass(frozen=True)
class Verdict:
    """What the checks of the model found.

    Attributes:
        findings: What is wrong with the result as a whole.
        tests: The tests to show, by name. One that could not be made is NaN.
        example: For a batch, what is wrong with one series that has the commonest fault.
        rejected: Whether the model is rejected for a reason that the fit has given already.
    """

    findings: list[Finding] = field(default_factory=list)
    tests: Mapping[str, TestResult] = field(default_factory=dict)
    example: list[Finding] = field(default_factory=list)
    rejected: bool = False

    @property
    def codes(self) -> set[str]:
        """The codes of the findings and of the example."""
        return {finding.code for finding in self.findings + self.example}

    @property
    def spoiled(self) -> bool:
        """Whether nothing should be concluded from this fit."""
        return self.rejected or bool(self.codes & {*_FAULTS_OF_THE_DATA, "correlation", "levels_off"})

    @property
    def wants_robust(self) -> bool:
        """Whether the ordinary intervals assume too much."""
        return bool(self.codes & {"variance", "tails"})


def check_model(fit: FitResult, robust: bool) -> Verdict:
    """Check the residuals of a fit. `robust` is whether the robust intervals are in use already."""
    if not fit.description.shape:
        return _of_series(fit, robust)
    verdict = _of_batch(fit, robust) if fit.shape else _of_pool(fit, robust)
    about = fit.description
    if about.kind == "increments" or verdict.codes & _GROSS or (fit.shape and not about.tracks):
        return verdict
    # Each track may be too short to show that it is confined, where all together do.
    series = fit.some_series(_ALL_CHECKED)
    pull = series[0].levelling(series[1:]) if series else None
    if not (found := levels_off(pull, float(about.steps[0]), "correlation" in verdict.codes, about)):
        return verdict
    return replace(verdict, findings=[*found, *(one for one in verdict.findings if one.code != "chance")])


def exceeds_chance(causes: Counter[str], checked: int) -> bool:
    """Return whether the checks reject more of some series than false alarms explain, given their codes."""
    faults = sum(causes[code] for code in _FAULTS_OF_THE_DATA)
    return bool(
        bdtrc(causes.total() - 1, checked, _FALSE_ALARMS) < ALPHA
        or bdtrc(faults - 1, checked, _FALSE_FAULTS) < ALPHA / 10
    )


def _of_series(fit: FitResult, robust: bool) -> Verdict:
    about = fit.description
    tests, findings = examine(fit.series(), about, robust)
    if not tests:
        return Verdict([_too_short("series is")], rejected=bool(findings))
    if findings and findings[0].code not in _FAULTS_OF_THE_DATA and _hardly_a_path(fit):
        remedies = kind_remedies(about, too_high=False)
        findings.insert(0, Finding("wrong_kind", "H's whole interval is near 0.", remedies))
    for uneven in (one for one in fit.findings if findings and one.code in ("holes", "uneven_times")):
        if (
            findings[0].code not in ("missing_code", "stuck", "collinear")
            and (remedy := uneven.remedies[0]).option
        ):
            first = replace(remedy, words="Uneven times do that too, so first try {}")
            findings[0] = replace(findings[0], remedies=(first, *findings[0].remedies))
    return Verdict([replace(finding, series=(0,)) for finding in findings], tests)


def _too_short(subject: str) -> Finding:
    return Finding("unchecked", f"The {subject} too short to check the model.")


def _hardly_a_path(fit: FitResult) -> bool:
    """Return whether H is so low that the kind is in doubt, and the fit has not said so yet."""
    about = fit.description
    plain = about.hurst is None and not about.noise_on and not (about.terms.has_short_memory or about.reverts)
    said = any(finding.code == "wrong_kind" for finding in fit.findings)
    return plain and not said and bool(fit.conf_int("hurst")[1] < _STATIONARY_BELOW)


def _of_pool(fit: FitResult, robust: bool) -> Verdict:
    """Check what the series share, and then each of them. If most are too short for that, join them."""
    sharing = fit.test_pool()
    members = fit.some_series(_JOINED)
    short = [one for one in members if len(one.rows) < FEWEST_ERRORS]
    if 2 * len(short) <= len(members):
        verdict = _of_batch(fit, robust)
    elif sharing.failure:  # which would fail the other checks too
        verdict = Verdict()
    else:
        verdict = _of_joined(short, fit.description)
    tests = {"one sigma": sharing.sigma, "one H": sharing.hurst, **verdict.tests}
    return replace(verdict, tests=tests, rejected=bool(sharing.failure))


def _of_joined(short: list[SeriesFit], about: Description) -> Verdict:
    """Check the residuals of many short series, put end to end."""
    errors = np.concatenate([one.contrasts() for one in short])
    correlation, normality, _ = (TestResult(*test) for test in check(errors, int("hurst" in about.estimated)))
    findings = []
    if np.isnan(correlation.pvalue):
        findings.append(_too_short("series are"))
    elif correlation.pvalue < _JOINED_LEVEL:
        found = "The model does not fit these data: correlation is left in the residuals."
        remedy = camera_remedy(about) if about.tracks else ROUGH_DESCRIPTION
        findings.append(Finding("correlation", found, (remedy,)))
    elif normality.pvalue < _JOINED_LEVEL:
        findings.append(Finding("tails", "The residuals are not normal, so use the robust intervals."))
    return Verdict(findings, {"correlation": correlation, "normality": normality})


def _of_batch(fit: FitResult, robust: bool) -> Verdict:
    """Check some series one by one, and say whether more of them fail than chance can explain."""
    about = fit.description
    picked = fit.some_series(_SAMPLED if about.pools.size > _ALL_CHECKED else _ALL_CHECKED)
    examined = {series.position: examine(series, about, robust) for series in picked}
    checked = {position: findings for position, (tests, findings) in examined.items() if tests}
    if not checked:
        return Verdict([_too_short("tracks are" if about.tracks else "series are")])
    causes = {position: findings[0].code for position, findings in checked.items() if findings}
    if not causes:
        return Verdict()
    what = "coordinates" if about.tracks else "series"
    if len(picked) < np.sum(fit.fitted):
        what = "separate windows" if about.rolling else f"{what} picked from the batch"
    count = f"{len(causes)} of {len(checked)} {what}"
    if not exceeds_chance(Counter(causes.values()), len(checked)):
        found = f"The residual checks reject {count}, which chance alone can explain."
        overall = Finding("chance", found, series=tuple(causes))
        causes = {position: code for position, code in causes.items() if code in _GROSS}
        if not causes:
            return Verdict([overall])
    else:
        model = "fractional Brownian motion" if about.process == "fbm" else about.process_title
        found = f"Plain {model} does not fit {count}. Chance alone rejects about 5%."
        overall = Finding("misfit", found, series=tuple(causes))
    commonest = Counter(causes.values()).most_common(1)[0][0]
    position = next(position for position, code in causes.items() if code == commonest)
    first, *others = (replace(finding, series=(position,)) for finding in checked[position])
    found = f"Take {fit.series_name(position)}, which has the commonest fault. {first.found}"
    return Verdict([overall], example=[replace(first, found=found), *others])
