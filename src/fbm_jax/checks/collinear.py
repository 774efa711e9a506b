"""Gaps that were filled by straight lines, as trackers and spreadsheets do.

A filled value lies on the line through its neighbours, to within the rounding of the data. Measured values do
so too by chance, and often if they are coarsely rounded. So points are named only if far more lie on the line
than just beside it.
"""

import numpy as np
from scipy.special import bdtrc

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.series.design import Design
from fbm_jax.series.increments import rounding_of
from fbm_jax.series.panel import Panel

_FEWEST = 5
_CHANCE = 1e-5
_EXCESS = 3.0  # times as many as chance puts on the line, so that most points that are named were filled in
_FLOOR = 1e-4  # of the mean bend; it covers values that were rounded to some significant digits
_MOST_DECIMALS = 9
_SAMPLED, _SAMPLED_BENDS = 24, 256  # values that show the last decimal place, and bends that give their mean
_WINDOW = 20  # the band beside the line is so many times as wide as the line, if it holds few of the points
_FEW = 0.3
_RESOLVED = 10  # tolerances, which the typical bend must exceed
_LOCAL = 10  # points on either side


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
        steps = np.diff(np.asarray(values, dtype=float))
        before, after = steps[..., :-1], steps[..., 1:]
        if positions is not None and np.ptp(lengths := np.diff(positions)):
            shorter = np.minimum(lengths[:-1], lengths[1:])  # each step as if it lasted so long
            before, after = before * (shorter / lengths[:-1]), after * (shorter / lengths[1:])
        bends = _largest(after - before)
        some = bends[:, :: max(bends.shape[1] // _SAMPLED_BENDS, 1)]
        mean = np.where(np.isfinite(some), some, 0).sum(axis=1) / np.isfinite(some).sum(axis=1)
        tolerance = np.maximum(1.5 * _resolution(values), _FLOOR * mean)[:, None]
        rows = np.flatnonzero(np.count_nonzero(bends <= tolerance, axis=1) >= _FEWEST)
        if not len(rows):
            return found
        bends, tolerance = bends[rows], tolerance[rows]
        # A series that stands still is no line: dry days and stuck instruments do that.
        moves = np.minimum(_largest(before[rows]), _largest(after[rows])) > tolerance
        bends[~(moves & np.isfinite(bends))] = np.inf
        # Where a series bends little beside its rounding, as before it has grown, a line shows nothing.
        local = _running_mean(np.where(np.isfinite(bends), bends, 0))
        evidence = np.where(local >= _RESOLVED / 2 * tolerance, bends, np.inf)
        filled = _too_many(evidence, tolerance, dimensions=values.shape[1])
    found[rows[filled], 1:-1] = bends[filled] <= tolerance[filled]
    return found


def _running_mean(x: Floats) -> Floats:
    width = 2 * _LOCAL + 1
    sums = np.pad(x, [(0, 0), (_LOCAL + 1, _LOCAL)], mode="symmetric").cumsum(axis=1)
    return (sums[:, width:] - sums[:, :-width]) / width


def _largest(vectors: Floats) -> Floats:
    """Return the size of the largest coordinate."""
    return abs(vectors[:, 0]) if vectors.shape[1] == 1 else abs(vectors).max(axis=1)


def collinear_rows(design: Design, series: Ints, values: np.ndarray) -> Bools:
    """Return which values were filled in, of some series that share their times."""
    positions = design.positions_of(int(series[0]))
    return collinear_points(values[:, None], None if positions is None else positions[-values.shape[1] :])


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
    places = 10.0 ** np.arange(-_MOST_DECIMALS, 1)[:, None]
    errors = abs(sample - places[..., None] * np.round(sample / places[..., None])).max(axis=2)
    return np.where((errors <= rounding) & (places > 10 * rounding), places, rounding).max(axis=0)


def _too_many(bends: Floats, tolerance: Floats, dimensions: int) -> Bools:
    """Return for each row whether its bends are within the tolerance more often than chance explains.

    A bend is a point's distance from the line through its neighbours, times two. Near 0 the bends of measured
    points are evenly dense, so a band beside the line shows how many of them to expect on it.
    """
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
    by_chance = share / (1 - share) * beside
    is_unlikely = (count >= _FEWEST) & (bdtrc(count - 1, count + beside, share) < _CHANCE)
    # Quiet spells crowd the small bends too, but they also fill the band that touches the line.
    is_sharp = count >= 2 * (within(tolerance + width) - count)
    is_resolved = (rest >= _FEWEST) & (quantile_of_rest(0.5) >= _RESOLVED * tolerance)
    return (is_unlikely & (count >= _EXCESS * by_chance) & is_sharp & is_resolved)[:, 0]
