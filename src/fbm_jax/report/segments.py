"""What the summary of a segmentation says."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.checks.phrases import interval_level
from fbm_jax.report.digits import number
from fbm_jax.report.layout import Note, Report, Rows, report
from fbm_jax.report.parts import assumptions, batch_table
from fbm_jax.report.states import interval_cells, motion_names, states_parts
from fbm_jax.series.frames import show

if TYPE_CHECKING:
    from fbm_jax.results.segmentation import Segmentation


def summarise_segments(found: Segmentation, level: float) -> Report:
    """Return the states and their transitions, or without states the segments and their changes."""
    about = found.description
    title = (
        f"Segments of {len(found.index):,} {about.members}"
        if len(found.index) > 1
        else f"Segments of {found.name(0)}"
    )
    facts = assumptions(about)
    if "noise" in about.estimated:
        facts.append(
            "the fit's noise" if found.noise is None else f"noise estimated at {number(found.noise, 3)}"
        )
    if about.terms.drift:
        facts.append(
            "each segment has its own drift" if about.kind != "increments" else "each has its own level"
        )
    tables: list[Rows] = []
    notes: list[Note] = [_count(found)]
    if len(found.index) == 1 and not found.has_states:
        notes[0] = f"{_count(found)} The probability that there is any is {found.any_change[0]:.2f}."
    if found.has_states:
        tables, more = _states(found, level)
        notes += more
    if len(found.index) == 1 or not found.has_states:
        own, more = _segments(found, level)
        tables += own
        notes += more
    return report(title, [*facts, f"{interval_level(level)} intervals"], tables, [*notes, *found.findings])


def _count(found: Segmentation) -> str:
    total = int(found.changes.sum())
    what = "sigma" if found.description.hurst is not None else "H or sigma"
    if not total:
        return "No change of state was found." if found.has_states else f"No change in {what} was found."
    text = "1 change was found" if total == 1 else f"{total:,} changes were found"
    where = f", in {np.count_nonzero(found.changes):,} of the {found.description.members}"
    return f"{text}{where * (len(found.index) > 1)}."


def _states(found: Segmentation, level: float) -> tuple[list[Rows], list[Note]]:
    frame = found.states_table(level)
    table, notes = states_parts(frame, ["share", *motion_names(found.description)])
    if len(frame) == 1:
        return [table], notes
    chances = np.reshape(interval_cells(found.transitions_table(level), "probability"), (len(frame), -1))
    np.fill_diagonal(chances, "")
    rows = zip(frame.index, interval_cells(frame, "duration"), *chances.T, strict=True)
    moves = [["state", "mean duration", *(f"to {state}, each step" for state in frame.index)], *rows]
    return [table, moves], notes


def _segments(found: Segmentation, level: float) -> tuple[list[Rows], list[Note]]:
    """Return a table of the segments, one of any changes, and a note if rows are left out."""
    frame = found.to_frame(level)
    members = np.arange(len(found.index)).repeat(found.changes + 1)
    is_batch = len(found.index) > 1
    corner = found.description.members.removesuffix("s") if found.description.tracks else "series"
    texts = {
        name: np.array(list(map(show, frame[name])))
        for name in ("start", "end", "start_lower", "start_upper")
    }
    names = motion_names(found.description)
    columns = texts | {name: frame[name].to_numpy() for name in ("n", "state")}
    columns |= {name: np.array(interval_cells(frame, name)) for name in names}
    wanted = ["start", "end", *["state"] * found.has_states, *names]
    segments, notes = batch_table(
        columns,
        wanted,
        corner if is_batch else "segment",
        lambda i: found.name(members[i]) if is_batch else str(i),
    )
    changed = np.flatnonzero(frame["probability"].notna())
    if is_batch or not len(changed):
        return [segments], [*notes]
    dates = {"n": changed, "probability": frame["probability"].to_numpy()[changed].round(2)}
    dates |= {"earliest": texts["start_lower"][changed], "latest": texts["start_upper"][changed]}
    changes, _ = batch_table(dates, list(dates)[1:], "change at", lambda i: texts["start"][changed[i]])
    return [segments, changes], [*notes]
