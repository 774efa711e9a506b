"""What the summary of a population says."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.checks.description import Description
from fbm_jax.checks.phrases import interval_level, pvalue, stated_p
from fbm_jax.checks.symptoms import ALPHA
from fbm_jax.report.digits import number
from fbm_jax.report.layout import Note, Report, Rows, report
from fbm_jax.report.parts import assumptions
from fbm_jax.report.states import interval_cells, motion_names, states_parts
from fbm_jax.series.finding import Finding, Remedy
from fbm_jax.series.frames import show

if TYPE_CHECKING:
    import pandas as pd

    from fbm_jax.results.population import Population

_MOST_PAIRS = 28  # of eight groups


def summarise_population(population: Population, level: float) -> Report:
    """Return the summary of one population, or of its groups."""
    about = population.description
    title = f"The population of {np.sum(population.count):,} {about.members}"
    tables, notes = population_parts(population, level)
    own = "each has its own sigma and drift" if about.terms.drift else "each has its own sigma"
    return report(title, [*assumptions(about), own], tables, [*_cautions(population), *notes])


def summarise_kinds(population: Population, level: float) -> Report:
    """Return the summary of several kinds of member, and of any groups' shares of them."""
    about = population.description
    frame = population.states_table(level)
    names = motion_names(about)
    facts = assumptions(about)
    if "noise" in about.estimated:
        facts.append(f"noise estimated at {number(population.noise, 3)}")
    if population.groups is None:
        table, notes = states_parts(frame, ["share", *names])
        tables = [table]
    else:
        table, notes = states_parts(frame.droplevel(0).iloc[: len(frame) // len(population.groups)], names)
        cells = np.reshape(interval_cells(frame, "share"), (len(population.groups), -1))
        header = [
            show(population.groups.name),
            about.members,
            *(f"share of {i}" for i in range(cells.shape[1])),
        ]
        rows = zip(map(show, population.groups), np.ravel(population.count), *cells.T, strict=True)
        tables = [table, [header, *rows]]
        if len(population.groups) > 1:
            pairs = population.differences(level)
            pairs = pairs[
                pairs.index.get_level_values("state") < (1 if cells.shape[1] == 2 else cells.shape[1])
            ]
            labels = [
                f"{show(second)} - {show(first)}, state {state}" for first, second, state in pairs.index
            ]
            more, verdict = _comparison(
                labels, "share", interval_cells(pairs, "share"), pairs["pvalue_holm"], "shares"
            )
            tables += more
            notes = [verdict, *notes]
    title = f"{len(table) - 1} kinds among {np.sum(population.count):,} {about.members}"
    return report(
        title, [*facts, f"{interval_level(level)} intervals"], tables, [*_cautions(population), *notes]
    )


def _cautions(population: Population) -> list[Note]:
    """Return a population's findings, and a note if any members count for nothing."""
    members = population.description.members
    left_out = f"Left out as constant or not finite: {population.left_out:,} of the {members}."
    return [*population.findings, *[left_out] * (population.left_out > 0)]


def _comparison(
    labels: list[str], name: str, cells: list[str], holm: pd.Series, what: str
) -> tuple[list[Rows], Note]:
    """Return a table of groups' differences unless they are many, and how many are beyond chance."""
    differ = int((holm < ALPHA).sum())
    header = ["groups", name, "p, by Holm" if len(labels) > 1 else "p-value"]
    table: Rows = [header, *zip(labels, cells, map(pvalue, holm), strict=True)]
    if len(labels) == 1:
        return [
            table
        ], f"The two groups {'differ' if differ else 'do not differ beyond chance'} in their {what}."
    return [table] * (
        len(labels) <= _MOST_PAIRS
    ), f"{differ} of {len(labels)} comparisons of the groups' {what} show a difference."


def population_parts(population: Population, level: float) -> tuple[list[Rows], list[Note]]:
    """Return a population's tables, and what they mean. Tracks are spoken of in α and K, and others in H."""
    about = population.description
    has_two_peaks = population.has_two_peaks
    tables, notes = _hurst_parts(population, level) if about.hurst is None else ([], [])
    if has_two_peaks and population.groups is None:  # what one law's mean and spread imply would mislead
        notes = []
    if about.tracks or about.hurst is not None:
        own, more = _scale_parts(population, level)
        tables, notes = tables + own, notes + more
    if about.tracks and not has_two_peaks and population.hardly_moves:
        notes.append(
            "Some tracks' displacement hardly grows. If they are held still, alpha and K mean nothing."
        )
    if has_two_peaks:
        found = f"One peak does not describe these {about.members}: they are of two kinds or more."
        remedy = Remedy("A population with {} tells them apart", "states", "auto")
        notes.insert(0, Finding("several_kinds", found, (remedy,)))
    return tables, notes


def _scale_parts(population: Population, level: float) -> tuple[list[Rows], list[Note]]:
    """Return the table of the typical K, or σ, and that of the groups' ratios."""
    about = population.description
    frame = population.states_table(level)
    name, symbol = ("diffusion", "K") if about.tracks else ("sigma", "sigma")
    labels = (
        [f"{population.count:,}"] if population.groups is None else [show(label) for label, _ in frame.index]
    )
    columns = {f"typical {symbol} ({interval_level(level)} interval)": interval_cells(frame, name)}
    columns[f"sd of log {symbol}"] = [number(one, 2) for one in frame[f"log_{name}_sd"]]
    if about.hurst is not None and "noise" in about.estimated:
        columns["noise"] = [number(one, 3) for one in np.ravel(population.noise) if np.isfinite(one)]
    corner = about.members if population.groups is None else show(population.groups.name)
    tables: list[Rows] = [[[corner, *columns], *zip(labels, *columns.values(), strict=True)]]
    if len(frame) < 2:
        return tables, []
    pairs = population.differences(level)
    cells = interval_cells(
        pairs.filter(like="diffusion_ratio") ** (1 if about.tracks else 0.5), "diffusion_ratio"
    )
    labels = [f"{show(second)} / {show(first)}" for first, second in pairs.index]
    more, verdict = _comparison(
        labels, f"ratio of {symbol}", cells, pairs["diffusion_pvalue_holm"], f"typical {symbol}"
    )
    return tables + more, [verdict]


def _hurst_parts(population: Population, level: float) -> tuple[list[Rows], list[Note]]:
    """Return the tables of the mean H or α and its spread, and what they mean."""
    about = population.description
    limits = [f"{100 * level:g}% lower", f"{100 * level:g}% upper"]
    name, factor = ("alpha", 2) if about.tracks else ("H", 1)
    lower, upper = population.conf_int("hurst", level)
    # Further digits would show where the search stopped.
    decimals = max(3, 1 - math.floor(math.log10(factor * np.nanmin(upper - lower))))
    mean = (factor * np.array([population.hurst, lower, upper])).round(decimals)
    spread = (factor * np.array([population.spread, *population.conf_int("spread", level)])).round(decimals)
    noises = [number(noise, 3) for noise in np.ravel(population.noise)]
    p = population.test_spread().pvalue
    if population.groups is None:
        table = [["population", "estimate", *limits], [f"mean {name}", *mean], [f"sd of {name}", *spread]]
        if "noise" in about.estimated:
            table.append(["noise", noises[0], "", ""])
        return [table], [_of_mean(about, float(lower), float(upper)), _of_spread(about, name, float(p))]
    grouping = show(population.groups.name)
    header = [grouping, about.members, f"mean {name}", *limits, f"sd of {name}", "p, sd = 0"]
    groups = map(show, population.groups)
    columns = [groups, np.ravel(population.count), *mean, spread[0], map(pvalue, np.ravel(p))]
    if "noise" in about.estimated:
        header.append("noise")
        columns.append(noises)
    tables: list[Rows] = [[header, *zip(*columns, strict=True)]]
    if np.isfinite(population.hurst).sum() < 2:
        return tables, []
    pairs = population.differences(level)
    several = len(pairs) > 1
    differ = int((pairs["pvalue_holm"] < ALPHA).sum())
    if len(pairs) > _MOST_PAIRS:
        return tables, [f"{differ} of {len(pairs)} pairs of groups differ in the mean."]
    changes = (factor * pairs[["hurst", "hurst_lower", "hurst_upper"]].to_numpy()).round(decimals)
    lines = [
        [f"{show(second)} - {show(first)}", *change, pvalue(holm)]
        for (first, second), change, holm in zip(pairs.index, changes, pairs["pvalue_holm"], strict=True)
    ]
    tables.append([["difference", f"mean {name}", *limits, "p, by Holm" if several else "p-value"], *lines])
    if several:
        return tables, [f"{differ} of {len(pairs)} pairs of groups differ in their mean {name}."]
    verdict = "differ" if differ else "do not differ beyond chance"
    return tables, [f"The two groups {verdict} in their mean {name}."]


def _of_mean(about: Description, lower: float, upper: float) -> Note:
    """Say what the interval of the mean H implies."""
    if not about.tracks:
        if lower <= 0.5 <= upper:
            return "The mean H is consistent with 0.5, which is no memory."
        side, tendency = ("above", "persist") if lower > 0.5 else ("below", "reverse")
        return f"The mean H is {side} 0.5: steps tend to {tendency}."
    if upper < 0.5:
        found = "The mean alpha is below 1, which is subdiffusion."
        remedy = Remedy("Localisation error looks like that too: try {}", "noise")
        return found if about.noise_on else Finding("subdiffusion", found, (remedy,))
    if lower > 0.5:
        found = "The mean alpha is above 1, which is superdiffusion."
        return found if about.exposure else f"{found} Motion blur looks like that too: give the exposure."
    return "The mean alpha is consistent with 1, which is ordinary diffusion."


def _of_spread(about: Description, name: str, p: float) -> str:
    verdict = "do not" if p < ALPHA else "may all"
    return f"The {about.members} {verdict} share one {name} ({stated_p(p)})."
