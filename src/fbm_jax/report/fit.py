"""What the summary of a fit says."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.arrays import Values
from fbm_jax.checks.phrases import interval_level, stated_p
from fbm_jax.checks.symptoms import ALPHA
from fbm_jax.kernels.model import PROCESSES
from fbm_jax.report.digits import limits_text
from fbm_jax.report.layout import Note, Report, Rows, report
from fbm_jax.report.parts import (
    batch_table,
    check_notes,
    check_tables,
    facts,
    leading_columns,
    pool_table,
    title,
)
from fbm_jax.series.finding import Finding
from fbm_jax.series.parameter_names import Parameter

if TYPE_CHECKING:
    from fbm_jax.results.fit import FitResult

_ROBUST_UNASKED = 2_000_000  # increments of a series; for more, the robust intervals take over ten seconds


def summarise_fit(result: FitResult, level: float, robust: bool, remarks: Sequence[Finding]) -> Report:
    """Return the summary of one pool, or of a batch. `remarks` are about its estimates and intervals."""
    verdict = result.model_checks(robust)
    # Whether the robust intervals stand beside the ordinary ones.
    beside = verdict.wants_robust and not robust and bool(np.max(result.n) <= _ROBUST_UNASKED)
    known = facts(result)
    notes: list[Note] = [*result.findings, *remarks]
    checks = check_notes(verdict, result.findings)
    if result.shape:
        table, left_out = _batch(result, level, robust, beside)
        known.append(f"{interval_level(level, robust)} intervals")
        return report(fit_title(result), known, [table], [*notes, *left_out, *checks])

    def cells(name: Parameter) -> list[Values]:
        limits = result.conf_int(name, level, robust=robust)
        robust_limits = result.conf_int(name, level, robust=True) if beside else ()
        return [result.estimate(name), result.se(name, robust=robust), *limits, *robust_limits]

    header = ["estimate", "std. error", f"{100 * level:g}% lower", f"{100 * level:g}% upper"]
    if beside:
        header += ["robust lower", "robust upper"]
    table = pool_table(result, header, cells)
    if result.status == "boundary" and _is_all_noise(result):
        notes.append("The noise accounts for all of the variation, so sigma is near 0 and H means nothing.")
    if result.description.terms.lags and result.description.covariates:
        notes.append("beta is a covariate's immediate effect. In the long run it is divided by 1 - sum(ar).")
    if result.description.auto_shifts and result.description.terms.shifts:
        notes.append("The intervals take the times of the shifts as known.")
    known.append(f"log-likelihood = {result.loglik:.3f}")
    if robust:
        known.append("robust errors and intervals")
    notes += checks
    if not verdict.spoiled:
        notes += _conclusions(result, level, robust or (beside and "variance" in verdict.codes))
    return report(fit_title(result), known, [table, *check_tables(verdict)], notes)


def _is_all_noise(result: FitResult) -> bool:
    """Return whether it was the noise, and no other parameter, that went as far as it could."""
    about = result.description
    if not about.noise_on or about.reverts or about.terms.has_short_memory:
        return False
    parameters = PROCESSES[result.description.process].parameters
    return all(
        one.bounds[0] + 1e-12 < result.estimate(one.name) < one.bounds[1] - 1e-12 for one in parameters
    )


def _conclusions(result: FitResult, level: float, robust: bool) -> list[str]:
    """Return whether one pool has memory, and whether a single series has a trend."""
    about = result.description
    found = []

    def stated(name: Parameter, p: float) -> str:
        lower, upper = result.conf_int(name, level, robust=robust)
        limits = limits_text(float(lower), float(upper))
        return f"({interval_level(level, robust)} interval {limits}, {stated_p(p)})"

    if "hurst" in about.estimated:
        p = float(result.test_hurst(robust=robust).pvalue)
        test = stated("hurst", p)
        if p >= ALPHA:
            memory = "long memory" if about.terms.has_short_memory else "memory"
            found.append(f"The data are consistent with H = 0.5, which is no {memory} {test}.")
        elif (
            about.terms.has_short_memory and np.ptp(np.sign(np.subtract(result.conf_int("hurst"), 0.5))) == 2
        ):
            found.append(f"H is not 0.5 {test}, but the likelihood has modes on both sides of that.")
        else:
            above = np.mean(result.conf_int("hurst")) > 0.5
            side, tendency = ("above", "persist") if above else ("below", "reverse")
            when = "in the long run, " if about.terms.has_short_memory else "at short lags, " * about.reverts
            found.append(f"H is {side} 0.5 {test}: {when}steps tend to {tendency}.")
    if about.terms.trend and not about.shape:
        p = float(result.test_trend(robust=robust).pvalue)
        verdict = "is more than" if p < ALPHA else "is no more than"
        found.append(f"The trend {verdict} the memory can explain {stated('trend', p)}.")
    return found


def glance_at_fit(result: FitResult) -> Report:
    """Return the estimates alone, which takes no further computing."""
    if result.shape:
        table, left_out = _batch(result, None)
    else:
        table, left_out = pool_table(result, ["estimate"], lambda name: [result.estimate(name)]), []
    notes: list[Note] = [*result.findings, *left_out, "summary() adds intervals and checks of the model."]
    return report(fit_title(result), facts(result), [table], notes)


def fit_title(result: FitResult) -> str:
    """Return a summary's first line."""
    method = "restricted maximum likelihood" if result.method == "reml" else "maximum likelihood"
    return title(result, f"{result.description.process_title} by exact {method}")


def _batch(
    result: FitResult, level: float | None, robust: bool = False, beside: bool = False
) -> tuple[Rows, list[str]]:
    """Return the table of a batch, with the intervals of one parameter, and a note if rows are left out."""
    about = result.description
    columns = result.to_columns(level, robust=robust)
    focus: str = next(name for name in ("trend", "hurst", "mu", "sigma") if name in about.estimated)
    focus = leading_columns(about, has_mean=True)[1] if focus == "mu" else focus
    limits = [f"{focus}_lower", f"{focus}_upper"]
    if beside:
        others = result.to_columns(level, robust=True)
        columns |= {name.replace(focus, "robust"): others[name] for name in limits if name in others}
    wanted = [
        *leading_columns(about, has_mean=True),
        "ar_1",
        "ma_1",
        "shifts",
        "trend",
        *limits,
        "robust_lower",
        "robust_upper",
        "status",
    ]
    corner = "end" if about.rolling else "series"
    return batch_table(columns, wanted, corner, result.row_name)
