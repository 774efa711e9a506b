"""ArviZ's native object: an `InferenceData` before version 1, and a `DataTree` since."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np


def to_arviz(
    groups: Mapping[str, Mapping[str, np.ndarray]],
    dims: Mapping[str, list[str]],
    coords: Mapping[str, Sequence[Any]],
) -> Any:
    """Return the groups as ArviZ data. All but `observed_data` have the leading axes (chain, draw)."""
    arviz = import_module("arviz")  # untyped, since the two versions disagree on the signature
    if int(arviz.__version__.split(".")[0]) >= 1:
        return arviz.from_dict(groups, dims=dims, coords=coords)
    return arviz.from_dict(**groups, dims=dims, coords=coords)


def worst_rhat(data: Any, names: Sequence[str]) -> float:
    """Return the largest rank-normalised R̂ of the named variables."""
    import arviz

    with np.errstate(invalid="ignore", divide="ignore"):
        values = arviz.rhat(data, var_names=list(names))
    return max(float(values[name].fillna(1.0).max()) for name in names)
