"""ArviZ's native object: an `InferenceData` before version 1, and a `DataTree` since."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import arviz
import numpy as np

from fbm_jax.kernels.reversion import RATE, half_life
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.matching import storable
from fbm_jax.series.panel import Labels
from fbm_jax.series.parameter_names import PARAMETERS

ArvizData: TypeAlias = Any  # its class depends on the version that is installed
Groups: TypeAlias = dict[str, Mapping[str, np.ndarray]]

_OWN_AXES = {"seasonal": "wave", "beta": "covariate", "shifts": "shift", "ar": "lag", "ma": "ma_lag"}


def labelled(groups: Groups, setup: Setup) -> ArvizData:
    """Return the groups with the input's labels. All but `observed_data` begin with (chain, draw)."""
    panel, terms = setup.panel, setup.design.terms
    axes = list(map(str, panel.axis_names))
    shared = [name for axis, name in enumerate(axes) if axis not in setup.pool_axes]
    dims = {
        "mu": axes,
        "trend": axes,
        **{name: [*axes, axis] for name, axis in _OWN_AXES.items()},
        "y": ["increment"],
    }
    samples = dict(groups["posterior"])
    if setup.model.kernel.process.shows_d:
        samples["d"] = samples["hurst"] - 0.5
    if RATE in samples:
        samples["half_life"] = half_life(samples[RATE])
    dims |= {name: shared for name in samples if name not in dims}
    named_axes = (
        (axis, labels) for axis, labels in zip(axes, panel.labels, strict=True) if labels is not None
    )
    coords: dict[str, Labels] = {axis: storable(labels) for axis, labels in named_axes}
    coords |= {axis: terms.suffixes(name) for name, axis in _OWN_AXES.items() if name in terms.names}
    in_order = {name: samples[name] for name in PARAMETERS if name in samples}
    groups = groups | {"posterior": {**in_order, **samples}}
    from_dict: Callable[..., ArvizData] = arviz.from_dict  # the two versions disagree on its signature
    if int(arviz.__version__.split(".")[0]) >= 1:
        return from_dict(groups, dims=dims, coords=coords)
    return from_dict(**groups, dims=dims, coords=coords)


def worst_rhat(data: ArvizData, names: Sequence[str]) -> float:
    """Return the largest rank-normalised R̂ of the named variables."""
    with np.errstate(invalid="ignore", divide="ignore"):
        values = arviz.rhat(data, var_names=list(names))
    return max(float(values[name].fillna(1.0).max()) for name in names)
