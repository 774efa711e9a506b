"""A batch's rows with their times, covariates and errors: turned to run forwards, and one for each time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.series.clock import notes
from fbm_jax.series.clock.order import order_of, out_of_order, repeated, time_in
from fbm_jax.series.clock.repeats import Merge
from fbm_jax.series.clock.stamps import Stamps, stamps_of_index
from fbm_jax.series.finding import Finding
from fbm_jax.series.frames import show
from fbm_jax.series.matching import by_row, entries_of, has_entry_for_each
from fbm_jax.series.options import Repeats
from fbm_jax.series.panel import Panel, numeric, unmasked


class TimedRows(NamedTuple):
    """A panel and all that goes with its rows, oldest first. Each list has one entry, or one for each series.

    Attributes:
        panel: The values.
        stamps: The times that were given, or else those in the rows' labels. A series may have none.
        covariates: The columns of exog, of shape (values, k).
        errors: The known standard deviations.
    """

    panel: Panel
    stamps: Sequence[Stamps | None]
    covariates: Sequence[Floats] | None
    errors: Sequence[Floats] | None


def own_stamps(panel: Panel) -> list[Stamps | None]:
    """Return the times in the labels of a panel's rows."""
    indexes = panel.own_indexes if panel.index is None else [panel.index]
    return [stamps_of_index(index, is_time=panel.dimensions is not None) for index in indexes]


def given_stamps(panel: Panel, times: object) -> tuple[Panel, list[Stamps]]:
    """Read the option `times`. Series whose times fall are turned round, unless their labels have times."""
    if isinstance(times, str):
        return panel, _named_index(panel, times)
    times = by_row("times", times, panel)
    entries = entries_of("times", times, panel, for_each=bool(panel.shape) and has_entry_for_each(times, 1))
    stamps = [_checked(entry.value) for entry in entries]
    falling = [bool(order_of(one.keys).backwards[0]) for one in stamps]
    if any(falling) and not panel.backwards and all(own is None for own in own_stamps(panel)):
        return _turned(panel, falling), _oldest_first(stamps, falling)
    return panel, _oldest_first(stamps, [entry.backwards for entry in entries])


def _oldest_first(stamps: list[Stamps], backwards: list[bool]) -> list[Stamps]:
    pairs = zip(stamps, backwards, strict=True)
    return [one.take(slice(None, None, -1)) if turn else one for one, turn in pairs]


def _named_index(panel: Panel, name: str) -> list[Stamps]:
    """Return the labels of the rows as times, if they have this name. Any index answers to "index"."""
    indexes = panel.own_indexes if panel.index is None else [panel.index]
    if not indexes or any(name != "index" and name not in map(str, index.names) for index in indexes):
        raise InputError(f"times is {name!r}, but y has no index of that name. Pass the times themselves.")
    found = [stamps_of_index(index, is_time=True) for index in indexes]
    return [_checked(index if own is None else own.labels) for index, own in zip(indexes, found, strict=True)]


def _checked(times: object) -> Stamps:
    """Return a copy of one series' times, unless some are missing or are no times."""
    if isinstance(times, np.ma.MaskedArray) and np.ma.is_masked(times):
        raise InputError(f"times is masked in row {int(times.mask.argmax())}. Every row needs its time.")
    stamps = Stamps.of(times)
    if stamps.values.ndim != 1:
        raise InputError(
            "times must be one sequence, or a list with one for each series, not the shape "
            f"{stamps.values.shape}."
        )
    if not stamps.dated:
        stamps = stamps._replace(values=numeric(stamps.values, "times", "in row {}".format))
    if (missing := ~np.isfinite(stamps.keys)).any():
        row = int(missing.argmax())
        raise InputError(f"times is {stamps.values[row]} in row {row}. Every row needs its time.")
    labels = stamps.labels
    return stamps._replace(labels=labels.copy() if isinstance(labels, np.ndarray) else labels.copy(deep=True))


def _turned(panel: Panel, falling: list[bool]) -> Panel:
    """Return the panel with the series turned round whose times are `falling`. One entry stands for all."""
    each = np.broadcast_to(falling, panel.count)
    back = slice(None, None, -1)
    if each.all():
        panel = _with_rows(panel.on_host(), [back])
    else:
        panel = _with_rows(panel.on_host(), [back if turn else slice(None) for turn in each])
    return replace(panel, backwards=frozenset(np.flatnonzero(each).tolist()))


def _with_rows(panel: Panel, rows: Sequence[Ints | slice]) -> Panel:
    """Return a panel on the host with some of its rows: the same of all series, or each one's own."""
    each = [rows[i % len(rows)] for i in range(panel.count)]
    values: np.ndarray | list[np.ndarray]
    if len(rows) == 1 and not isinstance(panel.values, list):
        values = np.asanyarray(panel.values)[..., rows[0]]
    else:
        values = [panel.series(i)[own] for i, own in enumerate(each)]
    index, dimensions = panel.index, panel.dimensions
    indexes = panel.own_indexes or ([index] * panel.count if index is not None and len(rows) > 1 else [])
    if dimensions and dimensions.coords is not None:
        if len(rows) > 1:
            raise InputError("The cells' times differ in their direction or their repeats. Fit them apart.")
        coords = dimensions.coords.isel({dimensions.time: rows[0]}, missing_dims="ignore")
        dimensions = dimensions._replace(coords=coords)
    return replace(
        panel,
        values=values,
        index=None if index is None or len(rows) > 1 else index[rows[0]],
        own_indexes=[one[own] for one, own in zip(indexes, each, strict=False)],
        dimensions=dimensions,
    )


def one_for_each_time(rows: TimedRows, rule: Repeats, timed: bool) -> tuple[TimedRows, list[Finding]]:
    """Refuse times that are out of order, and merge those that repeat. `timed` is whether they were given.

    Labels that are mere numbers are never refused. If they cannot be settled, the rows stay as they are.
    """
    merges = [_merge_of(rows, entry, rule, timed) for entry in range(len(rows.stamps))]
    if not (found := [(entry, merge) for entry, merge in enumerate(merges) if merge is not None]):
        return rows, []
    entry, first = found[0]
    findings = notes.merged(first, rule, lambda row: _place(rows.panel, row, entry, len(merges) > 1))
    if len(found) > 1:
        findings.append(Finding("repeats", f"Rows share a time in {len(found) - 1:,} more series."))
    return _merged(rows, merges, rule), findings


def _merge_of(rows: TimedRows, entry: int, rule: Repeats, timed: bool) -> Merge | None:
    """Return how to merge the rows that have one entry of the stamps, or None if they stay as they are.

    They stay if they have no times, if none repeats, if the rule keeps them, or if mere numbers are in doubt.
    """
    panel = rows.panel
    if (stamps := rows.stamps[entry]) is None:
        return None
    order = order_of(stamps.keys)
    own = len(rows.stamps) > 1
    is_strict = timed or stamps.dated

    def fault(row: int) -> tuple[str, str]:
        return time_in(stamps, row), _place(panel, row, entry, own)

    strays = order.strays if rule == "keep" else order.misplaced
    if len(strays) or order.backwards[0]:
        if is_strict or rule != "error":
            raise InputError(out_of_order(*fault(int(strays[0]) if len(strays) else 1)))
        return None
    if order.slots is None or (rule == "keep" and not timed):
        return None
    # A grid is read in chunks, of which some might find copies where others find rows that differ.
    if rule == "error" and not is_strict and panel.dimensions and panel.shape:
        return None
    series = np.array([entry]) if own else np.arange(panel.count)
    if rule == "keep" or (panel.lengths[series] != len(order.slots)).any():
        time, place = fault(int(order.repeated[0]))
        remedy = "Keep one row for each time."
        if rule == "keep":
            remedy = "Rows that share a time can only count as equal steps, so leave times out."
        raise InputError(f"The {time} is repeated in {place}. {remedy}")
    columns = [block for _, block in panel.blocks(series)]
    for entries in (rows.covariates, rows.errors):
        columns += [one.T for one in ([entries[entry % len(entries)]] if own and entries else entries or ())]
    merge = Merge.of(order.slots, columns)
    if rule == "error" and len(merge.clashes):
        if is_strict:
            raise InputError(repeated(*fault(int(merge.clashes[0]))))
        return None
    return merge


def _place(panel: Panel, row: int, series: int, named: bool) -> str:
    """Return a row as it was given, and if it is to be `named`, its series."""
    given = max(int(panel.lengths[series]) - 1 - row, 0) if series in panel.backwards else row
    return f"row {given}" + (f" of {show(panel.name(series))}" if named else "")


def _merged(rows: TimedRows, merges: list[Merge | None], rule: Repeats) -> TimedRows:
    """Return the rows after the merges, of which there is one for each entry of the stamps."""
    old = rows.panel.on_host()
    kept = [np.arange(old.lengths[i]) if one is None else one.lasts for i, one in enumerate(merges)]
    numbers = [old.lengths[i] - 1 - own if i in old.backwards else own for i, own in enumerate(kept)]
    panel = replace(_with_rows(old, kept), row_numbers=numbers)
    averaged = [one if rule == "mean" and one is not None and len(one.clashes) else None for one in merges]
    if isinstance(old.values, np.ndarray) and len(merges) == 1 and averaged[0] is not None:
        values = np.where(old.is_gap(unmasked(old.values)), np.nan, unmasked(old.values))
        panel = replace(panel, values=averaged[0].mean(values))
    elif any(one is not None for one in averaged):
        each = [(i, averaged[i % len(merges)]) for i in range(old.count)]
        panel = replace(
            panel, values=[panel.series(i) if one is None else one.mean(old.series(i)) for i, one in each]
        )

    def alongside(entries: Sequence[Floats] | None, are_errors: bool) -> list[Floats] | None:
        """Merge covariates or errors. A mean is over the rows in which its series has a value."""
        if entries is None:
            return None
        if len(merges) == 1 and averaged[0] is None:
            return [one[kept[0]] for one in entries]
        found = []
        for i in range(old.count):
            given = entries[i % len(entries)]
            if (merge := averaged[i % len(merges)]) is None:
                found.append(given[kept[i % len(merges)]])
                continue
            seen = merge.counted_rows(old.series(i))
            found.append(merge.error_of_mean(given, seen) if are_errors else merge.mean(given.T, seen).T)
        are_shared = all(np.array_equal(one, found[0], equal_nan=True) for one in found)
        return found[:1] if are_shared else found

    stamps = [None if one is None else one.take(own) for one, own in zip(rows.stamps, kept, strict=True)]
    return TimedRows(panel, stamps, alongside(rows.covariates, False), alongside(rows.errors, True))
