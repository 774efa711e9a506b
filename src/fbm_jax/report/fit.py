"""What the summary of a fit says."""

from collections.abc import Sequence

import numpy as np

from fbm_jax.arrays import Values
from fbm_jax.checks.findings import ALPHA
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.report.layout import Report, Table, report
from fbm_jax.report.parts import batch_table, facts, pool_table, title
from fbm_jax.report.phrases import stated_p
from fbm_jax.report.subjects import FitSubject
from fbm_jax.report.verdicts import model_checks
from fbm_jax.series.parameter_names import Parameter

_ROBUST_UNASKED = 2_000_000  # increments of a series; for more, the robust intervals take over ten seconds


def summarise_fit(result: FitSubject, level: float, robust: bool, remarks: Sequence[str]) -> Report:
    """Return the summary of one pool, or of a batch. `remarks` are about its estimates and intervals."""
    percent, verdict = f"{100 * level:g}%", model_checks(result, robust)
    beside = verdict.wants_robust and not robust and bool(np.max(result.n) <= _ROBUST_UNASKED)
    notes, known = [*result.notes, *remarks], facts(result)
    findings = [note for note in verdict.notes if not any(note in said for said in notes)]
    if result.shape:
        table, left_out = _batch(result, level, robust, beside)
        known.append(f"{'robust ' * robust}{percent} intervals")
        return report(fit_title(result), known, [table], notes + left_out + findings)

    def cells(name: Parameter) -> list[Values]:
        own = [
            result.estimate(name),
            result.se(name, robust=robust),
            *result.conf_int(name, level, robust=robust),
        ]
        return [*own, *result.conf_int(name, level, robust=True)] if beside else own

    header = ["estimate", "std. error", f"{percent} lower", f"{percent} upper"]
    table = pool_table(result, header + ["robust lower", "robust upper"] * beside, cells)
    if result.status == "boundary" and HURST_RANGE[0] < result.hurst < HURST_RANGE[1]:
        notes.append("The noise accounts for all of the variation, so sigma is near 0 and H means nothing.")
    if result.description.terms.lags and result.description.covariates:
        notes.append("beta is a covariate's immediate effect. In the long run it is divided by 1 - sum(ar).")
    known += [f"log-likelihood = {result.loglik:.3f}"] + ["robust errors and intervals"] * robust
    conclusions = (
        []
        if verdict.spoiled
        else _conclusions(result, level, robust or (beside and "variance" in verdict.causes))
    )
    return report(fit_title(result), known, [table, *verdict.tables], notes + findings + conclusions)


def _conclusions(result: FitSubject, level: float, robust: bool) -> list[str]:
    """Return whether one pool has memory, and whether a single series has a trend."""
    about, found = result.description, []

    def stated(name: Parameter, p: float) -> str:
        lower, upper = result.conf_int(name, level, robust=robust)
        interval = f"{'robust ' * robust}{100 * level:g}% interval {lower:.3g} to {upper:.3g}"
        return f"({interval}, {stated_p(p)})"

    if "hurst" in about.estimated:
        p = float(result.test_hurst(robust=robust).pvalue)
        test, long = stated("hurst", p), "long " * bool(about.terms.lags)
        if p >= ALPHA:
            found.append(f"The data are consistent with H = 0.5, which is no {long}memory {test}.")
        else:
            above = np.mean(result.conf_int("hurst")) > 0.5
            side, tendency = ("above", "persist") if above else ("below", "reverse")
            found.append(
                f"H is {side} 0.5 {test}: {'in the long run, ' * bool(long)}steps tend to {tendency}."
            )
    if about.terms.trend and not about.shape:
        p = float(result.test_trend(robust=robust).pvalue)
        verdict = "is more than" if p < ALPHA else "is no more than"
        found.append(f"The trend {verdict} the memory can explain {stated('trend', p)}.")
    return found


def glance_at_fit(result: FitSubject) -> Report:
    """Return the estimates alone, which takes no further computing."""
    if result.shape:
        table, left_out = _batch(result, None)
    else:
        table, left_out = pool_table(result, ["estimate"], lambda name: [result.estimate(name)]), []
    notes = [*result.notes, *left_out, "summary() adds intervals and checks of the model."]
    return report(fit_title(result), facts(result), [table], notes)


def fit_title(result: FitSubject) -> str:
    """Return a summary's first line."""
    method = "restricted maximum likelihood" if result.method == "reml" else "maximum likelihood"
    return title(result, f"Fractional Brownian motion by exact {method}")


def _batch(
    result: FitSubject, level: float | None, robust: bool = False, beside: bool = False
) -> tuple[Table, list[str]]:
    about, columns = result.description, result.to_columns(level, robust=robust)
    focus = next(name for name in ("trend", "hurst", "mu", "sigma") if name in about.estimated)
    limits = [f"{focus}_lower", f"{focus}_upper"]
    if beside:
        others = result.to_columns(level, robust=True)
        columns |= {name.replace(focus, "robust"): others[name] for name in limits if name in others}
    wanted = ["n", "mu", "sigma", "hurst", "noise", "ar_1", "trend", *limits, "robust_lower", "robust_upper"]
    corner = "end" if about.rolling else "series"
    return batch_table(columns, [*wanted, "status"], corner, result.row_name)
