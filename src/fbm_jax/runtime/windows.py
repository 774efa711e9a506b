"""The trailing or expanding windows of series, as a batch of views."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fbm_jax.arrays import Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.covariates import LaterCovariates
from fbm_jax.series.design import Design, value_spans
from fbm_jax.series.known_errors import typical_errors
from fbm_jax.series.panel import WindowSource, unmasked


def windows_of(whole: Setup, window: int, step: int, expanding: bool = False) -> Setup:
    """Return the setup with a new last batch axis, which runs over the windows.

    The first window has `window` values, and each ends `step` rows after the one before. They are equally
    long, unless they are `expanding` and all start at the first row.
    """
    panel = whole.panel
    design = whole.design
    length = int(whole.panel.lengths[0])
    if (
        (panel.lengths != length).any()
        or not design.shared
        or len(() if design.shifts is None else design.shifts) > 1
    ):
        raise InputError(
            "rolling needs series that share their length, times and covariates. Roll them one by one."
        )
    if window > length:
        raise InputError(f"window is {window}, but the series has only {length} values.")
    ends = np.arange(window - 1, length, step)
    count = len(ends)
    shift = 0 if expanding else step
    rows = [slice(i * shift, end + 1) for i, end in enumerate(ends.tolist())]

    def cut(entries: Sequence[Floats | None] | None) -> list[Floats] | None:
        """Return the windows of each entry in turn, as views of one copy."""
        if entries is None:
            return None
        copied = np.array(entries)
        extra = copied.shape[1] - length  # times may bound the increments, which takes one more
        return [entry[own.start : own.stop + extra] for entry in copied for own in rows]

    values = unmasked(np.asanyarray(panel.values))
    views: np.ndarray | list[np.ndarray]
    if expanding:
        views = [series[own] for series in values.reshape(-1, length).copy() for own in rows]
    else:
        views = sliding_window_view(values, window, axis=-1)[..., ::step, :]
    windows = replace(
        panel,
        values=views,
        shape=(*panel.shape, count),
        labels=(*panel.labels, ends if panel.index is None else panel.index[ends]),
        index=None,
        dimensions=panel.dimensions and panel.dimensions.of_windows(slice(window - 1, length, step)),
        cut_from=WindowSource(panel.index, length, shift),
    )
    design = replace(
        design,
        steps=np.broadcast_to(design.steps[0], windows.count),
        error_units=_error_units(whole, values, rows).ravel(),
        errors=cut(design.errors),
        positions=cut(design.positions),
        covariates=cut(design.covariates),
    )
    if design.shifts is not None:
        from_starts = design.shifts[:, None] - shift * np.arange(count)[:, None]
        design = design.with_shifts(np.maximum(from_starts, -1).reshape(-1, design.terms.shifts))
    pools = (whole.pools[:, None] * count + np.arange(count)[:, None]).reshape(-1, whole.pools.shape[1])
    return replace(
        whole,
        panel=windows,
        design=design,
        held=whole.held.map(lambda values: values.repeat(count)),
        pools=pools,
        rolling=True,
        after_windows=_later_covariates(whole.design, length, ends),
        overlap=count if expanding else -(-window // step),
    )


def _later_covariates(design: Design, length: int, ends: Ints) -> LaterCovariates | None:
    if (values := design.covariates_of(0)) is None:
        return None
    return LaterCovariates(values.copy(), value_spans(design.positions_of(0), length, added=0)[1], ends)


def _error_units(whole: Setup, values: np.ndarray, rows: list[slice]) -> Floats:
    """Return the typical error within each window, of shape (series, windows).

    It bounds the search, so later errors must have no say in it. Only a window whose values are all exact
    keeps that of its whole series.
    """
    design = whole.design
    units = np.repeat(design.error_units[:, None], len(rows), axis=1)
    if design.errors is None:
        return units
    relative = [np.where(one == 0, np.nan, one / units[i, 0]) for i, one in enumerate(design.errors)]
    for window, own in enumerate(rows):
        panel = replace(whole.panel, values=values[..., own])
        units[:, window] *= typical_errors(panel, [one[own] for one in relative], whole.pools)
    return units
