"""Gaps that were filled by straight lines, as trackers and spreadsheets do.

A filled value lies on the line through its neighbours, to within the rounding of the data. Measured values do
so too by chance, and often if they are coarsely rounded. So points are named only if far more lie on the line
than just beside it.
"""

import numpy as np
from scipy.special import bdtrc

from fbm_jax.arrays import Bools, Floats
from fbm_jax.series.increments import rounding_of
from fbm_jax.series.panel import Panel

_FEWEST = 5
_CHANCE = 1e-5
_EXCESS = 3.0  # times as many as chance puts on the line, so that most points that are named were filled in
_FLOOR = 1e-4  # of the mean bend; it covers values that were rounded to some significant digits
_MOST_DECIMALS, _SAMPLED = 9, 64
_WINDOW = 20  # the band beside the line is so many times as wide as the line, if it holds few of the points
_FEW = 0.3


def collinear_points(values: np.ndarray, positions: Floats | None = None) -> Bools:
    """Return which points were filled in, of shape (series, rows).

    Args:
        values: Of shape (series, coordinates, rows), with NaN for gaps, and in the type that they came in.
        positions: The rows' times, unless they are even.
    """
    found = np.zeros((len(values), values.shape[-1]), dtype=bool)
    if values.shape[-1] < 2 * _FEWEST:
        return found
    with np.errstate(all="ignore"):  # gaps and overflows give NaN, which is no point
        steps = np.diff(values.astype(float))
        before, after = steps[..., :-1], steps[..., 1:]
        if positions is not None:  # each step as if it lasted as long as the shorter of the two
            lengths = np.diff(positions)
            shorter = np.minimum(lengths[:-1], lengths[1:])
            before, after = before * (shorter / lengths[:-1]), after * (shorter / lengths[1:])
        bends = abs(after - before).max(axis=1)
        known = np.isfinite(bends)
        mean = np.where(known, bends, 0).sum(axis=1) / known.sum(axis=1)
        tolerance = np.maximum(1.5 * _resolution(values), _FLOOR * mean)[:, None]
        # A series that stands still is no line: dry days and stuck instruments do that.
        moves = known & (np.minimum(abs(before).max(axis=1), abs(after).max(axis=1)) > tolerance)
        bends[~moves] = np.inf
        on_line = bends <= tolerance
        some = np.flatnonzero(on_line.sum(axis=1) >= _FEWEST)
        filled = some[_too_many(bends[some], tolerance[some], dimensions=values.shape[1])]
    found[filled, 1:-1] = on_line[filled]
    return found


def collinear_spots(panel: Panel) -> dict[int, np.ndarray]:
    """Return the rows of each series of tracks that were filled in. All tracks are judged together."""
    count, width = panel.shape
    assert isinstance(panel.values, list)
    starts = np.append(0, panel.lengths[::width].cumsum())
    coordinates = [np.concatenate(panel.values[axis::width]) for axis in range(width)]
    joined = np.array(coordinates)
    joined[panel.is_gap(joined)] = np.nan
    joined = np.insert(joined, starts[1:-1], np.nan, axis=1)  # between tracks
    starts += np.arange(count + 1)
    places = np.flatnonzero(collinear_points(joined[None]))
    tracks, firsts = np.unique(starts.searchsorted(places, "right") - 1, return_index=True)
    pairs = zip(tracks.tolist(), np.split(places, firsts[1:]), strict=False)
    return {width * track + axis: own - starts[track] for track, own in pairs for axis in range(width)}


def _resolution(values: np.ndarray) -> Floats:
    """Return the last decimal place of each series, or else the rounding of its type."""
    sample = values[..., :: max(values.shape[-1] // _SAMPLED, 1)].astype(float).reshape(len(values), -1)
    sample = np.where(np.isfinite(sample), sample, 0)
    rounding = 2 * rounding_of(values.dtype) * abs(sample).max(axis=1)
    resolution = rounding.copy()
    for place in 10.0 ** np.arange(-_MOST_DECIMALS, 1):
        are_multiples = abs(sample - place * np.round(sample / place)).max(axis=1) <= rounding
        resolution[are_multiples & (place > 10 * rounding)] = place
    return resolution


def _too_many(bends: Floats, tolerance: Floats, dimensions: int) -> Bools:
    """Return for each row whether its bends are within the tolerance more often than chance explains."""
    ordered = np.sort(bends, axis=1)

    def within(limit: Floats) -> np.ndarray:
        return (ordered <= limit).sum(axis=1, keepdims=True)

    def quantile_of_rest(share: float) -> Floats:
        return np.take_along_axis(ordered, np.minimum(count + (share * rest).astype(int), last), axis=1)

    last = ordered.shape[1] - 1
    count = within(tolerance)
    rest = np.isfinite(ordered).sum(axis=1, keepdims=True) - count
    # Values on a lattice, such as whole pixels, put all its lowest cell on the line. A gap shows its width.
    gaps = np.where(ordered[:, :-1] <= 5 * tolerance, np.diff(ordered), 0)
    width = np.maximum(tolerance, gaps.max(axis=1, keepdims=True))
    reach = np.minimum(_WINDOW * width, quantile_of_rest(_FEW))
    beside = within(reach) - count
    share = np.minimum((width / reach) ** dimensions, 0.5)  # of the points within reach, by chance
    stands_out = (count >= _EXCESS * share / (1 - share) * beside) & (
        count >= 2 * (within(tolerance + width) - count)
    )
    is_resolved = (rest >= _FEWEST) & (quantile_of_rest(0.5) >= 10 * tolerance)
    return (stands_out & is_resolved & (bdtrc(count - 1, count + beside, share) < _CHANCE))[:, 0]
