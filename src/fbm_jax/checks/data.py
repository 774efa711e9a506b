"""Checks of the data as they were given: series that cannot be fitted, codes for gaps, and the time axis."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.checks.collinear import collinear_spots
from fbm_jax.checks.phrases import listed
from fbm_jax.inference.diagnostics import FEWEST_ERRORS
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.clock.notes import counted
from fbm_jax.series.codes import holds, spelled, undeclared_codes
from fbm_jax.series.finding import Finding, Remedy, one_or_more
from fbm_jax.series.frames import show
from fbm_jax.series.panel import Panel

_MOST_SUSPECTS = 50  # series that are searched for a code
_TALL = 4  # times as many series as values
_CORNER = 64  # the series and values that show which way time runs
_ALIKE = 0.75  # the correlation of neighbouring series that are really neighbouring times


def unfitted_series(study: Study) -> list[Finding]:
    """Say how many series could not be fitted, and why."""
    panel, read_report = study.setup.panel, study.read_report
    lost = ~read_report.fitted
    if panel.gridded and not panel.empty.all():  # a grid may well have empty cells
        lost &= ~panel.empty
    if not (series := tuple(np.flatnonzero(lost).tolist())):
        return []
    statuses = Counter(refusal.status for refusal in read_report.refusals.values())
    statuses += Counter(too_short=int((lost & panel.empty).sum()))
    found = f"{len(series):,} of {panel.count:,} series could not be fitted ({_tally(statuses)})."
    return [Finding("unfitted", f"{found} The first: {study.refusal(series[0])}", series=series, quotes=True)]


def unfitted_tracks(study: Study) -> list[Finding]:
    """Say how many tracks could not be fitted, and how many single coordinates of the others."""
    refusals = study.read_report.refusals
    unfitted = ~study.read_report.fitted.reshape(study.setup.panel.shape)
    lost = unfitted.all(axis=1, keepdims=True)
    findings = []
    if series := tuple(np.flatnonzero(unfitted & lost).tolist()):
        first_coordinates = series[:: unfitted.shape[1]]
        statuses = Counter(refusals[i].status if i in refusals else "too_short" for i in first_coordinates)
        found = f"{lost.sum():,} of {len(unfitted):,} tracks could not be fitted ({_tally(statuses)})."
        findings.append(Finding("unfitted", found, series=series))
    if series := tuple(np.flatnonzero(unfitted & ~lost).tolist()):
        found = f"Coordinates left out of tracks that were fitted: {len(series):,}."
        found += f" The first: {study.refusal(series[0])}"
        findings.append(Finding("unfitted", found, series=series, quotes=True))
    return findings


def _tally(statuses: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in statuses.items())


def missing_codes(study: Study) -> list[Finding]:
    """Say where a value looks like a code for a missing one. At least one series must be suspect."""
    panel = study.setup.panel
    suspects = np.flatnonzero(study.read_report.suspect)
    searched = suspects[:: math.ceil(len(suspects) / _MOST_SUSPECTS)].tolist()
    coded = {i: codes for i in searched if (codes := undeclared_codes(panel.series(i).astype(float)))}
    if not coded:
        return []
    first, codes = next(iter(coded.items()))
    rows = np.flatnonzero(holds(panel.series(first), codes)).tolist()
    places = listed(rows, lambda row: panel.place(row, first))
    found = f"{panel.name(first)} is {' or '.join(map(spelled, codes))} {places}, far from its other values."
    if others := len(coded) - 1:
        at_least = "at least " if len(searched) < len(suspects) else ""
        found += f" So {'is' if others == 1 else 'are'} {at_least}{others} more series."
    found += " That looks like a code for a missing value, which spoils the fit."
    # A code that went through float32 is the same code.
    all_codes = sorted({float(spelled(code)) for code in {*panel.missing}.union(*coded.values())})
    remedy = Remedy("If so, use {}", "missing", one_or_more(all_codes))
    return [Finding("missing_code", found, (remedy,), tuple(coded), tuple(rows))]


def filled_tracks(setup: Setup) -> list[Finding]:
    """Say so if the gaps of tracks were filled by straight lines."""
    panel = setup.panel
    if not (filled := collinear_spots(panel)):
        return []
    width = panel.shape[1]
    first, rows = next(iter(filled.items()))
    track = panel.labels[0]
    assert track is not None
    frames = listed(
        rows.tolist(),
        lambda row: f"in frame {panel.own_indexes[first][row]}" if panel.own_indexes else f"at index {row}",
    )
    points, tracks = sum(map(len, filled.values())) // width, len(filled) // width
    found = (
        f"{points:,} points of {counted(tracks, 'track')} lie exactly on the line through their neighbours: "
        f"in track {show(track[first // width])}, those {frames}. The tracker seems to have filled gaps, "
        "which makes the motion look more persistent than it is."
    )
    remedy = Remedy("To make them gaps again, use {}", "outliers", "drop")
    return [Finding("collinear", found, (remedy,), tuple(filled), tuple(rows.tolist()))]


def transposed(setup: Setup) -> list[Finding]:
    """Say so if a table of many short series looks like a few long ones, turned on their side."""
    panel = setup.panel
    if panel.gridded or setup.pool_axes or setup.rolling or isinstance(panel.values, list):
        return []
    length = int(panel.lengths[0])
    if panel.count < _TALL * length or (length >= FEWEST_ERRORS and not _neighbours_are_alike(panel)):
        return []
    if panel.index is None:
        rule = "Time runs along the last axis of an array"
        remedy = Remedy(rule + ": if it runs down the rows, pass y.T or {}", "axis", 0, fallback=rule)
    else:
        remedy = Remedy("Time runs down the rows of a table: if it runs across them, transpose the table")
    return [
        Finding("transposed", f"These are {panel.count:,} series of only {length} values each.", (remedy,))
    ]


def _neighbours_are_alike(panel: Panel) -> bool:
    if panel.count < _CORNER or not isinstance(panel.values, np.ndarray):  # it is not worth a fetch
        return False
    corner: Floats = next(panel.blocks(np.arange(_CORNER)))[1][:, :_CORNER].astype(float)
    with np.errstate(all="ignore"):  # gaps and infinities make it NaN, which says no
        corner -= corner.mean(axis=0)
        corner /= abs(corner).max()
        return bool(np.vdot(corner[1:], corner[:-1]) > _ALIKE * np.vdot(corner, corner))


def overlong_cycle(study: Study) -> list[Finding]:
    """Say so if a period of `seasonal` is longer than some series."""
    setup, read_report = study.setup, study.read_report
    if not len(fitted := np.flatnonzero(read_report.fitted)):
        return []
    lengths = (read_report.counts + read_report.gaps)[fitted]
    share_times = setup.design.positions is None or len(setup.design.positions) == 1
    for series in [int(fitted[lengths.argmin()])] if share_times else fitted.tolist():
        if found := setup.design.overlong_cycle(series, setup.panel.series(series)):
            if setup.rolling:
                found += " Each window is a record of its own."
            elif not share_times or np.ptp(lengths) > 0:
                found += f" One such series is {setup.panel.name(series)}."
            return [Finding("long_cycle", found, series=(series,), quotes=True)]
    return []
