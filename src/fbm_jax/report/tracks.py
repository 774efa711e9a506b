"""What the summary of tracks says, when each has a fit of its own."""

from collections.abc import Sequence

import numpy as np

from fbm_jax.report.fit import fit_title
from fbm_jax.report.layout import Report, Table, report
from fbm_jax.report.parts import batch_table, facts
from fbm_jax.report.population import population_parts
from fbm_jax.report.subjects import TrackSubject
from fbm_jax.report.verdicts import model_checks


def summarise_tracks(result: TrackSubject, level: float, robust: bool, remarks: Sequence[str]) -> Report:
    """Return the population, and then the tracks' own fits."""
    population, verdict = result.leading_population, model_checks(result, robust)
    tables, conclusions = population_parts(population, level) if population else ([], [])
    table, left_out = _each_track(result, level, robust)
    known = [*facts(result), f"{'robust ' * robust}{100 * level:g}% intervals"]
    if robust and population:
        conclusions.append("The population's intervals are not robust ones.")
    findings = [note for note in verdict.notes if not any(note in said for said in result.notes)]
    notes = [*conclusions, *result.notes, *remarks, *left_out, *findings]
    return report(fit_title(result), known, [*tables, table], notes)


def glance_at_tracks(result: TrackSubject) -> Report:
    """Return the tracks' own estimates alone, which takes no further computing."""
    table, left_out = _each_track(result, None, robust=False)
    notes = [*result.notes, *left_out, "summary() adds the population, intervals and checks of the model."]
    return report(fit_title(result), facts(result), [table], notes)


def _each_track(result: TrackSubject, level: float | None, robust: bool) -> tuple[Table, list[str]]:
    """Show those that were fitted first."""
    columns, focus = (
        result.to_columns(level, robust=robust),
        "alpha" if result.description.hurst is None else "diffusion",
    )
    wanted = ["n", "alpha", "diffusion", "noise", "status"]
    wanted[wanted.index(focus) + 1 : wanted.index(focus) + 1] = [f"{focus}_lower", f"{focus}_upper"]
    order = np.argsort(columns["n"] == 0, kind="stable")
    return batch_table(columns, wanted, "track", result.row_name, order)
