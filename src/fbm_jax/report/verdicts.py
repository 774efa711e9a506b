"""What the tests of a fit say, in plain words."""

import numpy as np
from scipy.special import bdtrc

from fbm_jax.report.layout import Table
from fbm_jax.report.subjects import FitSubject

_CHECKED_SERIES = 250  # a summary of more than this leaves the checks to `diagnostics`
_ALPHA = 0.05
_FAULTS = {
    "correlation": "correlation is left in the residuals",
    "normality": "the residuals are not normal",
    "variance": "their variance changes over time",
}


def memory_note(result: FitSubject) -> str:
    """Return whether one pool's H differs from ½."""
    pvalue = float(result.test_hurst().pvalue)
    test = f"(p {'' if pvalue < 1e-4 else '= '}{_pvalue(pvalue)})"
    if pvalue >= _ALPHA:
        return f"The data are consistent with H = 0.5, which is no memory {test}."
    side, tendency = ("above", "persist") if np.mean(result.conf_int("hurst")) > 0.5 else ("below", "reverse")
    return f"H is {side} 0.5 {test}: steps tend to {tendency}."


def model_checks(result: FitSubject) -> tuple[list[Table], list[str]]:
    """Return the table of the residual checks if there is one series, and their verdict."""
    if result.description.shape:
        return [], _of_batch(result)
    tests = result.diagnostics()
    if np.isnan(tests.pvalue):
        return [], ["The series is too short to check the model."]
    table = [["residual check", "statistic", "p-value"]]
    table += [[name, f"{test.statistic:.2f}", _pvalue(test.pvalue)] for name, test in tests._asdict().items()]
    if tests.pvalue >= _ALPHA:
        return [table], ["The residual checks find no evidence against the model."]
    faults = [_FAULTS[name] for name, test in tests._asdict().items() if test.pvalue < _ALPHA / 2]
    verdict = f"Fractional Brownian motion does not fit these data: {'; '.join(faults)}."
    return [table], [f"{verdict} Treat H as a rough description, and its interval as too narrow."]


def _of_batch(result: FitSubject) -> list[str]:
    if result.description.pools.size > _CHECKED_SERIES:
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


def _pvalue(value: float) -> str:
    return "< 0.0001" if value < 1e-4 else f"{value:.2g}"
