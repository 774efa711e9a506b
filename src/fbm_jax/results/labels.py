"""The labels of a batch as a pandas index."""

import pandas as pd

from fbm_jax.batch.setup import Setup
from fbm_jax.data.panel import Labels


def series_index(setup: Setup) -> pd.Index:
    """Return an index with an entry for each series."""
    panel, last = setup.panel, "end" if setup.rolling else "series"
    if not panel.shape:
        return pd.Index([0 if panel.title is None else panel.title], name="series")
    levels = [
        as_index(range(size) if labels is None else labels)
        for labels, size in zip(panel.labels, panel.shape, strict=True)
    ]
    if len(levels) == 1:
        return levels[0] if levels[0].nlevels > 1 else levels[0].rename(last)
    names = [f"axis_{axis}" for axis in range(len(levels))]
    if setup.rolling:
        names = ["series", last] if len(levels) == 2 else [*names[:-1], last]
    return pd.MultiIndex.from_product([level.to_flat_index() for level in levels], names=names)


def as_index(labels: Labels) -> pd.Index:
    """Return the labels of one axis as an index."""
    return labels if isinstance(labels, pd.Index) else pd.Index(labels)


def pool_index(setup: Setup) -> pd.Index:
    """Return an index with an entry for each pool of a batch."""
    index = series_index(setup)[setup.pools[:, 0]]
    if isinstance(index, pd.MultiIndex) and setup.pool_axes:
        return index.droplevel(list(setup.pool_axes))
    return index
