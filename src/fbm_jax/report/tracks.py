"""What the summary of tracks says, when each has a fit of its own."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.checks.phrases import interval_level
from fbm_jax.report.fit import fit_title
from fbm_jax.report.layout import Report, Rows, report
from fbm_jax.report.parts import batch_table, check_notes, facts, shown_rows
from fbm_jax.report.population import population_parts
from fbm_jax.series.parameter_names import Parameter

if TYPE_CHECKING:
    from fbm_jax.results.tracks import TrackResult

# What a column is called, the parameter behind it, and their ratio.
_EXPONENT: tuple[str, Parameter, float] = ("alpha", "hurst", 2)
_SCALE: tuple[str, Parameter, float] = ("diffusion", "sigma2", 0.5)


def summarise_tracks(result: TrackResult, level: float, robust: bool) -> Report:
    """Return the population, and then the tracks' own fits."""
    population = result.leading_population
    tables, conclusions = population_parts(population, level) if population else ([], [])
    verdict = result.model_checks(robust)
    is_filled = any(finding.code == "collinear" for finding in result.findings)
    if is_filled or "levels_off" in verdict.codes:  # nothing follows from such tracks
        conclusions = []
    table, left_out = _each_track(result, level, robust)
    known = [*facts(result), f"{interval_level(level, robust)} intervals"]
    if robust and population:
        conclusions.append("The population's intervals are not robust ones.")
    notes = [*conclusions, *result.findings, *left_out, *check_notes(verdict)]
    return report(fit_title(result), known, [*tables, table], notes)


def glance_at_tracks(result: TrackResult) -> Report:
    """Return the tracks' own estimates alone, which takes no further computing."""
    table, left_out = _each_track(result, None, robust=False)
    more = "summary() adds the population, intervals and checks of the model."
    return report(fit_title(result), facts(result), [table], [*result.findings, *left_out, more])


def _each_track(result: TrackResult, level: float | None, robust: bool) -> tuple[Rows, list[str]]:
    """Return the table of tracks, with the fitted ones first, and a note if rows are left out."""
    columns = result.to_columns(None)
    wanted = ["n", "alpha", "diffusion", "half_life", "plateau", "noise", "status"]
    order = np.argsort(columns["n"] == 0, kind="stable")
    if level is not None:  # With noise, intervals are expensive, so only those that are shown are found.
        name, parameter, factor = _EXPONENT if result.description.hurst is None else _SCALE
        lower, upper = result.some_limits(parameter, shown_rows(order), level, robust)
        limits = {f"{name}_lower": factor * np.asarray(lower), f"{name}_upper": factor * np.asarray(upper)}
        columns |= limits
        after = wanted.index(name) + 1
        wanted[after:after] = limits
    return batch_table(columns, wanted, "track", result.row_name, order)
