"""What the summary of a posterior says."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fbm_jax.arrays import Values
from fbm_jax.report.layout import Note, Report, Rows, report
from fbm_jax.report.parts import batch_table, check_notes, facts, leading_columns, pool_table, title
from fbm_jax.series.parameter_names import PER_SERIES, Parameter

if TYPE_CHECKING:
    from fbm_jax.results.posterior import Posterior

_DEFAULT_PRIORS = {
    **{name: f"flat in {name}" for name in PER_SERIES},
    "sigma": "flat in log sigma",
    "hurst": "uniform in H",
    "ar": "flat in ar, or with the exact likelihood uniform in its partial autocorrelations",
    "ma": "uniform in the partial autocorrelations of ma",
    "reversion": "log-uniform in the rate, from a tenth over the span to one a step",
    "noise": "half-Cauchy in the noise over one step's sd",
}


def summarise_posterior(result: Posterior, level: float) -> Report:
    """Return the summary of one pool's posterior beside its fit, or of a batch's posteriors."""
    heading = _title(result)
    known = facts(result)
    notes: list[Note] = [*result.findings]
    if result.default_priors:
        priors = (
            _DEFAULT_PRIORS.get(name, f"the process's own for {name}") for name in result.default_priors
        )
        notes.append(f"Default priors: {'; '.join(priors)}.")
    if not result.proper:
        notes.append(
            "A flat prior has an arbitrary constant, so the log evidence gives no Bayes factor. Use compare."
        )
    if result.shape:
        table, left_out = _batch(result, level)
        known.append(f"means and {100 * level:g}% credible limits")
        return report(heading, known, [table], [*notes, *left_out])

    def cells(name: Parameter) -> list[Values]:
        own = result.mean(name), result.sd(name), *result.credible_interval(name, level)
        return [*own, result.mle.estimate(name), *result.mle.conf_int(name, level)]

    table = pool_table(result, ["mean", "sd", "lower", "upper", "MLE", "MLE lower", "MLE upper"], cells)
    known += [
        f"{100 * level:g}% credible and confidence intervals",
        f"log evidence = {result.log_evidence:.3f}",
    ]
    verdict = result.mle.model_checks()
    notes += check_notes(verdict)
    if verdict.wants_robust:
        notes.append("A posterior has no robust form. Those intervals come from a fit of the same model.")
    return report(heading, known, [table], notes)


def glance_at_posterior(result: Posterior) -> Report:
    """Return the posterior means alone."""
    if result.shape:
        table, left_out = _batch(result, None)
    else:
        table = pool_table(result, ["mean", "sd"], lambda name: [result.mean(name), result.sd(name)])
        left_out = []
    notes: list[Note] = [*result.findings, *left_out, "summary() adds credible intervals."]
    return report(_title(result), facts(result), [table], notes)


def _batch(result: Posterior, level: float | None) -> tuple[Rows, list[str]]:
    wanted = [*leading_columns(result.description), "hurst_lower", "hurst_upper", "status"]
    return batch_table(result.to_columns(level), wanted, "series", result.series_name)


def _title(result: Posterior) -> str:
    return title(result, f"{result.description.process_title}, posterior by quadrature")
