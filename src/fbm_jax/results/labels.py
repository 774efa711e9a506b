"""The labels of a batch as a pandas index, and the groups that users give its members."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from fbm_jax.errors import InputError
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.dimensions import default_names
from fbm_jax.series.frames import show
from fbm_jax.series.matching import as_index, by_series


def axis_names(setup: Setup) -> tuple[Hashable, ...]:
    """Return what to call the axes of a batch."""
    panel = setup.panel
    if panel.dimensions or not setup.rolling:
        return panel.axis_names
    return (*default_names(len(panel.shape) - 1), "end")


def series_index(setup: Setup) -> pd.Index:
    """Return an index with an entry for each series."""
    panel = setup.panel
    names = axis_names(setup)
    if not panel.shape:
        return pd.Index([0 if panel.title is None else panel.title], name="series")
    levels = [
        as_index(range(size) if labels is None else labels)
        for labels, size in zip(panel.labels, panel.shape, strict=True)
    ]
    if len(levels) == 1:
        return levels[0] if levels[0].nlevels > 1 else levels[0].rename(names[0])
    return pd.MultiIndex.from_product([level.to_flat_index() for level in levels], names=names)


def pool_index(setup: Setup) -> pd.Index:
    """Return an index with an entry for each pool of a batch."""
    index = series_index(setup)[setup.pools[:, 0]]
    if isinstance(index, pd.MultiIndex) and setup.pool_axes:
        return index.droplevel(list(setup.pool_axes))
    return index


def group_labels(by: object, index: pd.Index, shape: tuple[int, ...]) -> pd.Series:
    """Return the group of each member of a batch with this index and shape. Labelled groups are matched."""
    if isinstance(by, Mapping | pd.Series):
        named = pd.Series(by)
        groups = named.iloc[by_series("by", pd.Series(range(len(named)), named.index), index)].set_axis(index)
    elif isinstance(by, pd.Categorical | pd.Index) and len(by) == len(index):
        groups = pd.Series(by, index)
    else:
        values = np.asarray(by, dtype=object)
        if values.shape not in (shape, (len(index),)):
            given = f"has the shape {values.shape}" if values.ndim else f"is {by!r}"
            raise InputError(f"by {given}, but it needs a label for each of the {len(index):,} members.")
        groups = pd.Series(values.ravel(), index).infer_objects()
    if groups.hasnans:
        raise InputError(
            f"by has no group for {show(index[int(groups.isna().argmax())])}. Give it one, or drop it."
        )
    return groups.rename("group") if groups.name is None else groups
