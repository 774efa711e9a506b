"""What the summary of tracks says, when each has a fit of its own."""

import numpy as np

from fbm_jax.report.fit import fit_title
from fbm_jax.report.layout import Report, Table, report
from fbm_jax.report.parts import batch_table, facts
from fbm_jax.report.population import population_parts
from fbm_jax.report.subjects import TrackSubject
from fbm_jax.report.verdicts import model_checks
from fbm_jax.series.parameter_names import Parameter

# What a column is called, the parameter behind it, and their ratio.
_EXPONENT: tuple[str, Parameter, float] = ("alpha", "hurst", 2)
_SCALE: tuple[str, Parameter, float] = ("diffusion", "sigma2", 0.5)


def summarise_tracks(result: TrackSubject, level: float, robust: bool) -> Report:
    """Return the population, and then the tracks' own fits."""
    population, verdict = result.leading_population, model_checks(result, robust)
    tables, conclusions = population_parts(population, level) if population else ([], [])
    table, left_out = _each_track(result, level, robust)
    known = [*facts(result), f"{'robust ' * robust}{100 * level:g}% intervals"]
    if robust and population:
        conclusions.append("The population's intervals are not robust ones.")
    findings = [note for note in verdict.notes if not any(note in said for said in result.notes)]
    notes = [*conclusions, *result.notes, *left_out, *findings]
    return report(fit_title(result), known, [*tables, table], notes)


def glance_at_tracks(result: TrackSubject) -> Report:
    """Return the tracks' own estimates alone, which takes no further computing."""
    table, left_out = _each_track(result, None, robust=False)
    notes = [*result.notes, *left_out, "summary() adds the population, intervals and checks of the model."]
    return report(fit_title(result), facts(result), [table], notes)


def _each_track(result: TrackSubject, level: float | None, robust: bool) -> tuple[Table, list[str]]:
    """Show those that were fitted first. With noise, intervals are dear, so only one parameter gets any."""
    columns, wanted = result.to_columns(None), ["n", "alpha", "diffusion", "noise", "status"]
    if level is not None:
        name, parameter, factor = _EXPONENT if result.description.hurst is None else _SCALE
        limits = [f"{name}_lower", f"{name}_upper"]
        columns |= dict(
            zip(limits, factor * np.array(result.conf_int(parameter, level, robust=robust)), strict=True)
        )
        wanted[wanted.index(name) + 1 : wanted.index(name) + 1] = limits
    order = np.argsort(columns["n"] == 0, kind="stable")
    return batch_table(columns, wanted, "track", result.row_name, order)
