"""Autoregression as regression: each increment's predecessors are covariates of its own series.

The likelihood is then that of the later increments, given the first few.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fbm_jax.series.covariates import Collinear, orthogonalise, regressed
from fbm_jax.series.design import Design
from fbm_jax.series.panel import Panel
from fbm_jax.series.sample import Increments, Layout, Past, Refusal, Sample

_EXACT = 1e-10  # a fit that leaves less than this share of the increments leaves only rounding
_LARGEST_LOG2_UNIT = 400  # the lags' covariance goes as the inverse square of the data's size


def conditioned(panel: Panel, design: Design, source: Increments) -> Iterator[Increments | Refusal]:
    """Yield each series less its first `design.skipped` increments, with its lags as further covariates."""
    for i, series in enumerate(source.series.tolist()):
        name = panel.name(series)
        one = source.take(slice(i, i + 1))
        if source.sample.layout.edges is not None:
            fault = "gaps" if source.gaps else "uneven times"
            message = f"{name} has {fault}, and ar needs consecutive equal steps. Fit a stretch with none."
            yield Refusal(series, "uneven", message)
        elif abs(np.log2(one.units[0])) > _LARGEST_LOG2_UNIT:
            yield Refusal(series, "non_finite", f"{name} is too large or too small for ar. Rescale it.")
        elif (lagged := _with_lags(design, one)) is None:
            message = f"{name} follows exactly from its own past and the other terms. Use a smaller ar."
            yield Refusal(series, "constant", message)
        else:
            yield lagged


def _with_lags(design: Design, one: Increments) -> Increments | None:
    """Return one series with its lags as further covariates, or None if the regression is degenerate."""
    sample, unit = one.sample, one.units[0]
    skipped, lags = design.skipped, design.terms.lags
    drift = int(sample.drift)
    known = one.offsets.shape[1]  # the coefficients before the lags'
    rotation = np.eye(known + lags) / unit
    rotation[:known, :known] = np.eye(known) if one.rotation is None else one.rotation

    # The lags are taken about the sample mean, so that a large one does not make them look like the drift.
    removed = np.linalg.solve(rotation[:known, :known], one.offsets[0] / unit)
    centred = sample.increments[0] + removed[drift:] @ sample.covariates
    layout = Layout(len(centred) - skipped)
    earlier = sliding_window_view(centred[skipped - lags : -1], lags)[: layout.count, ::-1]
    columns = np.hstack([sample.covariates[:, skipped:].T, earlier])
    try:
        covariates, turn = orthogonalise(columns, abs(columns).max(axis=0), layout, sample.drift)
    except Collinear:
        return None
    rotation = rotation @ turn  # both are upper triangular, and so is their product

    x = sample.increments[:, skipped:]
    level = x.mean(axis=1, keepdims=True) if drift else np.empty((1, 0))
    x, slopes = regressed(x - level if drift else x, covariates)
    spread = np.sqrt(np.vecdot(x, x) / layout.count)
    if spread[0] < _EXACT * abs(centred).max():
        return None
    rows = np.arange(len(centred)) + design.values_spent if one.rows is None else one.rows
    return one._replace(
        sample=Sample(layout, x, covariates, sample.drift),
        spread=spread,
        offsets=np.pad(one.offsets, [(0, 0), (0, lags)]) + np.hstack([level, slopes]) @ rotation.T * unit,
        rotation=None if design.terms.drift_alone else rotation,
        rows=rows[skipped:],
        past=Past(centre=removed[:drift].sum() * unit, recent=centred[len(centred) - lags :] * unit),
    )
