"""A value for each series, put in the order of labelled series."""

from typing import TypeVar, cast

import jax

from fbm_jax.errors import InputError
from fbm_jax.series.dimensions import is_data_array, time_dimension
from fbm_jax.series.frames import is_series
from fbm_jax.series.matching import by_series
from fbm_jax.series.panel import as_array

Given = TypeVar("Given")


def matched_to(y: object, name: str, given: Given) -> Given:
    """Return a Series or a DataArray in the order of y's series, if those have labels, and else as it is."""
    if not (is_series(given) or is_data_array(given)):
        return given
    if is_data_array(given) and is_data_array(y):
        time = time_dimension(y, None) or y.dims[-1]
        cells = y.isel({time: 0}, drop=True)
        try:
            ordered = given.sel({dim: cells[dim] for dim in given.indexes if dim in cells.indexes})
        except KeyError:
            raise InputError(f"{name} is matched by its labels, and lacks some of y's.") from None
        return cast(Given, ordered.broadcast_like(cells).transpose(..., *cells.dims).to_numpy())
    is_in_jax = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(y))  # as compressed series are
    labels = None if is_in_jax else as_array(y)[1]
    if is_data_array(given):
        has_labels = labels is not None and given.ndim == 1 and given.indexes
        return cast(Given, by_series(name, given.to_series(), labels) if has_labels else given.to_numpy())
    return by_series(name, given, labels)
