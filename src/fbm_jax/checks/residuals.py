"""From the residuals of one series to the causes of its misfit."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fbm_jax.arrays import Floats
from fbm_jax.checks.cycles import find_cycle, unfitted_cycle
from fbm_jax.checks.description import Description
from fbm_jax.checks.finding import Finding, Remedy
from fbm_jax.checks.gross_errors import find_outliers, stuck_rows
from fbm_jax.checks.phrases import listed, stated_p
from fbm_jax.checks.residual_tests import first_lag_pvalue, robust_correlation_pvalue, spell_pvalue
from fbm_jax.inference.diagnostics import Diagnostics, TestResult, check
from fbm_jax.series.codes import undeclared_codes

if TYPE_CHECKING:
    from fbm_jax.results.series import SeriesFit

ALPHA = 0.05
_EACH = 0.02  # a little above the level at which one of the three main tests rejects for all
_MAIN = 0.04  # the level of the three together, which leaves room for the other checks
_SHORT = 100  # the χ² laws have too thin a tail in short series, so the level is halved at this length
_SPELLS_ALONE, _SPELLS = 1e-3, 1e-2  # the level of the test for spells, before and after the three reject
_FIRST_LAG = 4e-3
ROUGH_DESCRIPTION = Remedy("Take H as a rough description")


def examine(series: SeriesFit, about: Description, robust: bool) -> tuple[Diagnostics, list[Finding]]:
    """Return the three main tests of a series, and what is wrong with it, the gravest first.

    The tests are NaN if it is too short. `robust` is whether the robust intervals are in use already.
    """
    errors = series.errors()
    tests = Diagnostics(*(TestResult(*test) for test in check(errors, series.fitted_correlations)))
    if undeclared_codes(series.values):
        found = "Neither the estimates nor the checks mean much while a code for a missing value is fitted."
        return tests, [Finding("missing_code", found)]
    if not tests.pvalue >= 0:
        return tests, []
    # Any of these makes the later checks meaningless. A path jumps at the end of a run, which is no outlier.
    fault = _stuck(series) or _outliers(series, errors, about) or _cycle(series, errors, about)
    return tests, [fault] if fault else _misfit(series, errors, tests, about, robust)


def _stuck(series: SeriesFit) -> Finding | None:
    if not (run := stuck_rows(series.values)):
        return None
    found = (
        f"The value {series.values[run[0]]:g} stands {len(run):,} times running, "
        f"first {series.place(run[0])} and last {series.place(run[-1])}."
    )
    words = "If the instrument was stuck or a hole was filled in, make those values missing and fit again"
    return Finding("stuck", found, (Remedy(words),), rows=tuple(run))


def _outliers(series: SeriesFit, errors: Floats, about: Description) -> Finding | None:
    places, sizes = find_outliers(series.deviations, errors)
    if not len(places):
        return None
    rows = tuple(series.rows[places].tolist())
    where = listed([series.place(row) for row in rows])
    what = "value" if about.kind == "increments" else "step to the value"
    found = (
        f"There is an outlier {where}. The" if len(rows) == 1 else f"There are outliers {where}. The largest"
    )
    found += f" {what} is {sizes.max():,.0f} standard deviations out, which can move H a long way."
    remedies = (
        Remedy("If it is an error, make that value missing and fit again"),
        Remedy(f"If it is a real event, {'cut the track there' if about.tracks else 'give it a covariate'}"),
    )
    return Finding("outlier", found, remedies, rows=rows)


def _cycle(series: SeriesFit, errors: Floats, about: Description) -> Finding | None:
    if not (cycle := find_cycle(errors, series.spans)):
        return None
    if about.tracks:  # they have no option that fits one
        found = f"There is a cycle of {cycle.period:.6g} frames, which distorts H."
        return Finding("cycle", found, (Remedy("Look for a vibration"),))
    return unfitted_cycle(cycle, series.step, about.terms)


def _misfit(
    series: SeriesFit, errors: Floats, tests: Diagnostics, about: Description, robust: bool
) -> list[Finding]:
    """Tell correlation that is left in the errors from errors that are not normal and steady."""
    rejected = tests.pvalue < _MAIN / (1 + _SHORT / len(errors))
    correlated, abnormal, changing = (bool(rejected and test.pvalue < _EACH) for test in tests)
    changing = changing or spell_pvalue(errors) < (_SPELLS if rejected else _SPELLS_ALONE)
    unequal = [_unequal_errors(errors, changing, robust)] if changing or abnormal else []
    misled = correlated and unequal and robust_correlation_pvalue(errors, series.fitted_correlations) >= ALPHA
    if correlated and not misled:
        where = ""
    elif series.plain_hurst and (p := first_lag_pvalue(errors, series.hurst_score)) < _FIRST_LAG:
        where = f" at the first lag ({stated_p(p)})"
    elif misled:
        found = "The correlation test is misled by errors of unequal size. One that allows for them passes."
        return [Finding(unequal[0].code, found), *unequal]
    else:
        return unequal
    found = (
        f"The model does not fit these data: correlation is left in the residuals{where}, so no interval for "
        "H holds."
    )
    # The correlation may be all that is behind unequal errors.
    if_it_lasts = _robust_remedy("If that lasts, use {}", robust)
    return [
        Finding("correlation", found, _correlation_remedies(about, series.regular)),
        *(Finding(one.code, "Nor are the residuals normal and steady.", (if_it_lasts,)) for one in unequal),
    ]


def _unequal_errors(errors: Floats, changing: bool, robust: bool) -> Finding:
    """Say how the errors fail to be normal and steady. `changing` is whether their variance changes."""
    if changing:
        words = "Use {}. sigma is then an average, and even its robust one may be too narrow"
        found = "The variance changes over time, so the ordinary intervals are too narrow."
        return Finding("variance", found, (_robust_remedy(words, robust),))
    centred = errors - errors.mean()
    if (centred**4).mean() > 3 * centred.var() ** 2:
        found = (
            "The residuals have heavy tails, but their variance is steady. That does not harm H: its "
            "interval holds, and so does the mean's. Those of sigma and of forecasts do not."
        )
        return Finding("tails", found, (_robust_remedy("For sigma use {}", robust),))
    found = "The residuals are not normal, but their tails are not heavy, so H's interval holds."
    return Finding("shape", found)


def _robust_remedy(words: str, in_use: bool) -> Remedy:
    """Advise the robust intervals, for which `{}` stands in the words. Name their option unless `in_use`."""
    plain = words.format("the robust intervals")
    if in_use:
        return Remedy(plain)
    return Remedy(words.format("the robust intervals ({})"), "robust", method="conf_int", fallback=plain)


def _correlation_remedies(about: Description, regular: bool) -> tuple[Remedy, ...]:
    if about.auto_order:
        return (Remedy("The lags that BIC chose do not remove it. Look for a break or a changing cycle"),)
    if about.tracks:
        return (camera_remedy(about),)
    words = "Short memory is the usual cause: try {}"
    if not regular:
        words += " on a stretch with equal steps and no gaps"
    if about.noise_on:
        return (Remedy(f"{words}, in place of the noise", "ar", "auto"),)
    lags = Remedy(words, "ar", "auto")
    if about.kind == "increments" or about.terms.lags:
        return (lags,)
    return lags, Remedy("{} if the values are measured with error", "noise", alternative=True)


def camera_remedy(about: Description) -> Remedy:
    """Return what to try for tracks whose residuals are correlated: localisation error and motion blur."""
    if not about.noise_on:
        return Remedy("Try {}" if about.exposure else "Try {} and the camera's exposure", "noise")
    return ROUGH_DESCRIPTION if about.exposure else Remedy("Try the camera's exposure")
