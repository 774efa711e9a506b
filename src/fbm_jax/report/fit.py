"""What the summary of a fit says."""

import numpy as np

from fbm_jax.arrays import Values
from fbm_jax.estimation.parameters import Parameter
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.report.layout import Report, Table, report
from fbm_jax.report.parts import batch_table, facts, pool_table, title
from fbm_jax.report.subjects import FitSubject
from fbm_jax.report.verdicts import memory_note, model_checks


def summarise_fit(result: FitSubject, level: float) -> Report:
    """Return the summary of one pool, or of a batch."""
    percent, (checks, verdict) = f"{100 * level:g}%", model_checks(result)
    if result.shape:
        table, left_out = _batch(result, level)
        notes = [*result.notes, *left_out, *_spread_notes(result), *verdict]
        return report(_title(result), [*facts(result), f"{percent} intervals"], [table], notes)

    def cells(name: Parameter) -> list[Values]:
        return [result.estimate(name), result.se(name), *result.conf_int(name, level)]

    table = pool_table(result, ["estimate", "std. error", f"{percent} lower", f"{percent} upper"], cells)
    notes = list(result.notes)
    if "hurst" in result.description.estimated:
        notes.append(memory_note(result))
    if result.status == "boundary" and HURST_RANGE[0] < result.hurst < HURST_RANGE[1]:
        notes.append("The noise accounts for all of the variation, so sigma is near 0 and H means nothing.")
    known = [*facts(result), f"log-likelihood = {result.loglik:.3f}"]
    return report(_title(result), known, [table, *checks], notes + verdict)


def glance_at_fit(result: FitSubject) -> Report:
    """Return the estimates alone, which takes no further computing."""
    if result.shape:
        table, left_out = _batch(result, None)
    else:
        table, left_out = pool_table(result, ["estimate"], lambda name: [result.estimate(name)]), []
    notes = [*result.notes, *left_out, "summary() adds intervals and checks of the model."]
    return report(_title(result), facts(result), [table], notes)


def _title(result: FitSubject) -> str:
    method = "restricted maximum likelihood" if result.method == "reml" else "maximum likelihood"
    return title(result, f"Fractional Brownian motion by exact {method}")


def _batch(result: FitSubject, level: float | None) -> tuple[Table, list[str]]:
    about = result.description
    focus = next(name for name in ("hurst", "mu", "sigma") if name in about.estimated)
    limits = f"{focus}_lower", f"{focus}_upper"
    wanted = "n", "mu", "sigma", "hurst", "noise", *limits, "alpha", "diffusion", "status"
    return batch_table(
        result.to_columns(level), wanted, "end" if about.rolling else "series", result.row_name
    )


def _spread_notes(result: FitSubject) -> list[str]:
    """Return how H varies over a batch."""
    hurst = np.ravel(result.hurst)[np.isfinite(np.ravel(result.hurst))]
    if "hurst" not in result.description.estimated or len(hurst) < 5:
        return []
    low, median, high = np.quantile(hurst, [0.25, 0.5, 0.75])
    return [f"The median H is {median:.3f}, and the middle half runs from {low:.3f} to {high:.3f}."]
