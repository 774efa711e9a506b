"""Which track each row belongs to, and what else is known of each track."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from fbm_jax.arrays import Bools, Ints
from fbm_jax.errors import InputError
from fbm_jax.io.columns import is_track_id
from fbm_jax.io.values import EXACT_WHOLE, is_missing


def track_codes(table: pd.DataFrame, names: list[Hashable]) -> tuple[Ints, pd.Index]:
    """Return each row's index among the sorted ids, which is −1 if it is in no track, and the ids."""
    each = [_codes(table[name], len(names) == 1 or is_track_id(name)) for name in names]
    if len(each) == 1:
        return each[0]
    columns = np.array([codes for codes, _ in each])
    in_a_track = (columns >= 0).all(axis=0)
    distinct, inverse = np.unique(columns[:, in_a_track], axis=1, return_inverse=True)
    codes = np.full(len(table), -1)
    codes[in_a_track] = inverse.ravel()
    labels = [ids[own] for (_, ids), own in zip(each, distinct, strict=True)]
    return codes, pd.MultiIndex.from_arrays(labels, names=names)


def _codes(column: pd.Series, signed: bool) -> tuple[Ints, pd.Index]:
    """Return the codes and the sorted ids of one column. With `signed`, a negative id means no track."""
    codes, ids = pd.factorize(column, sort=True)
    if ids.dtype.kind == "f" and (ids == np.round(ids)).all():
        if (abs(ids.to_numpy()) >= EXACT_WHOLE).any():
            raise InputError(
                f"Column {column.name} has ids too long for floats to tell apart. Read it as text."
            )
        ids = ids.astype(int)
    kept = np.ones(len(ids), bool)
    if ids.dtype.kind == "O":
        kept[:] = [not is_missing(str(one)) for one in ids]
    if signed:
        kept &= ~(pd.to_numeric(ids.to_numpy(object), errors="coerce") < 0)
    new_codes = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
    return new_codes[codes], pd.Index(ids[kept], name=column.name)


def constant_columns(table: pd.DataFrame, rows: Ints, same_track: Bools, ids: pd.Index) -> pd.DataFrame:
    """Return the columns that have one value in each track, given the rows in the order of their tracks."""
    constant = []
    for j, (_, column) in enumerate(table.items()):
        try:
            values = column.to_numpy()[rows] if column.dtype.kind in "iub" else pd.factorize(column)[0][rows]
        except TypeError:  # its cells are lists or arrays
            continue
        if not (same_track & (values[1:] != values[:-1])).any():
            constant.append(j)
    return table.iloc[rows[np.append(True, ~same_track)], constant].set_axis(ids)
