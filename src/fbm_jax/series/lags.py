"""Autoregression as regression: each increment's predecessors are covariates of its own series.

The likelihood is then that of the later increments, given the first few.
"""

from collections.abc import Iterator

import numpy as np

from fbm_jax.arrays import Floats, pieces
from fbm_jax.series.covariates import COLLINEAR, Collinear, orthogonalise
from fbm_jax.series.design import Design
from fbm_jax.series.panel import Panel
from fbm_jax.series.sample import Increments, Layout, Past, Refusal, Sample

_EXACT = 1e-10  # a fit that leaves less than this share of the increments leaves only rounding
_ROUNDING = 1e-15  # of a lag, as a share of the largest increment
_LARGEST_LOG2_UNIT = 400  # the lags' covariance goes as the inverse square of the data's size
_VALUES_AT_ONCE = 2**16  # keeps the temporaries in the processor's cache


def conditioned(panel: Panel, design: Design, source: Increments) -> Iterator[Increments | Refusal]:
    """Yield each series less its first `design.skipped` increments, with its lags as further covariates."""
    if source.sample.layout.edges is not None:
        reason = "has uneven times, and ar needs whole steps. Put the values on a grid, with gaps."
        if design.has_steps and source.sample.layout.grid_size:
            reason = (
                "has gaps, across which ar cannot regress on earlier values. With exog or pool, its exact "
                f"likelihood is another model: ask for that with arma=({design.terms.lags or 1}, 0)."
            )
        yield from (Refusal(i, "uneven", f"{panel.name(i)} {reason}") for i in source.series.tolist())
        return
    in_range = abs(np.log2(source.units)) <= _LARGEST_LOG2_UNIT
    lagged = _with_lags(design, source.take(in_range))
    for series, usable in zip(source.series.tolist(), in_range.tolist(), strict=True):
        if not usable:
            message = f"{panel.name(series)} is too large or too small for ar. Rescale it."
            yield Refusal(series, "non_finite", message)
        elif (one := next(lagged)) is None:
            reason = "follows exactly from its own past and the other terms. Use a smaller ar."
            yield Refusal(series, "constant", f"{panel.name(series)} {reason}")
        else:
            yield one


def _with_lags(design: Design, source: Increments) -> Iterator[Increments | None]:
    """Yield each series with its lags as further covariates, or None if its regression is degenerate."""
    sample, units = source.sample, source.units[:, None]
    count, length = sample.increments.shape
    skipped, lags = design.skipped, design.terms.lags
    drift = int(sample.drift)
    known = source.offsets.shape[1]  # the coefficients before the lags'
    layout = Layout(length - skipped)
    try:
        shared, turn = _shortened_regressors(sample, layout)
    except Collinear:
        yield from [None] * count
        return
    given = np.eye(known) if source.rotation is None else source.rotation
    removed = np.linalg.solve(given, (source.offsets / units).T).T

    # Each series gets the rows: the shared covariates, its lags, and its increments.
    rows = np.empty((count, known - drift + lags + 1, layout.count))
    rows[:, : known - drift] = shared[drift:]
    weights = np.empty((count, known + lags + 1, lags + 1))
    recent = np.empty((count, lags))
    peaks = np.empty(count)
    whole = (
        sample.increments + removed[:, drift:] @ sample.covariates
        if len(sample.covariates)
        else sample.increments
    )
    for some in pieces(count, _VALUES_AT_ONCE / (length * (lags + 1))):
        # Lags are taken about the sample mean, so that a large one does not make them look like the drift.
        centred = whole[some]
        own = rows[some, known - drift :]
        for lag in range(1, lags + 1):
            own[:, lag - 1] = centred[:, skipped - lag : -lag]
        own[:, -1] = sample.increments[some, skipped:]
        weights[some] = _gram_schmidt(shared, own)
        recent[some] = centred[:, length - lags :] * units[some]
        peaks[some] = abs(centred).max(axis=1)

    on_lags, slopes, spreads = weights[:, :-1, :-1], weights[:, :-1, -1:], weights[:, -1, -1]
    rounding = COLLINEAR * np.linalg.norm(on_lags, axis=1) + _ROUNDING * peaks[:, None]
    collinear = on_lags[:, known:].diagonal(0, 1, 2) <= rounding
    degenerate = collinear.any(axis=1) | (spreads < _EXACT * peaks)
    # The inverse of this triangle takes coefficients of the orthogonal lags to those of the lags themselves.
    triangles = np.tile(np.eye(known + lags), (count, 1, 1))
    triangles[~degenerate, :, known:] = on_lags[~degenerate]
    rotations = np.linalg.inv(triangles)
    rotations[:, :known] = given @ turn @ rotations[:, :known]
    rotations[:, known:] /= units[..., None]
    offsets = (rotations @ slopes)[..., 0] * units
    offsets[:, :known] += source.offsets

    ends = (np.arange(length) + design.values_spent if source.rows is None else source.rows)[skipped:]
    centres = (removed[:, :drift].sum(axis=1) * source.units).tolist()
    drift_alone = design.terms.drift_alone
    for i, refused in enumerate(degenerate.tolist()):
        one = slice(i, i + 1)
        if refused:
            yield None
            continue
        yield Increments(
            series=source.series[one],
            sample=Sample(layout, rows[i, -1:], rows[i, :-1], sample.drift),
            units=source.units[one],
            spread=spreads[one],
            offsets=offsets[one],
            rotation=None if drift_alone else rotations[i],
            rows=ends,
            last=source.last[one],
            extremes=source.extremes[one],
            past=Past(
                centres[i], recent[i], Sample(sample.layout, whole[one], sample.covariates, sample.drift)
            ),
        )


def _shortened_regressors(sample: Sample, layout: Layout) -> tuple[Floats, Floats]:
    """Return the regressors, made orthogonal over the last `layout.count` steps, and their rotation.

    Raises:
        Collinear: If one adds nothing to the others over those steps.
    """
    ones = np.ones((int(sample.drift), layout.count))
    if not len(sample.covariates):
        return ones, np.eye(len(ones))
    columns = sample.covariates[:, -layout.count :].T
    covariates, rotation = orthogonalise(columns, abs(columns).max(axis=0), layout, sample.drift)
    return np.concatenate([ones, covariates]), rotation


def _gram_schmidt(shared: Floats, own: Floats) -> Floats:
    """Make each series' `own` rows orthogonal to the `shared` ones and to each other, in place.

    The shared rows are orthogonal with a mean square of 1, and all but the last own row are given one too.
    Return, for each series, the weight of each shared and each new row in each of its old rows. The very last
    weight is the root mean square of the last row.

    This is the modified method, which solves least squares as stably as a QR by reflections does (Björck,
    1967). On a stack of a few long rows it is several times as fast as NumPy's.
    """
    count, size, length = own.shape
    weights = np.zeros((count, len(shared) + size, size))
    slopes = own @ shared.T / length
    own -= slopes * shared if len(shared) == 1 else slopes @ shared  # matmul is slow at an outer product
    weights[:, : len(shared)] = slopes.mT
    triangles = weights[:, len(shared) :]
    for j in range(size):
        row, later = own[:, j : j + 1], own[:, j + 1 :]
        spread = np.sqrt(np.vecdot(row, row) / length)
        triangles[:, j, j] = spread[:, 0]
        if j < size - 1:
            row /= np.where(spread > 0, spread, 1)[..., None]
            triangles[:, j, j + 1 :] = slopes = np.vecdot(later, row) / length
            later -= slopes[..., None] * row
    return weights
