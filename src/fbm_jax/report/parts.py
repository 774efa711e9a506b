"""What the summaries of a fit and of a posterior share: the heading, their tables, and the model's checks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.arrays import Ints, Values
from fbm_jax.checks.description import Description
from fbm_jax.checks.phrases import pvalue
from fbm_jax.checks.verdicts import Verdict
from fbm_jax.kernels.reversion import RATE
from fbm_jax.report.layout import Note, Rows
from fbm_jax.series.finding import Finding
from fbm_jax.series.parameter_names import PER_SERIES, Parameter

if TYPE_CHECKING:
    from fbm_jax.results.base import BatchResult
    from fbm_jax.results.fit import FitResult
    from fbm_jax.results.posterior import Posterior

_SHOWN_ROWS = 20
_NOISE_PLACES = {  # by `noise_on`, and by whether the values are increments
    ("path", False): "path",
    ("path", True): "path, which is the running sum of the values",
    ("increments", False): "increments",
    ("increments", True): "increments, which are the values",
}


def title(result: BatchResult, subject: str) -> str:
    """Return a summary's first line."""
    about = result.description
    if about.tracks:
        return f"{subject}: {about.shape[0]:,} {'tracks' if about.shape[0] > 1 else 'track'}"
    if about.shape:
        return f"{subject}: {about.pools.size:,} series"
    return subject if about.title is None else f"{subject}: {result.series_name(0)}"


def facts(result: FitResult | Posterior) -> list[str]:
    """Return how the data were read."""
    about = result.description
    n = result.to_columns(None)["n"] if about.tracks else np.ravel(result.n)
    least, most = (n[n > 0].min(), n.max()) if n.any() else (0, 0)
    count = f"{least:,} to {most:,}" if most > least else f"{least:,}"
    if about.tracks:
        found = [f"{about.shape[1]}-D", f"n = {count} steps a track"]
        gaps = int(np.max(result.gaps, axis=1).sum())
    else:
        found = [f"kind = {about.kind}", f"n = {count} increments"]
        gaps = int(np.sum(result.gaps))
    if gaps:
        found.append(f"{gaps:,} {'gap' if gaps == 1 else 'gaps'} (missing steps)")
    if about.pooled and not (about.tracks and result.shape):
        sharing = "all tracks" if about.tracks else f"{about.pools.shape[1]:,} series"
        found.append(f"{sharing} share H and sigma")
    return found + assumptions(about)


def assumptions(about: Description) -> list[str]:
    """Return the time scale and the model."""
    found = [about.clock]
    if "mu" not in about.estimated and not about.reverts:
        found.append("mu fixed at 0")
    if about.hurst is not None:
        found.append(f"H fixed at {about.hurst[0]:g}" if np.ptp(about.hurst) == 0 else "H fixed")
    if any(about.units):
        found.append(f"units: {', '.join(filter(None, about.units))}")
    if about.anisotropic:
        found.append("anisotropic")
    if about.exposure:
        found.append(f"exposure = {about.exposure:g}")
    if about.errors:
        factor = f"{about.noise:g}" if about.noise else "the factor noise"
        found.append("known errors" if about.noise == 1 else f"known errors times {factor}")
    elif about.noise:
        found.append(f"noise fixed at {about.noise:g}")
    if about.noise_on and not about.errors:
        found.append(f"white noise on the {_NOISE_PLACES[about.noise_on, about.kind == 'increments']}")
    if about.terms.periods:
        found.append(f"cycles of {', '.join(f'{period:g}' for period in about.terms.periods)}")
    name, orders = ("arma", about.terms.arma) if about.exact_orders else ("ar", about.terms.lags)
    if about.auto_order:
        at_most = "at most " if len(about.pools) > 1 and about.terms.has_short_memory else ""
        found.append(f"{name} = {at_most}{orders} by BIC")
    elif about.terms.has_short_memory:
        found.append(f"{name} = {orders}")
    if about.reverts and RATE not in about.estimated:
        found.append("reversion fixed")
    if about.auto_shifts:
        most = "at most " if len(about.pools) > 1 and about.terms.shifts else ""
        found.append(f"{most}{about.terms.shifts} {'shift' if about.terms.shifts == 1 else 'shifts'} found")
    return found


def pool_table(
    result: BatchResult, header: Sequence[str], cells: Callable[[Parameter], Sequence[Values]]
) -> Rows:
    """Return the table of one pool's parameters. Each of the `cells` has its parameter's shape."""
    about = result.description
    table: list[Sequence[object]] = [["", *header]]
    count = about.pools.size
    if about.tracks:
        table += [["alpha", *2 * np.array(cells("hurst"))], ["diffusion", *np.array(cells("sigma2")) / 2]]
    for name in about.with_derived(about.estimated):
        if name not in PER_SERIES:
            table.append([name, *cells(name)])
        elif count <= _SHOWN_ROWS:
            labels = about.terms.labels(name)
            values = np.array(cells(name)).reshape(len(header), count, len(labels))
            if name == "mu" and _shows_mean(about):
                labels, values = ["mean"], values * about.steps[:, None]
            if name == "shifts" and count == 1:
                labels = [f"shift at {time}" for time in result.shift_times()]
            for i, j in np.ndindex(count, len(labels)):
                owner = f" of {result.series_name(i)}" if about.shape else ""
                table.append([labels[j] + owner, *values[:, i, j]])
    return table


def _shows_mean(about: Description) -> bool:
    """Return whether μ is a stationary series' sum over a unit of time, and so is not its level."""
    return about.kind == "increments" and bool((about.steps != 1).any())


def leading_columns(about: Description, has_mean: bool = False) -> list[str]:
    """Return the columns that the table of a batch opens with, of which it may lack some."""
    return [
        "n",
        "mean" if has_mean and _shows_mean(about) else "mu",
        "sigma",
        *about.with_derived(about.process_parameters),
        "noise",
    ]


def shown_rows(order: Ints) -> Ints:
    """Return the rows that a table opens with, given their `order`: all of them, unless they are many."""
    return order if len(order) <= _SHOWN_ROWS else order[: _SHOWN_ROWS // 2]


def batch_table(
    columns: Mapping[str, np.ndarray],
    wanted: Sequence[str],
    corner: str,
    row_name: Callable[[int], str],
    order: Ints | None = None,
) -> tuple[Rows, list[str]]:
    """Return the first and last rows of the wanted columns that exist, and a note if any are left out.

    With an `order`, only the rows that come first in that order are shown.
    """
    names = [name for name in wanted if name in columns]
    count = len(columns["n"])
    first = shown_rows(np.arange(count) if order is None else order).tolist()

    def rows(positions: Iterable[int]) -> list[list[object]]:
        return [[row_name(i), *(columns[name][i] for name in names)] for i in positions]

    if len(first) == count:
        return [[corner, *names], *rows(first)], []
    last = rows(range(count - len(first), count)) if order is None else []
    table: Rows = [[corner, *names], *rows(first), ["...", *[""] * len(names)], *last]
    shown = len(first) + len(last)
    return table, [f"{shown} of {count:,} rows are shown. The data frame, CSV and JSON have all."]


def check_tables(verdict: Verdict) -> list[Rows]:
    """Return the table of the tests that could be made, if there are any."""
    rows = [
        [name, f"{test.statistic:.2f}", pvalue(test.pvalue)]
        for name, test in verdict.tests.items()
        if test.pvalue >= 0
    ]
    return [[["residual check", "statistic", "p-value"], *rows]] if rows else []


def check_notes(verdict: Verdict, said: Sequence[Finding] = ()) -> list[Note]:
    """Return what the checks of the model found, less any advice that the `said` findings have given."""
    if not (verdict.findings or verdict.rejected):
        return ["The residual checks find no evidence against the model."]
    advice = [(finding.code, finding.remedies) for finding in said]
    new = [finding for finding in verdict.findings if (finding.code, finding.remedies) not in advice]
    return [*new, verdict.example]
