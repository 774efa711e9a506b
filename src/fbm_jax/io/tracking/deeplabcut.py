"""DeepLabCut's tables, which have a row for each frame and columns for each body part."""

from collections import defaultdict

import numpy as np
import pandas as pd

_FIELDS = {"x", "y", "z", "likelihood"}
_LEAST_LIKELIHOOD = 0.6  # DeepLabCut's own default for showing a point


def as_long_table(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame | None:
    """Return a row for each position and a track for each body part, or None if it is another table."""
    if table.columns.names[0] == "scorer" and table.columns.nlevels > 2:
        frames = table.index
        names = [" ".join(map(str, name[1:])) for name in table.columns]
    elif table.shape[1] > 1 and table.columns[0] == "scorer":  # read_table has joined the header's rows
        frames = pd.Index(table["scorer"])
        table = table.iloc[:, 1:]
        names = [str(name).partition(" ")[2] for name in table.columns]
    else:
        return None
    parts = defaultdict[str, dict[str, np.ndarray]](dict)
    for name, (_, column) in zip(names, table.items(), strict=True):
        part, _, field = name.rpartition(" ")
        if field not in _FIELDS or field in parts[part]:
            return None
        parts[part][field] = column.to_numpy()
    long = pd.concat(
        [pd.DataFrame({"track": part, "frame": frames, **fields}) for part, fields in parts.items()],
        ignore_index=True,
    )
    if "likelihood" in long and (unsure := long.pop("likelihood") < _LEAST_LIKELIHOOD).any():
        notes.append(
            f"{unsure.sum():,} positions have a likelihood below {_LEAST_LIKELIHOOD}, and were taken as gaps."
        )
        long.loc[unsure, long.columns[2:]] = np.nan
    return long
