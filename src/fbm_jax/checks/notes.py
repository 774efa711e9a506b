"""What a result says unasked about its data, because they need a look."""

from collections import Counter

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.inference.diagnostics import FEWEST_ERRORS
from fbm_jax.report.phrases import listed, option
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.codes import holds, spelled, undeclared_codes
from fbm_jax.series.panel import Panel

_MOST_SUSPECTS = 50  # series that are searched for a code
_TALL = 4  # times as many series as values
_CORNER = 64  # the series and values that show which way time runs
_ALIKE = 0.75  # the correlation of neighbouring series that are really neighbouring times


def refusal_notes(study: Study) -> list[str]:
    """Say how many series could not be fitted, and why. A grid may well have empty cells."""
    panel, read_report = study.setup.panel, study.read_report
    lost = ~read_report.fitted & ~(panel.empty & (panel.gridded and not panel.empty.all()))
    if not lost.any():
        return []
    statuses = Counter(refusal.status for refusal in read_report.refusals.values())
    statuses += Counter(too_short=int((lost & panel.empty).sum()))
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    note = f"{lost.sum():,} of {panel.count:,} series could not be fitted ({counts})."
    return [f"{note} The first: {study.refusal(int(lost.argmax()))}"]


def code_notes(study: Study) -> list[str]:
    """Say where a value looks like a code for a missing one."""
    panel, suspects = study.setup.panel, np.flatnonzero(study.read_report.suspect)
    searched = suspects[:: -(-len(suspects) // _MOST_SUSPECTS) or 1].tolist()
    found = {i: codes for i in searched if (codes := undeclared_codes(panel.series(i).astype(float)))}
    if not found:
        return []
    first, codes = next(iter(found.items()))
    rows = np.flatnonzero(holds(panel.series(first), codes)).tolist()
    places = listed([panel.place(row, first) for row in rows])
    note = f"{panel.name(first)} is {' or '.join(map(spelled, codes))} {places}, far from its other values."
    if others := len(found) - 1:
        at_least = "at least " * (len(searched) < len(suspects))
        note += f" So {'is' if others == 1 else 'are'} {at_least}{others} more series."
    texts = list(dict.fromkeys(map(spelled, sorted({*panel.missing}.union(*found.values())))))
    remedy = option("missing", texts)
    return [f"{note} That looks like a code for a missing value, which spoils the fit. If so, use {remedy}."]


def axis_notes(setup: Setup) -> list[str]:
    """Say so if a table of many short series looks like a few long ones, turned on their side."""
    panel, length = setup.panel, int(setup.panel.lengths[0])
    is_meant = panel.gridded or setup.pool_axes or setup.rolling
    if is_meant or len(panel.shape) != 1 or isinstance(panel.values, list):
        return []
    if panel.count < _TALL * length or (length >= FEWEST_ERRORS and not _neighbours_are_alike(panel)):
        return []
    if panel.index is None:
        remedy = "Time runs along the last axis of an array: if it runs down the rows, pass y.T or axis=0."
    else:
        remedy = "Time runs down the rows of a table: if it runs across them, transpose the table."
    return [f"These are {panel.count:,} series of only {length} values each. {remedy}"]


def _neighbours_are_alike(panel: Panel) -> bool:
    if panel.count < _CORNER or not isinstance(panel.values, np.ndarray):  # it is not worth a fetch
        return False
    corner: Floats = next(panel.blocks(np.arange(_CORNER)))[1][:, :_CORNER].astype(float)
    with np.errstate(all="ignore"):  # gaps and infinities make it NaN, which says no
        corner -= corner.mean(axis=0)
        corner /= abs(corner).max()
        return bool(np.vdot(corner[1:], corner[:-1]) > _ALIKE * np.vdot(corner, corner))
