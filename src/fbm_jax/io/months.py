"""Tables with a row for each year and a column for each month or quarter."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from fbm_jax.errors import InputError
from fbm_jax.io.columns import require_column
from fbm_jax.io.date_parts import year_column
from fbm_jax.io.dates import month_of
from fbm_jax.series.panel import numeric

_YEAR = list(range(1, 13))


def month_columns(names: Iterable[Hashable]) -> dict[Hashable, int]:
    """Return the columns that cover a year, each with its first month, or none."""
    names = list(names)
    by_word = {name: month for name in names if (month := month_of(str(name)))}
    by_digits = {name: int(str(name)) for name in names if str(name).isdecimal()}
    unnamed = names == [f"column_{j + 1}" for j in range(13)]
    by_place = dict(zip(names[1:], _YEAR, strict=True)) if unnamed else {}
    for months in (by_word, by_digits, by_place):
        if sorted(months.values()) in ([_YEAR, _YEAR[::3]] if months is by_word else [_YEAR]):
            return months
    return {}


def is_year_by_month(table: pd.DataFrame) -> bool:
    """Return whether a table has a column of years, and one for each month or quarter."""
    return bool(month_columns(table.columns)) and year_column(table) is not None


def stacked(table: pd.DataFrame, by: list[Hashable], remarks: list[str]) -> pd.DataFrame:
    """Return a year-by-month table with a row for each month, from the first value to the last."""
    months = month_columns(table.columns)
    name = year_column(table)
    if not months or name is None:
        raise InputError("monthly=True needs a column of years, and one for each month or quarter.")
    if (wrong := table[name].isna() | (table[name] % 1 > 0)).any():
        raise InputError(f"Column {name} holds {table[name][wrong].iloc[0]}, where a year is needed.")
    starts = np.array(list(months.values())) - 1
    if (np.diff(starts) < 0).sum() == 1:  # a water year or a season runs on into the next year
        starts = starts[0] + (starts - starts[0]) % 12
    order = np.argsort(starts)
    dates = (12 * (table[name].to_numpy(int)[:, None] - 1970) + starts[order]).astype("M8[M]")
    values = np.array([numeric(table[require_column(table, one)].to_numpy(), str(one)) for one in months])
    long = table[by].iloc[np.arange(len(table)).repeat(len(months))].assign(value=values[order].T.ravel())
    long.insert(0, "date", dates.ravel().astype("M8[s]"))
    first, *_, last = months
    remarks.append(f"Columns {first} to {last} were read as one series, year after year.")
    known = long["date"][long["value"].notna().to_numpy()]
    return long[long["date"].between(known.min(), known.max()).to_numpy()].reset_index(drop=True)
