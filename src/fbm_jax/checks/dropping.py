"""The option outliers="drop": the values that the checks name become gaps."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fbm_jax.arrays import Ints
from fbm_jax.checks.collinear import collinear_rows, collinear_spots
from fbm_jax.checks.outliers import Steps, find_outliers
from fbm_jax.checks.phrases import listed
from fbm_jax.inference.diagnostics import FEWEST_ERRORS
from fbm_jax.inference.residuals import errors_of
from fbm_jax.inference.search import fit_on_host
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.clock.notes import counted
from fbm_jax.series.finding import Finding

_SERIES_AT_ONCE = 1024
_MOST_ROUNDS = 5  # the fit without some outliers may show others, but seldom more than once


def without_outliers(setup: Setup) -> Setup:
    """Return the setup whose panel drops the collinear points, and then the outliers that fits show."""
    setup = replace(setup, panel=setup.panel.on_host())
    filled = collinear_spots(setup.panel) if setup.panel.holds_tracks else _collinear(Study(setup))
    setup = _dropping(setup, filled)
    pools = np.arange(len(setup.pools))
    for _ in range(_MOST_ROUNDS):
        if not (found := _outliers(Study(setup, only=pools))):
            break
        setup = _dropping(setup, found)
        pools = np.flatnonzero(np.isin(setup.pools, list(found)).any(axis=1))
    return setup


def _collinear(study: Study) -> dict[int, Ints]:
    setup = study.setup
    found = dict[int, Ints]()

    def search(chunk: Chunk) -> None:
        for group in chunk.groups(setup.design, _SERIES_AT_ONCE):
            series = group.source.series
            for places, values in setup.panel.blocks(series):
                filled = collinear_rows(setup.design, series, values)
                for i in np.flatnonzero(filled.any(axis=1)).tolist():
                    found[int(series[places[i]])] = np.flatnonzero(filled[i])

    study.visit(search, "Checking")
    return found


def _outliers(study: Study) -> dict[int, Ints]:
    """Fit a study, and return the rows of the wrong values in each series that has any."""
    setup = study.setup
    estimates = fit_on_host(study, restricted=False)
    steps = Steps(
        setup.design.is_path, bool(setup.design.added), has_lags=setup.design.terms.has_short_memory
    )
    found = dict[int, Ints]()

    def search(chunk: Chunk) -> None:
        for group in chunk.groups(setup.design, _SERIES_AT_ONCE):
            source = group.source
            if source.sample.layout.count < FEWEST_ERRORS:
                continue
            deviations = group.less_mean(estimates.coefficients[group.pools, group.places])
            for i, outliers in find_outliers(deviations, errors_of(group, estimates), steps).items():
                values = setup.panel.series(series := int(source.series[i]))
                ends = (
                    np.arange(setup.design.values_spent, len(values)) if source.rows is None else source.rows
                )
                if len(outliers.values):
                    found[series] = outliers.rows(ends, values)

    study.visit(search, "Checking")
    if not setup.panel.holds_tracks:
        return found
    width = setup.panel.shape[1]  # a wrong coordinate makes a wrong position
    spots = dict[int, Ints]()
    for series, rows in found.items():
        for other in range(series - series % width, series - series % width + width):
            spots[other] = np.union1d(spots.get(other, rows), rows)
    return spots


def _dropping(setup: Setup, more: Mapping[int, Ints]) -> Setup:
    dropped = dict(setup.panel.dropped)
    for series, rows in more.items():
        dropped[series] = np.union1d(dropped.get(series, rows), rows)
    return replace(setup, panel=replace(setup.panel, dropped=dict(sorted(dropped.items()))))


def dropped_values(setup: Setup) -> list[Finding]:
    """Say which values were dropped. There must be some."""
    panel = setup.panel
    first, rows = next(iter(panel.dropped.items()))
    count = sum(map(len, panel.dropped.values()))
    places = listed(rows.tolist(), lambda row: panel.place(row, first))
    if panel.holds_tracks:
        width = panel.shape[1]
        what = f"{counted(count // width, 'point')} of {counted(len(panel.dropped) // width, 'track')}"
    elif panel.shape:
        what = f"{counted(count, 'value')} of {len(panel.dropped):,} series"
        what += f", those of {panel.name(first)} {places}"
    else:
        what = f"{counted(count, 'value')}, {places}"
    found = f"Dropped as outliers, or as filled in by a straight line: {what}."
    return [Finding("dropped", found, series=tuple(panel.dropped), rows=tuple(rows.tolist()))]
