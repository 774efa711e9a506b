"""The arguments of a fit as the attributes of a Dataset, from which the fit can be repeated."""

from collections.abc import Iterable, Mapping

import numpy as np

from fbm_jax.series.attributes import for_netcdf
from fbm_jax.series.frames import show
from fbm_jax.series.options import DEFAULTS, NOT_STORED

_MAY_HOLD_DATA = ("hurst", "origin", "times", "exog", "errors", "prior")
_OF_THE_DATASET = ("level", "robust", "fdr", "checks")  # which its other attributes and variables show


class _Infinite(float):
    """An infinity that is written as Python can read it."""

    def __repr__(self) -> str:
        return "1e999" if self > 0 else "-1e999"


def stored_options(options: Mapping[str, object]) -> dict[str, object]:
    """Return an attribute for each choice that is not the default, and `options`, which has them all.

    That is the text of a Python dict, for `ast.literal_eval`.
    """
    literals = {name: _without_data(name, value) for name, value in options.items()}
    chosen = {
        name: for_netcdf(value)
        for name, value in literals.items()
        if value is not None
        and name not in _OF_THE_DATASET
        and repr(value) != repr(DEFAULTS.get(name, False))
    }
    return chosen | {"options": for_netcdf(repr(literals))}


def _without_data(name: str, value: object) -> object:
    """Return an option as a literal, or a marker in place of an array that belongs with the data."""
    is_several = isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    # The errors of tracks are given by the names of their columns.
    names_columns = (
        isinstance(value, list | tuple) and name == "errors" and all(isinstance(one, str) for one in value)
    )
    if name in _MAY_HOLD_DATA and is_several and not names_columns:
        return NOT_STORED
    return _literal(value)


def _literal(value: object) -> object:
    """Return a value in Python's own types. Dates and other labels become text."""
    if isinstance(value, Mapping):
        return {_literal(key): _literal(entry) for key, entry in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_literal, value))
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value)[()]
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else _Infinite(value)
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, str):
        return str(value)  # and not a subclass, such as an enumeration
    if isinstance(value, Iterable):  # NaN among the codes for a gap says nothing
        return [entry for entry in map(_literal, value) if entry is not None]
    return show(value)
