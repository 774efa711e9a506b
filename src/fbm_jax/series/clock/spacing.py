"""The step that times keep to, exactly or nearly, and their positions in such steps."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError

_FINEST_DIVISION = 12  # an exact grid's step is sought down to this fraction of the shortest interval
_SPARSEST_GRID = 1000  # steps for each observation
# Times are nearly even if this share of the intervals lies this near to a whole number of steps. The others
# are such as a year's last composite, which has 5 days of 8, or the hole before a logger starts anew.
_MOST, _NEAR = 0.9, 0.25
_SHORTEST = 0.499  # of a step
_STRETCH = 30  # single steps, over which the times may gain or lose at most one
_FEWEST_NEIGHBOURS = 0.1  # a grid on which a smaller share of the intervals is one step is suspect


class Spacing(NamedTuple):
    """Where the times of some series lie.

    Attributes:
        positions: Each series' times in steps. On a grid they are whole numbers.
        step: How long a step lasts. Off a grid it is the median interval.
        on_grid: Whether there is a grid.
        moved: The most that an interval was changed to lie on it, in the unit of the times.
    """

    positions: list[Floats]
    step: float
    on_grid: bool = True
    moved: float = 0.0

    @property
    def counts(self) -> Floats:
        """The steps from each time to the next, for one series after another."""
        return _intervals(self.positions)

    @property
    def is_too_fine(self) -> bool:
        """Whether hardly any two times are neighbours on the grid, so that its gaps may not be real."""
        counts = self.counts
        return self.on_grid and (counts == 1).sum() < _FEWEST_NEIGHBOURS * len(counts)


class NearGrid(NamedTuple):
    """Intervals as whole `counts` of a `step`, and by how many steps each is `off`."""

    counts: Floats
    step: float
    off: Floats


def spacing_of(series: Sequence[Floats], rounding: float, snap: bool | float) -> Spacing:
    """Find the step of series that must share one.

    Args:
        series: Each one's rising times, counted from its first.
        rounding: The error that their type gives the times.
        snap: Whether times that are nearly even become even, or a step to round all intervals to.
    """
    intervals = _intervals(series)
    if not len(intervals):
        return Spacing(list(series), 1.0)
    if not isinstance(snap, bool):
        if intervals.min() < _SHORTEST * snap:
            raise InputError(
                f"snap is {snap:g}, but two times lie only {intervals.min():g} apart, which is under half of "
                "that. It is the length of a step, in the unit of time."
            )
        return _snapped(series, _near_grid(intervals, snap))
    exact = _exact(series, intervals, rounding)
    counts = exact.counts
    if not snap or (exact.on_grid and (counts == 1).mean() > 0.5):
        return exact
    for near in near_grids(intervals):
        if _keep_to(intervals, near):
            return exact if exact.on_grid and (near.counts == counts).all() else _snapped(series, near)
    return exact


def _keep_to(intervals: Floats, near: NearGrid) -> bool:
    """Return whether intervals only jitter about a grid. Jitter does not add up, as a change of pace does."""
    if intervals.min() < _SHORTEST * near.step or (near.off <= _NEAR).mean() < _MOST:
        return False
    gained = np.append(0, np.cumsum(intervals[near.counts == 1] / near.step - 1))
    stretch = min(_STRETCH, len(gained) // 2)
    return bool(abs(gained[stretch:] - gained[: len(gained) - stretch]).max() <= 1)


def near_grids(intervals: Floats) -> Iterator[NearGrid]:
    """Yield the grids that positive intervals may keep to, the likelier first."""
    # Most intervals are one step long, unless over half of the steps are missing.
    for typical in (intervals, intervals[intervals < 1.5 * intervals.min()]):
        guess = float(np.median(typical))
        single = intervals[abs(intervals / guess - 1) <= 0.5]  # their mean is exact enough for long holes
        yield _near_grid(intervals, float(single.mean()) if len(single) else guess)


def _near_grid(intervals: Floats, guess: float) -> NearGrid:
    counts = np.maximum(np.round(intervals / guess), 1)
    step = float(intervals.sum() / counts.sum())
    return NearGrid(counts, step, abs(intervals / step - counts))


def _snapped(series: Sequence[Floats], near: NearGrid) -> Spacing:
    each = np.split(near.counts, np.cumsum([max(len(times) - 1, 0) for times in series])[:-1])
    positions = [np.append(0, own.cumsum())[: len(times)] for own, times in zip(each, series, strict=True)]
    return Spacing(positions, near.step, moved=float(near.off.max()) * near.step)


def _exact(series: Sequence[Floats], intervals: Floats, rounding: float) -> Spacing:
    """Return the times as they are, on the coarsest grid that holds them if there is one."""
    joined = np.concatenate(series)
    for division in range(1, _FINEST_DIVISION + 1):
        counts, step, _ = _near_grid(intervals, intervals.min() / division)
        # Times made by adding steps gather rounding as they go, which the second term allows for.
        tolerance = min(4 * rounding + 1e-10 * joined.max(), 1e-2 * step)
        # A few huge gaps do not make a grid sparse, but any times lie on one that is fine enough.
        sparse = counts.sum() > _SPARSEST_GRID * len(intervals) and np.median(counts) > _FINEST_DIVISION
        if not sparse and abs(joined - step * np.round(joined / step)).max() <= tolerance:
            return Spacing([np.round(times / step) for times in series], step)
    step = float(np.median(intervals))
    return Spacing([times / step for times in series], step, on_grid=False)


def _intervals(series: Sequence[Floats]) -> Floats:
    return np.concatenate([np.diff(times) for times in series])
