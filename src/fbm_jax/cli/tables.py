"""A file's series and their times, as the command line chooses them. It says what it chose."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.arrays import Ints
from fbm_jax.cli.options import SeriesChoice, Source
from fbm_jax.errors import InputError, warn
from fbm_jax.io.columns import data_columns, is_label, is_time_name, mentions_time, require_column
from fbm_jax.io.options import ReadOptions
from fbm_jax.series.clock.notes import equal_steps
from fbm_jax.series.clock.order import order_of
from fbm_jax.series.clock.stamps import Stamps
from fbm_jax.series.finding import Remedy
from fbm_jax.series.frames import show
from fbm_jax.series.options import Repeats

if TYPE_CHECKING:
    import pandas as pd

    from fbm_jax.io.table import Loaded

_MOST_LISTED = 30
_RISING_BY_CHANCE = 8  # rows


def read(
    source: Source,
    ids: Sequence[str] = (),
    by: Sequence[str] = (),
    monthly: bool | None = False,
    repeats: Repeats = "error",
) -> "Loaded":
    """Return the file's table, and pass on the reader's messages as warnings."""
    from fbm_jax.io.table import load

    sep = "\t" if source.sep in ("tab", r"\t") else source.sep
    given = asdict(source)
    given.update(sep=sep, missing=source.missing or (), ids=ids, by=by, repeats=repeats)
    loaded = load(given.pop("file"), ReadOptions(**given), monthly)
    for note in (*loaded.log.remarks, *loaded.log.notes):
        warn(note)
    return loaded


def listing(names: Sequence[Hashable]) -> str:
    """Return names for a message, cut short if they are many."""
    return ", ".join(map(str, names[:_MOST_LISTED])) + (", …" if len(names) > _MOST_LISTED else "")


def chosen_columns(loaded: "Loaded", series: SeriesChoice, taken: list[Hashable]) -> list[Hashable]:
    """Return the columns to fit. Those in `taken` have other roles."""
    table = loaded.table
    if series.column and series.all_columns:
        raise InputError("Give --column or --all, not both.")
    if series.column:
        if any(name.casefold() == str(table.index.name).casefold() for name in series.column):
            raise InputError(f"Column {table.index.name} holds dates, not data.")
        return list(dict.fromkeys(require_column(table, name) for name in series.column))
    names = [name for name in data_columns(table) if name not in taken]
    if loaded.clock:
        names = [name for name in names if name not in loaded.clock.names] or names
    if len(names) > 1 and not series.all_columns:  # a constant, such as a station's number, is no series
        constant = {name for name, column in table.select_dtypes("number").items() if column.nunique() == 1}
        names = [name for name in names if name not in constant] or names
    if not names:
        others = f" To fit one anyway, use --column with one of: {listing(list(table))}."
        raise InputError("No column holds data, only labels or nothing." + (others if table.shape[1] else ""))
    if len(names) > 1 and not series.all_columns:
        raise InputError(
            f"The file has {len(names)} data columns: {listing(names)}. Choose with --column, or fit them "
            "with --all."
        )
    for name in table.columns[table.columns.duplicated() & table.columns.isin(names)]:
        require_column(table, name)  # which refuses a name that two columns share
    dates = [table.index.name] if table.index.dtype.kind == "M" else []
    if unused := [name for name in (*dates, *table.columns[~table.columns.isin(names)]) if name not in taken]:
        fitted = f"Column {names[0]} is" if len(names) == 1 else f"{len(names):,} columns are"
        warn(f"{fitted} fitted. Not taken as data: {listing(unused)}.")
    return names


def row_times(loaded: "Loaded", name: str | None, repeats: Repeats) -> "pd.Index | None":
    """Return the times that --times names, if it is given. Refuse times that several series share."""
    import pandas as pd

    from fbm_jax.io.order import mixed_series

    table, clock = loaded.table, loaded.clock
    if name is not None and name.casefold() == str(table.index.name).casefold():
        return table.index
    column = None if name is None else require_column(table, name)
    if clock and column in (None, *clock.names):
        if repeats == "error" and (fault := mixed_series(table, clock, loaded.groups)):
            raise InputError(fault)
        if column is not None and not (clock.names[1:] and _rises(table[column].to_numpy(), loaded.groups)):
            return clock.times.rename(column)
    return None if column is None else pd.Index(table[column])


def _rises(values: np.ndarray, groups: Ints) -> bool:
    return values.dtype.kind in "iuf" and bool((np.diff(values) > 0)[np.diff(groups) == 0].all())


@np.errstate(invalid="ignore", over="ignore")  # any cell may be infinite
def note_equal_steps(loaded: "Loaded", parts: Sequence[Ints], taken: list[Hashable], is_path: bool) -> None:
    """Say what equal steps ignore of times that a fit does not see, since they do not label its rows.

    `parts` has the rows of each series, and `taken` the columns that are fitted or have another role.
    """
    import pandas as pd

    table, clock = loaded.table, loaded.clock
    if clock is None:
        if (column := _rising_column(loaded, taken)) is None:
            return
        times, name, opening = pd.Index(table[column]), str(column), f"{column} looks like uneven times. "
    else:
        times, column, opening = clock.times, clock.names[0], ""
        name = f"the time in {clock.label}" if clock.names[1:] else clock.label
        order = order_of(clock.keys, loaded.groups)
        if times.dtype.kind == "M" and len(order.strays):
            raise InputError(
                f"{clock.label}: {clock.show(order.strays[0])} is out of order. Some times also repeat. "
                "Keep one row for each time."
            )
        if (
            times.dtype.kind == "M"
            and not len(order.repeated)
            and len(order_of(times.to_numpy(), loaded.groups).repeated)
        ):
            return  # a model's calendar, which has a 30 February
    for rows in parts:
        for finding in equal_steps(Stamps.of(times[rows]), name, str(column), is_path):
            if finding.code == "repeats":
                finding = replace(finding, remedies=(Remedy("If they are several series, use --by"),))
            warn(replace(finding, found=opening + re.sub("^the", "The", finding.found)))
            return


def _rising_column(loaded: "Loaded", taken: list[Hashable]) -> Hashable:
    """Return an unused column that rises throughout, and comes first or is called like a time, or None."""
    for j, (name, column) in enumerate(loaded.table.items()):
        may_be_time = (
            name not in taken and (j == 0 or mentions_time(name)) and len(column) > _RISING_BY_CHANCE
        )
        if may_be_time and _rises(column.to_numpy(), loaded.groups):
            return name
    return None


def indexed_by_time(table: "pd.DataFrame") -> "pd.DataFrame":
    """Make a table's one numeric column of times its index, which labels plots, windows and messages."""
    clocks = [column for name, column in table.items() if is_time_name(name) and column.dtype.kind in "iuf"]
    if table.index.dtype.kind == "M" or len(clocks) != 1 or not is_label(clock := clocks[0], table):
        return table
    if not (clock.is_monotonic_increasing and clock.is_unique):
        return table
    return table.set_index(clock.astype(int) if (clock % 1 == 0).all() else clock)


def as_series(
    table: "pd.DataFrame", by: list[Hashable], names: list[Hashable], parts: Sequence[Ints]
) -> "pd.DataFrame | dict[str, pd.Series]":
    """Return a long table's series by name, given the rows of each. Series with equal times form a table."""
    import pandas as pd

    keys = table[by].iloc[[rows[0] for rows in parts]].itertuples(index=False)
    dated = table.index.dtype.kind == "M"
    found = dict[str, pd.Series]()
    for key, rows in zip(keys, parts, strict=True):
        own = indexed_by_time(table.iloc[rows] if dated else table.iloc[rows].reset_index(drop=True))
        label = " ".join(f"{part:.16g}" if isinstance(part, float) else show(part) for part in key)
        found |= {f"{label} {name}" if names[1:] else label: own[name] for name in names}
    if len(found) < len(parts) * len(names):
        raise InputError(f"Two series get the same name from {listing(by)}. Rename one.")
    first = next(iter(found.values()))
    return pd.DataFrame(found) if all(one.index.equals(first.index) for one in found.values()) else found
