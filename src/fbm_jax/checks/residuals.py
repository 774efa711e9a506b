"""From the residuals of one series to the causes of its misfit."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.checks.collinear import collinear_points
from fbm_jax.checks.cycles import find_cycle, unfitted_cycle
from fbm_jax.checks.description import Description
from fbm_jax.checks.levelling import Levelling
from fbm_jax.checks.outliers import Steps, find_outliers
from fbm_jax.checks.phrases import listed, stated_p
from fbm_jax.checks.stuck import stuck_rows
from fbm_jax.checks.symptoms import Symptoms, symptoms_of
from fbm_jax.inference.diagnostics import TestResult
from fbm_jax.kernels.model import PROCESSES
from fbm_jax.kernels.reversion import half_life
from fbm_jax.series.codes import undeclared_codes
from fbm_jax.series.finding import Finding, Remedy

if TYPE_CHECKING:
    from fbm_jax.results.series import SeriesFit

ROUGH_DESCRIPTION = Remedy("Take H as a rough description")
_MANY_RELAXATIONS = 20
_BEYOND_TAILS = 4.0  # times the ratio that normal errors call for, which is about ten standard deviations
_FEWEST_ABOUT = 10  # errors on each side of a shift


class Examination(NamedTuple):
    """The tests that decided on a series, by name, and what is wrong with it, the gravest first.

    A series that is too short has no tests.
    """

    tests: dict[str, TestResult]
    findings: list[Finding]


def examine(series: SeriesFit, about: Description, robust: bool) -> Examination:
    """Check the residuals of a series. `robust` is whether the robust intervals are in use already."""
    errors = series.errors()
    hurst = None if series.plain_hurst is None else np.array([series.plain_hurst])
    symptoms = symptoms_of(errors[None], series.fitted_correlations, PROCESSES[about.process], hurst)
    tests = {} if symptoms is None else _deciding_tests(symptoms)
    if undeclared_codes(series.values):
        found = "Neither the estimates nor the checks mean much while a code for a missing value is fitted."
        return Examination(tests, [Finding("missing_code", found)])
    if symptoms is None:
        return Examination(tests, [])
    # Any of these makes the later checks meaningless. A path jumps at the end of a run, which is no outlier.
    faults = _stuck(series) or _collinear(series, about) or _outliers(series, errors, about)
    if faults := faults or _cycle(series, errors, about):
        return Examination(tests, faults)
    misfit = _misfit(series, symptoms, about, robust)
    correlated = bool(symptoms.correlated[0])
    if about.kind == "increments":
        shift = _shift(series, errors if symptoms.unequal[0] == "variance" else None, about)
        return Examination(tests, misfit + shift if correlated else shift + misfit)
    if about.tracks or about.pooled:  # whether those level off is judged of all together
        return Examination(tests, misfit)
    if symptoms.unequal[0] and (jump := _jump(series, about)):
        return Examination(tests, jump + misfit)
    return Examination(tests, levels_off(series.levelling(), series.step, correlated, about) + misfit)


def _deciding_tests(symptoms: Symptoms) -> dict[str, TestResult]:
    """Return the three main tests of one series. A narrower test that overruled one takes its place."""
    correlation, normality, variance = symptoms.tests._asdict().items()
    if symptoms.only_first_lag[0]:
        correlation = "correlation at lag 1", symptoms.first_lag
    if symptoms.only_spells[0]:
        variance = "variance in spells", symptoms.spells
    tests = correlation, normality, variance
    return {name: TestResult(*(np.ravel(part)[0] for part in test)) for name, test in tests}


def _stuck(series: SeriesFit) -> list[Finding]:
    if not (run := stuck_rows(series.values)):
        return []
    found = (
        f"The value {series.values[run[0]]:g} stands {len(run):,} times running, "
        f"first {series.place(run[0])} and last {series.place(run[-1])}."
    )
    words = "If the instrument was stuck or a hole was filled in, make those values missing and fit again"
    return [Finding("stuck", found, (Remedy(words),), rows=tuple(run))]


def _collinear(series: SeriesFit, about: Description) -> list[Finding]:
    if about.tracks:  # their fit has judged them all together
        return []
    positions = None if about.dt is not None else series.times
    if not (rows := np.flatnonzero(collinear_points(series.given[None, None], positions)).tolist()):
        return []
    found = (
        f"{len(rows):,} values lie exactly on the line through their neighbours, "
        f"{listed(rows, series.place)}. Gaps seem to have been filled in, which raises H."
    )
    return [Finding("collinear", found, (_dropping("To make them gaps again", about),), rows=tuple(rows))]


def _outliers(series: SeriesFit, errors: Floats, about: Description) -> list[Finding]:
    ends_at_first_value = series.rows[0] == np.isfinite(series.values).argmax()
    steps = Steps(
        about.kind != "increments",
        from_origin=bool(ends_at_first_value),
        has_lags=about.terms.has_short_memory,
    )
    found = find_outliers(series.deviations[None], errors[None], steps).get(0)
    if found is None:
        return []
    size = f"{found.largest:,.0f} standard deviations out, which can move H a long way."
    real = "cut the track there" if about.tracks else "give it a covariate"
    findings = []
    if rows := found.rows(series.rows, series.values).tolist():
        where = listed(rows, series.place)
        text = f"There is an outlier {where}. It is {size}"
        if len(rows) + len(found.jumps) > 1:
            text = f"There are {len(rows):,} outliers, {where}. The largest is {size}"
        remedies = _dropping("If such values are errors", about), Remedy(f"If one is a real event, {real}")
        findings.append(Finding("outlier", text, remedies, rows=tuple(rows)))
    if rows := series.rows[found.jumps].tolist():
        text = (
            f"The {'path' if steps.of_path else 'level'} jumps {listed(rows, series.place)}, and stays away."
        )
        text += "" if findings else f" The {'largest ' if rows[1:] else ''}step is {size}"
        findings.append(Finding("jump", text, (_shift_remedy(about),), rows=tuple(rows)))
    return findings


def _dropping(condition: str, about: Description) -> Remedy:
    if about.terms.lags and (about.covariates or about.pooled):
        return Remedy(f"{condition}, put arma in the place of ar and use {{}}", "outliers", "drop")
    return Remedy(f"{condition}, use {{}}", "outliers", "drop")


def _cycle(series: SeriesFit, errors: Floats, about: Description) -> list[Finding]:
    if not (cycle := find_cycle(errors, series.spans, about.calendar)):
        return []
    if about.tracks:  # they have no option that fits one
        found = f"There is a cycle of {cycle.period:.6g} frames, which distorts H."
        return [Finding("cycle", found, (Remedy("Look for a vibration"),))]
    return [unfitted_cycle(cycle, series.step, about.terms)]


def _shift(series: SeriesFit, unequal_errors: Floats | None, about: Description) -> list[Finding]:
    """Name a change of level that is too small beside the variation to stand out as a jump.

    If the variance changes, the one-step errors are given, and the shift must stand out from those about it.
    """
    if not (shift := series.overlooked_shift()):
        return []
    if unequal_errors is not None:
        place, reach = series.rows.searchsorted(shift.row), max(len(unequal_errors) // 10, _FEWEST_ABOUT)
        sides = unequal_errors[max(place - reach, 0) : place], unequal_errors[place : place + reach]
        if shift.ratio < shift.threshold * max(np.mean(side**2) for side in sides):
            return []
    where = series.place(shift.row)
    found = f"The level seems to shift {where}, by more than the memory can explain. That raises H."
    return [Finding("shift", found, (_shift_remedy(about),), rows=(shift.row,))]


def _jump(series: SeriesFit, about: Description) -> list[Finding]:
    """Name a jump in a path that hides among errors of unequal size, but is too large to be one of them."""
    shift = series.overlooked_shift()
    if not shift or shift.ratio < _BEYOND_TAILS * shift.threshold:
        return []
    found = f"The path jumps {series.place(shift.row)}, and stays away. That can move the drift a long way."
    return [Finding("shift", found, (_shift_remedy(about),), rows=(shift.row,))]


def _shift_remedy(about: Description) -> Remedy:
    if about.tracks:
        return Remedy("To take a jump out, cut the track there")
    if about.auto_shifts or about.pooled or about.terms.shifts:
        return Remedy("To fit it, give shifts its time, beside those of any others")
    return Remedy("To fit it, use {}", "shifts", "auto")


def levels_off(pull: Levelling | None, step: float, correlated: bool, about: Description) -> list[Finding]:
    """Name a displacement that levels off. With errors `correlated`, short memory may mimic a weak pull."""
    if pull is None or (correlated and pull.relaxations < _MANY_RELAXATIONS):
        return []
    cause = (
        "as it does if particles are confined or tethered"
        if about.tracks
        else "as if the path were pulled back"
    )
    found = (
        f"The displacement levels off, {cause}, with a half-life of about {half_life(pull.rate / step):.2g}. "
        f"That lowers {'alpha' if about.tracks else 'H'}."
    )
    return [Finding("levels_off", found, (Remedy("Use {}", "reversion"),))]


def _misfit(series: SeriesFit, symptoms: Symptoms, about: Description, robust: bool) -> list[Finding]:
    """Put the symptoms of one series into words."""
    code = str(symptoms.unequal[0])
    if not symptoms.correlated[0]:
        unequal = [_unequal_errors(code, robust)] if code else []
        misled = "The correlation test is misled by errors of unequal size. One that allows for them passes."
        return [Finding(code, misled), *unequal] if symptoms.misled[0] else unequal
    where = ""
    if symptoms.only_first_lag[0]:
        where = f" at the first lag ({stated_p(np.ravel(symptoms.first_lag.pvalue)[0])})"
    found = (
        f"The model does not fit these data: correlation is left in the residuals{where}, so no interval for "
        "H holds."
    )
    findings = [Finding("correlation", found, _correlation_remedies(about, series))]
    if code:  # the correlation may be all that is behind that
        found = "Nor is their variance steady." if code == "variance" else "Nor are the residuals normal."
        findings.append(Finding(code, found, (_robust_remedy("If that lasts, use {}", robust),)))
    return findings


def _unequal_errors(code: str, robust: bool) -> Finding:
    """Say how the errors fail to be normal and steady."""
    if code == "variance":
        words = "Use {}. sigma is then an average, and even its robust one may be too narrow"
        found = "The variance changes over time, so the ordinary intervals are too narrow."
        return Finding(code, found, (_robust_remedy(words, robust),))
    if code == "tails":
        found = (
            "The residuals have heavy tails, but their variance is steady. That does not harm H: its "
            "interval holds, and so does the mean's. Those of sigma and of forecasts do not."
        )
        return Finding(code, found, (_robust_remedy("For sigma use {}", robust),))
    return Finding(
        code, "The residuals are not normal, but their tails are not heavy, so H's interval holds."
    )


def _robust_remedy(words: str, in_use: bool) -> Remedy:
    """Advise the robust intervals, for which `{}` stands in the words. Name their option unless `in_use`."""
    plain = words.format("the robust intervals")
    if in_use:
        return Remedy(plain)
    return Remedy(words.format("the robust intervals ({})"), "robust", method="conf_int", fallback=plain)


def _correlation_remedies(about: Description, series: SeriesFit) -> tuple[Remedy, ...]:
    if about.auto_order:
        return (Remedy("The lags that BIC chose do not remove it. Look for a break or a changing cycle"),)
    if about.tracks:
        return (camera_remedy(about),)
    noise = Remedy("{} if the values are measured with error", "noise", alternative=True)
    if about.reverts:
        return (
            (ROUGH_DESCRIPTION,)
            if about.noise_on
            else (replace(noise, words=f"Try {noise.words}", alternative=False),)
        )
    words = "Short memory is the usual cause: try {}"
    if not series.on_grid:
        words += " on a stretch with equal steps"
    needs_exact = (
        about.noise_on or any(about.terms.arma) or (not series.regular and (about.covariates or about.pooled))
    )
    memory = Remedy(words, "arma" if needs_exact else "ar", "auto")
    if about.kind == "increments" or about.noise_on or about.terms.has_short_memory:
        return (memory,)
    return memory, noise


def camera_remedy(about: Description) -> Remedy:
    """Return what to try for tracks whose residuals are correlated: localisation error and motion blur."""
    if not about.noise_on:
        return Remedy("Try {}" if about.exposure else "Try {} and the camera's exposure", "noise")
    return ROUGH_DESCRIPTION if about.exposure else Remedy("Try the camera's exposure")
