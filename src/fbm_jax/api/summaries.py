"""What the summary of a fit or a posterior says."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import bdtrc

from fbm_jax.api import checks
from fbm_jax.api.posterior import Posterior
from fbm_jax.api.report import Report, report
from fbm_jax.api.result import FitResult
from fbm_jax.api.study import Study
from fbm_jax.data.frames import show

_SHOWN_ROWS = 20
_CHECKED_SERIES = 250  # a summary of more than this leaves the checks to `diagnostics`
_ALPHA = 0.05
_DEFAULT_PRIORS = {
    "mu": "flat in mu",
    "sigma": "flat in log sigma",
    "hurst": "uniform in H",
    "noise": "half-Cauchy in the noise over one step's sd",
    "beta": "flat in beta",
}
_FAULTS = {
    "correlation": "correlation is left in the residuals",
    "normality": "the residuals are not normal",
    "variance": "their variance changes over time",
}


def title(study: Study, subject: str) -> str:
    """Return a summary's first line."""
    panel = study.model.panel
    if panel.shape:
        return f"{subject}: {panel.count:,} series"
    return subject if panel.labels[0] is None else f"{subject}: {panel.name(0)}"


def facts(study: Study, n: Any) -> list[str]:
    """Return how the data were read."""
    model, design = study.model, study.model.design
    fitted = np.ravel(n)[np.ravel(n) > 0] if np.any(n) else np.zeros(1, dtype=int)
    count = f"{fitted.min():,}" + (f" to {fitted.max():,}" if fitted.max() > fitted.min() else "")
    result = [f"kind = {design.kind}", f"n = {count} increments"]
    if gaps := int(study.gaps.sum()):
        result.append(f"{gaps:,} {'gap' if gaps == 1 else 'gaps'} (missing steps)")
    result.append(
        f"dt = {design.steps[0]:g}"
        if design.positions is None
        else f"time in {design.time_unit or 'the units of times'}"
    )
    if model.pool_axes:
        result.append(f"{model.pools.shape[1]:,} series share H and sigma")
    if not design.drift:
        result.append("mu fixed at 0")
    if model.hurst is not None:
        result.append(f"H fixed at {model.hurst[0]:g}" if np.ptp(model.hurst) == 0 else "H fixed")
    if model.noise and model.noise is not True:
        result.append(f"noise fixed at {model.noise:g}")
    return result


def parameter_rows(study: Study, name: str, *columns: Any) -> list[list[Any]]:
    """Return a parameter's rows in the table of one pool. Each column has the parameter's shape."""
    panel, names = study.model.panel, study.model.design.covariate_names
    if name not in ("mu", "beta"):
        return [[name, *columns]]
    labels = [f"beta_{label}" for label in names] if name == "beta" else [name]
    values = np.reshape(columns, (len(columns), panel.count, len(labels)))
    shown = range(panel.count if panel.count <= _SHOWN_ROWS else 0)
    return [
        [f"{label} of {panel.name(i)}" if panel.shape else label, *values[:, i, j]]
        for i in shown
        for j, label in enumerate(labels)
    ]


def batch_table(
    labels: Any, columns: Mapping[str, np.ndarray], corner: str
) -> tuple[list[list[Any]], list[str]]:
    """Return the first and last rows of a long table, and a note if any are left out."""
    count, half = len(next(iter(columns.values()))), _SHOWN_ROWS // 2
    shown = range(count) if count <= _SHOWN_ROWS else [*range(half), *range(count - half, count)]
    rows = [[show(labels(i)), *(values[i] for values in columns.values())] for i in shown]
    if count <= _SHOWN_ROWS:
        return [[corner, *columns], *rows], []
    rows.insert(half, ["...", *[""] * len(columns)])
    return [[corner, *columns], *rows], [
        f"{_SHOWN_ROWS} of {count:,} rows are shown. The data frame, CSV and JSON have all."
    ]


def summarise_fit(result: FitResult, level: float) -> Report:
    """Return the summary of one pool, or of a batch."""
    study = result._study
    method = "restricted maximum likelihood" if result.method == "reml" else "maximum likelihood"
    heading, known = title(study, f"Fractional Brownian motion by exact {method}"), facts(study, result.n)
    if study.model.shape:
        table, notes = _batch(result, level)
        return report(heading, [*known, f"{100 * level:g}% intervals"], [table], result.notes + notes)
    result._find_limits(result._estimated, level)
    table = [["", "estimate", "std. error", f"{100 * level:g}% lower", f"{100 * level:g}% upper"]]
    for name in result._estimated:
        table += parameter_rows(
            study, name, getattr(result, name), result.se(name), *result.conf_int(name, level)
        )
    tables, notes = [table], list(result.notes)
    if study.model.hurst is None:
        notes.append(_memory_note(result))
    if result.status == "boundary" and study.model.noise and 0.001 < result.hurst < 0.999:
        notes.append("The noise accounts for all of the variation, so sigma is near 0 and H means nothing.")
    if study.model.panel.shape:
        notes += _batch_checks(result)
    else:
        checked, verdict = _checks(result)
        tables, notes = tables + checked, notes + verdict
    return report(heading, [*known, f"log-likelihood = {result.loglik:.3f}"], tables, notes)


def summarise_posterior(result: Posterior, level: float) -> Report:
    """Return the summary of one pool's posterior beside its fit, or of a batch's posteriors."""
    study = result._study
    heading, known = (
        title(study, "Fractional Brownian motion, posterior by quadrature"),
        facts(study, result.n),
    )
    defaults = [name for name in result._estimated if getattr(result._prior, name, None) is None]
    notes = list(result.notes)
    if defaults:
        notes.append(f"Default priors: {'; '.join(_DEFAULT_PRIORS[name] for name in defaults)}.")
    if not result.proper:
        notes.append(
            "A flat prior has an arbitrary constant, so the log evidence gives no Bayes factor. Use compare."
        )
    if study.model.shape:
        columns = result._table(level)
        names = ["n", "mu", "sigma", "hurst", "noise", "hurst_lower", "hurst_upper", "status"]
        table, left_out = batch_table(
            study.model.panel.name, {key: columns[key] for key in names if key in columns}, "series"
        )
        return report(
            heading, [*known, f"means and {100 * level:g}% credible limits"], [table], notes + left_out
        )
    limits, fit = result._credible_limits(level), result.mle
    table = [["", "mean", "sd", "lower", "upper", "MLE", "MLE lower", "MLE upper"]]
    for name in result._estimated:
        beside = getattr(fit, name), *fit.conf_int(name, level)
        table += parameter_rows(study, name, result.mean(name), result.sd(name), *limits[name], *beside)
    known += [
        f"{100 * level:g}% credible and confidence intervals",
        f"log evidence = {result.log_evidence:.3f}",
    ]
    return report(
        heading, known, [table], notes + (_batch_checks(fit) if study.model.panel.shape else _checks(fit)[1])
    )


def _pvalue(value: float) -> str:
    return "< 0.0001" if value < 1e-4 else f"{value:.2g}"


def _memory_note(result: FitResult) -> str:
    pvalue = result.test_hurst().pvalue
    test = f"(p {'' if pvalue < 1e-4 else '= '}{_pvalue(pvalue)})"
    if pvalue >= _ALPHA:
        return f"The data are consistent with H = 0.5, which is no memory {test}."
    above = sum(result.conf_int("hurst")) > 1
    return (
        f"H is {'above' if above else 'below'} 0.5 {test}: steps tend to {'persist' if above else 'reverse'}."
    )


def _checks(result: FitResult) -> tuple[list[list[list[Any]]], list[str]]:
    tests, used = checks.diagnostics(result._study, result._fields)
    if np.isnan(tests.pvalue):
        return [], ["The series is too short to check the model."]
    table: list[list[Any]] = [["residual check", "statistic", "p-value"]]
    table += [[name, f"{test.statistic:.2f}", _pvalue(test.pvalue)] for name, test in tests._asdict().items()]
    notes = [f"The checks use the first {used[0]:,} increments."] if used[0] < result.n else []
    if tests.pvalue >= _ALPHA:
        return [table], [*notes, "The residual checks find no evidence against the model."]
    faults = [_FAULTS[name] for name, test in tests._asdict().items() if test.pvalue < _ALPHA / 2]
    verdict = f"Fractional Brownian motion does not fit these data: {'; '.join(faults)}."
    return [table], [*notes, f"{verdict} Treat H as a rough description, and its interval as too narrow."]


def _batch_checks(result: FitResult) -> list[str]:
    if result._study.model.panel.count > _CHECKED_SERIES:
        return ["The model was not checked on so many series. diagnostics() does it."]
    pvalues = np.ravel(result.diagnostics().pvalue)
    checked, rejected = int(np.isfinite(pvalues).sum()), int((pvalues < _ALPHA).sum())
    if not checked:
        return ["The series are too short to check the model."]
    if not rejected:
        return ["The residual checks find no evidence against the model."]
    if bdtrc(rejected - 1, checked, _ALPHA) >= _ALPHA:
        return [f"The residual checks reject {rejected} of {checked} series, which chance alone can explain."]
    return [
        f"Fractional Brownian motion does not fit {rejected} of {checked} series. Chance alone rejects 5%."
    ]


def _batch(result: FitResult, level: float) -> tuple[list[list[Any]], list[str]]:
    columns = result._table(level)
    focus = "hurst" if "hurst" in result._estimated else "mu" if "mu" in result._estimated else "sigma"
    names = [
        "n",
        "mu",
        "sigma",
        "hurst",
        "noise",
        f"{focus}_lower",
        f"{focus}_upper",
        "alpha",
        "diffusion",
        "status",
    ]
    shown = {name: columns[name] for name in names if name in columns}
    table, notes = batch_table(result._row_name, shown, "end" if result._rolling else "series")
    return table, notes + spread_notes(result) + _batch_checks(result)


def spread_notes(result: FitResult) -> list[str]:
    """Return how H varies over a batch."""
    hurst = np.ravel(result.hurst)[np.isfinite(np.ravel(result.hurst))]
    if "hurst" not in result._estimated or len(hurst) < 5:
        return []
    low, median, high = np.quantile(hurst, [0.25, 0.5, 0.75])
    return [f"The median H is {median:.3f}, and the middle half runs from {low:.3f} to {high:.3f}."]
