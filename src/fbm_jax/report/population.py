"""What the summary of a population says."""

import math

import numpy as np

from fbm_jax.checks.findings import ALPHA
from fbm_jax.report.layout import Report, Table, number, report
from fbm_jax.report.parts import assumptions
from fbm_jax.report.phrases import pvalue, stated_p
from fbm_jax.report.subjects import PopulationSubject
from fbm_jax.series.frames import show

_MOST_PAIRS = 28  # of eight groups


def summarise_population(population: PopulationSubject, level: float) -> Report:
    """Return the summary of one population, or of its groups."""
    about = population.description
    title = f"The population of {np.sum(population.count):,} {about.members}"
    tables, notes = population_parts(population, level)
    known = [*assumptions(about), "each has its own sigma" + " and drift" * about.terms.drift]
    return report(title, known, tables, [*population.notes, *notes])


def population_parts(population: PopulationSubject, level: float) -> tuple[list[Table], list[str]]:
    """Return its tables, and what they mean. Tracks are spoken of in α, and other series in H."""
    about, limits = population.description, [f"{100 * level:g}% lower", f"{100 * level:g}% upper"]
    name, factor = ("alpha", 2) if about.tracks else ("H", 1)
    mean = factor * np.array([population.hurst, *population.conf_int("hurst", level)])
    spread = factor * np.array([population.spread, *population.conf_int("spread", level)])
    # Further digits would show where the search stopped.
    decimals = max(3, 1 - math.floor(math.log10(np.nanmin(mean[2] - mean[1]))))
    remark = _of_mean(population, *mean[1:] / factor) if population.groups is None else ""
    mean, spread, noises = mean.round(decimals), spread.round(decimals), np.ravel(population.noise)
    noisy, p = "noise" in about.estimated, population.test_spread().pvalue
    if population.groups is None:
        table: Table = [
            ["population", "estimate", *limits],
            [f"mean {name}", *mean],
            [f"sd of {name}", *spread],
            *[["noise", number(noises[0], 3), "", ""]] * noisy,
        ]
        return [table], [remark, _of_spread(population, name, float(p))]
    header = [
        show(population.groups.name),
        about.members,
        f"mean {name}",
        *limits,
        f"sd of {name}",
        "p, sd = 0",
    ]
    columns = [
        map(show, population.groups),
        np.ravel(population.count),
        *mean,
        spread[0],
        map(pvalue, np.ravel(p)),
    ]
    rows = zip(*columns, *[[number(one, 3) for one in noises]] * noisy, strict=True)
    tables: list[Table] = [[header + ["noise"] * noisy, *rows]]
    if np.isfinite(population.hurst).sum() < 2:
        return tables, []
    pairs = population.differences(level)
    several, differ = len(pairs) > 1, int((pairs["pvalue_holm"] < ALPHA).sum())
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
    return tables, [
        f"The two groups {'differ' if differ else 'do not differ beyond chance'} in their mean {name}."
    ]


def _of_mean(population: PopulationSubject, lower: float, upper: float) -> str:
    about = population.description
    if not about.tracks:
        if lower <= 0.5 <= upper:
            return "The mean H is consistent with 0.5, which is no memory."
        side, tendency = ("above", "persist") if lower > 0.5 else ("below", "reverse")
        return f"The mean H is {side} 0.5: steps tend to {tendency}."
    if upper < 0.5:
        other = " Localisation error looks like that too: try noise=True." * (not about.noise_on)
        return f"The mean alpha is below 1, which is subdiffusion.{other}"
    if lower > 0.5:
        other = " Motion blur looks like that too: give the exposure." * (not about.exposure)
        return f"The mean alpha is above 1, which is superdiffusion.{other}"
    return "The mean alpha is consistent with 1, which is ordinary diffusion."


def _of_spread(population: PopulationSubject, name: str, p: float) -> str:
    members = population.description.members
    if p < ALPHA:
        return f"The {members} do not share one {name} ({stated_p(p)})."
    return f"The {members} may all share one {name} ({stated_p(p)})."
