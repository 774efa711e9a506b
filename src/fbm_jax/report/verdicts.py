"""What the checks of a fit say, in plain words: the cause, and what to do about it."""

from collections import Counter
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import bdtrc

from fbm_jax.checks.findings import ALPHA, SPOILERS, Cause, Findings, examine
from fbm_jax.inference.diagnostics import FEWEST_ERRORS, TestResult, check
from fbm_jax.report.layout import Table
from fbm_jax.report.phrases import cycle_advice, kind_advice, listed, pvalue, stated_p
from fbm_jax.report.subjects import FitSubject, SeriesSubject

_ALL_CHECKED, _SAMPLED = 250, 100  # series; of a larger batch, only so many are checked
_JOINED, _JOINED_LEVEL = 1000, 0.02  # series whose residuals are joined, and the level of each test on them
_FALSE_ALARMS = 0.06
_STATIONARY_BELOW = 0.1  # a path that does not fit, and whose interval lies below this, is seldom a path
_FINE = "The residual checks find no evidence against the model."


class Verdict(NamedTuple):
    """The table of one series' checks, what they mean, and their causes in most series."""

    tables: list[Table]
    notes: list[str]
    causes: tuple[Cause | Literal["pool"], ...] = ()

    @property
    def spoiled(self) -> bool:
        """Whether nothing should be concluded from this fit."""
        return any(cause in (*SPOILERS, "correlation", "pool") for cause in self.causes)

    @property
    def wants_robust(self) -> bool:
        """Whether the ordinary intervals assume too much."""
        return "variance" in self.causes or "tails" in self.causes


def model_checks(result: FitSubject, robust: bool = False) -> Verdict:
    """Check the model. `robust` says whether the robust intervals are in use already."""
    if result.description.shape:
        return _of_batch(result, robust) if result.shape else _of_pool(result, robust)
    series = result.series()
    findings = examine(series)
    if np.isnan(findings.tests.pvalue):
        return Verdict([], ["The series is too short to check the model."], findings.causes)
    table = _table(findings.tests._asdict())
    notes = _explained(result, series, findings, robust)
    if findings.causes and findings.causes[0] not in SPOILERS and _hardly_a_path(result):
        about = result.description
        advice = kind_advice(about.kind, too_high=False, terms=about.terms, noisy=False)
        notes.insert(0, f"H's whole interval is near 0. {advice}")
    return Verdict([table], notes or [_FINE], findings.causes)


def _table(tests: Mapping[str, TestResult]) -> Table:
    rows = [
        [name, f"{test.statistic:.2f}", pvalue(test.pvalue)]
        for name, test in tests.items()
        if test.pvalue >= 0
    ]
    return [["residual check", "statistic", "p-value"], *rows]


def _of_pool(result: FitSubject, robust: bool) -> Verdict:
    """Check what the series share, and then each of them. If most are too short for that, join them."""
    sharing, sample = result.test_pool(), result.some_series(_JOINED)
    tests = {"one sigma": sharing.sigma, "one H": sharing.hurst}
    short = [one for one in sample if len(one.rows) < FEWEST_ERRORS]
    if 2 * len(short) <= len(sample):
        verdict = _of_batch(result, robust)
    elif sharing.failure:  # which would fail the other checks too
        verdict = Verdict([], [])
    else:
        errors = np.concatenate([one.contrasts() for one in short])
        correlation, normality, _ = (
            TestResult(*test) for test in check(errors, int("hurst" in result.description.estimated))
        )
        tests |= {"correlation": correlation, "normality": normality}
        verdict = _of_joined(result, correlation, normality)
    notes = [note for note in verdict.notes if not (sharing.failure and note == _FINE)]
    causes = (*verdict.causes, "pool") if sharing.failure else verdict.causes
    return Verdict([table] if len(table := _table(tests)) > 1 else [], notes, causes)


def _of_joined(result: FitSubject, correlation: TestResult, normality: TestResult) -> Verdict:
    if np.isnan(correlation.pvalue):
        return Verdict([], ["The series are too short to check the model."])
    if correlation.pvalue < _JOINED_LEVEL:
        advice = _for_tracks(result) if result.description.tracks else "Take H as a rough description."
        note = f"The model does not fit these data: correlation is left in the residuals. {advice}"
        return Verdict([], [note], ("correlation",))
    if normality.pvalue < _JOINED_LEVEL:
        return Verdict([], ["The residuals are not normal, so use the robust intervals."], ("tails",))
    return Verdict([], [_FINE])


def _for_tracks(result: FitSubject) -> str:
    about = result.description
    untried = ["noise=True"] * (not about.noise_on) + ["the camera's exposure"] * (not about.exposure)
    return f"Try {' and '.join(untried)}." if untried else "Take H as a rough description."


def _hardly_a_path(result: FitSubject) -> bool:
    about, advised = result.description, any("kind=" in note for note in result.notes)
    plain = about.hurst is None and not about.noise_on and not about.terms.lags
    return plain and not advised and bool(result.conf_int("hurst")[1] < _STATIONARY_BELOW)


def _of_batch(result: FitSubject, robust: bool) -> Verdict:
    sample = result.some_series(_SAMPLED if result.description.pools.size > _ALL_CHECKED else _ALL_CHECKED)
    checked = [(one, found) for one in sample if (found := examine(one)).tests.pvalue >= 0]
    if not checked:
        return Verdict(
            [],
            [f"The {'tracks' if result.description.tracks else 'series'} are too short to check the model."],
        )
    failed = [(one, found) for one, found in checked if found.causes]
    what = "coordinates" if result.description.tracks else "series"
    if len(sample) < np.sum(result.fitted):
        what = "separate windows" if result.description.rolling else f"{what} picked from the batch"
    count = f"{len(failed)} of {len(checked)} {what}"
    if not failed:
        return Verdict([], [_FINE])
    if bdtrc(len(failed) - 1, len(checked), _FALSE_ALARMS) >= ALPHA:
        notes = [f"The residual checks reject {count}, which chance alone can explain."]
        # Chance does not explain a gross error.
        failed = [(one, found) for one, found in failed if found.causes[0] in ("outlier", "run")]
        if not failed:
            return Verdict([], notes)
    else:
        notes = [f"Plain fractional Brownian motion does not fit {count}. Chance alone rejects about 5%."]
    commonest = Counter(found.causes[0] for _, found in failed).most_common(1)[0][0]
    one, found = next(pair for pair in failed if pair[1].causes[0] == commonest)
    example = " ".join(_explained(result, one, found, robust))
    return Verdict([], [*notes, f"Take {one.name}, which has the commonest fault. {example}"], found.causes)


def _explained(result: FitSubject, series: SeriesSubject, findings: Findings, robust: bool) -> list[str]:
    notes = [_cause(cause, result, series, findings, robust) for cause in findings.causes]
    if findings.false_correlation:
        notes.insert(
            0, "The correlation test is misled by errors of unequal size. One that allows for them passes."
        )
    return notes


def _cause(cause: Cause, result: FitSubject, series: SeriesSubject, findings: Findings, robust: bool) -> str:
    robust_intervals = "the robust intervals" + " (robust=True)" * (not robust)
    match cause:
        case "code":
            return (
                "Neither the estimates nor the checks mean much while a code for a missing value is fitted."
            )
        case "outlier":
            return _outliers(result, series, findings)
        case "run":
            first, last = (series.place(row) for row in (findings.run[0], findings.run[-1]))
            return (
                f"The value {series.values[findings.run[0]]:g} stands {len(findings.run):,} times running, "
                f"first {first} and last {last}. If the instrument was stuck or a hole was filled in, make "
                "those values missing and fit again."
            )
        case "cycle":
            assert findings.cycle
            if result.description.tracks:  # they have no option that fits one
                period = findings.cycle.period
                return f"There is a cycle of {period:.6g} frames, which distorts H. Look for a vibration."
            return cycle_advice(findings.cycle, series.step, result.description.terms)
        case "correlation":
            where = (
                "" if findings.first_lag is None else f" at the first lag ({stated_p(findings.first_lag)})"
            )
            return (
                f"The model does not fit these data: correlation is left in the residuals{where}, so no "
                f"interval for H holds. {_for_correlation(result, series)}"
            )
        case _ if "correlation" in findings.causes:  # which may be all that is behind it
            return f"Nor are the residuals normal and steady. If that lasts, use {robust_intervals}."
        case "variance":
            return (
                f"The variance changes over time, so the ordinary intervals are too narrow. Use "
                f"{robust_intervals}. sigma is then an average, and even its robust one may be too narrow."
            )
        case "tails":
            return (
                "The residuals have heavy tails, but their variance is steady. That does not harm H: its "
                "interval holds, and so does the mean's. Those of sigma and of forecasts do not. For sigma "
                f"use {robust_intervals}."
            )
        case "shape":
            return "The residuals are not normal, but their tails are not heavy, so H's interval holds."


def _outliers(result: FitSubject, series: SeriesSubject, findings: Findings) -> str:
    assert findings.outliers
    places, sizes = findings.outliers
    where = listed([series.place(row) for row in series.rows[places]])
    what = "value" if result.description.kind == "increments" else "step to the value"
    there, the = ("is an outlier", "The") if len(places) == 1 else ("are outliers", "The largest")
    return (
        f"There {there} {where}. {the} {what} is {sizes.max():,.0f} standard deviations out, which can move "
        "H a long way. If it is an error, make that value missing and fit again. If it is a real event, "
        + ("cut the track there." if result.description.tracks else "give it a covariate.")
    )


def _for_correlation(result: FitSubject, series: SeriesSubject) -> str:
    about = result.description
    if about.auto_order:
        return "The lags that BIC chose do not remove it. Look for a break or a changing cycle."
    if about.tracks:
        return _for_tracks(result)
    advice = 'Short memory is the usual cause: try ar="auto"'
    if not series.regular:
        advice += " on a stretch with equal steps and no gaps"
    if about.noise_on:
        return f"{advice}, in place of the noise."
    plain_path = about.kind != "increments" and not about.terms.lags
    return advice + (", or noise=True if the values are measured with error." if plain_path else ".")
