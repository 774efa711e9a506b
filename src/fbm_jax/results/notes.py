"""What a result says unasked, because it needs a look."""

from collections import Counter

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.batch.study import Census
from fbm_jax.data.kinds import Kind
from fbm_jax.data.panel import Panel

_NEAR_EDGE = 0.03  # a 100-point random walk read as increments nearly always lands this close to 1
_WIDESPREAD = 0.5  # the share of a batch at an edge that suggests the wrong kind

# What an estimate at the upper and at the lower edge often means.
_CAUSES_FOR_INCREMENTS = (
    'a path is read as increments: try kind="path".',
    'a stationary series has been differenced once too often: try kind="increments" on the original.',
)
_CAUSES_FOR_PATHS = (
    'the values are smoother than fBm, as running sums of a path are: try kind="path" on their differences.',
    'a stationary series is read as a path: try kind="increments". Measurement noise does it too '
    "(noise=True).",
)


def refusal_notes(census: Census, panel: Panel) -> list[str]:
    """Say how many series could not be fitted, and why."""
    if not census.refusals:
        return []
    statuses = Counter(refusal.status for refusal in census.refusals.values())
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    note = f"{len(census.refusals):,} of {panel.count:,} series could not be fitted ({counts}). "
    note += f"The first: {census.first_refusal}"
    tall_array = panel.count > panel.lengths.max() and not isinstance(panel.values, list)
    if tall_array and not census.fitted.any():
        note += " Time runs along the last axis of an array: if it runs down the rows, pass y.T."
    return [note]


def edge_notes(hurst: Floats, kind: Kind) -> list[str]:
    """Suggest another kind if most estimates of H lie at one edge."""
    too_high, too_low = _CAUSES_FOR_INCREMENTS if kind == "increments" else _CAUSES_FOR_PATHS
    notes = []
    for near, edge, cause in (
        (hurst > 1 - _NEAR_EDGE, "upper", too_high),
        (hurst < _NEAR_EDGE, "lower", too_low),
    ):
        if near.any() and near.sum() >= _WIDESPREAD * np.isfinite(hurst).sum():
            subject = (
                f"In {near.sum():,} of {len(hurst):,} fits H" if len(hurst) > 1 else f"H = {hurst[0]:.3f}"
            )
            notes.append(
                f"{subject} is at or near the {edge} edge of its range. That often means that {cause}"
            )
    return notes


def bias_notes(members: Ints, n: Ints) -> list[str]:
    """Warn of ML's bias from a pool's many drifts, which unlike its error does not shrink with pooling."""
    # The bias is about 3 / length for each fitted mean, and the standard error about 0.7 / √n.
    if not ((members > 3) & (3 * members > 0.7 * np.sqrt(n))).any():
        return []
    return [
        "Each of the pooled series has its own drift, which biases maximum likelihood by more than its "
        'standard error. Use method="reml", or drift=False if nothing drifts.'
    ]
