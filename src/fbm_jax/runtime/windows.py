"""The trailing windows of series, as a batch of views."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.panel import WindowSource, unmasked


def windows_of(whole: Setup, window: int, step: int) -> Setup:
    """Return the setup with a new last batch axis, which runs over the windows."""
    panel = whole.panel
    design = whole.design
    length = int(whole.panel.lengths[0])
    if (panel.lengths != length).any() or not design.shared:
        raise InputError(
            "rolling needs series that share their length, times and covariates. Roll them one by one."
        )
    if window > length:
        raise InputError(f"window is {window}, but the series has only {length} values.")
    views = sliding_window_view(unmasked(np.asanyarray(panel.values)), window, axis=-1)[..., ::step, :]
    count = views.shape[-2]
    ends = np.arange(window - 1, length, step)
    labels = (*panel.labels, ends if panel.index is None else panel.index[ends])
    dimensions = panel.dimensions and panel.dimensions.of_windows(slice(window - 1, length, step))
    windows = replace(
        panel,
        values=views,
        shape=views.shape[:-1],
        labels=labels,
        index=None,
        dimensions=dimensions,
        cut_from=WindowSource(panel.index, length, step),
    )

    def slide(shared: Sequence[Floats | None] | None) -> list[Floats] | None:
        if shared is None:
            return None
        own = np.array(shared)
        size = window + own.shape[1] - length  # times may bound the increments, which takes one more
        slid = np.moveaxis(sliding_window_view(own, size, axis=1)[:, ::step], -1, 2)
        return [one for series in slid for one in series]

    design = replace(
        design,
        steps=np.broadcast_to(design.steps[0], windows.count),
        error_units=design.error_units.repeat(count),
        errors=slide(design.errors),
        positions=slide(design.positions),
        covariates=slide(design.covariates),
    )
    pools = (whole.pools[:, None] * count + np.arange(count)[:, None]).reshape(-1, whole.pools.shape[1])
    return replace(
        whole,
        panel=windows,
        design=design,
        held=whole.held.map(lambda values: values.repeat(count)),
        pools=pools,
        rolling=True,
        overlap=-(-window // step),
    )
