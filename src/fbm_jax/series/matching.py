"""Arguments that have labels of their own, lined up with the data's by those."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from fbm_jax.errors import InputError, warn
from fbm_jax.series.frames import as_pandas, is_frame, is_series, show
from fbm_jax.series.panel import Labels, Panel

if TYPE_CHECKING:
    import pandas as pd

Given = TypeVar("Given")


def as_index(labels: Labels) -> "pd.Index":
    """Return the labels of one axis as an index."""
    import pandas as pd

    return labels if isinstance(labels, pd.Index) else pd.Index(labels)


def storable(labels: Labels) -> np.ndarray:
    """Return labels as they are if netCDF can store them, and otherwise as text."""
    values = np.asarray(as_index(labels))
    return values if values.dtype.kind in "iufbMm" else np.array([show(label) for label in labels])


def by_series(name: str, given: Given, labels: "Labels | None") -> Given:
    """Return a Series or a mapping as an array in the order of the labels, and anything else as it is."""
    if labels is None or not (is_series(given) or isinstance(given, Mapping)):
        return given
    import pandas as pd

    values = given if is_series(given) else pd.Series(given)
    if list(values.index) == list(labels):
        return cast(Given, values.to_numpy())
    if values.index.has_duplicates:
        raise InputError(
            f"{name} has several entries for {show(values.index[values.index.duplicated()][0])}."
        )
    places = values.index.get_indexer(as_index(labels))
    if (places < 0).any():
        raise InputError(
            f"{name} is matched by its labels, and has none for {show(list(labels)[places.argmin()])}. To "
            "match by position, pass a list."
        )
    return cast(Given, values.to_numpy()[places])


def by_row(name: str, given: Given, panel: Panel) -> Given:
    """Return a Series or a DataFrame that has the panel's rows in another order in the order that y had."""
    if panel.index is None or not (is_series(given) or is_frame(given)):
        return cast(Given, as_pandas(given))
    rows, own = panel.index[::-1] if panel.backwards else panel.index, given.index
    if len(own) != len(rows) or own.equals(rows) or not (own.is_unique and rows.is_unique):
        return given
    if (places := own.get_indexer(rows)).min() < 0:
        return given
    if own.dtype.kind in "iu":  # row numbers may have been reset, and then mean nothing
        warn(
            f"{name} has y's index in another order, and was matched by it. To go by position, pass an array."
        )
    return cast(Given, given.iloc[places])
