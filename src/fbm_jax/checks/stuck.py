"""Runs of equal values, in which an instrument was stuck or a hole was filled with one number."""

import numpy as np

from fbm_jax.arrays import Bools, Floats

_SHORTEST_RUN = 6
_RUN_CHANCE = 1e-6


def may_be_stuck(values: np.ndarray) -> Bools:
    """Return which rows have a run of equal values that is long enough for `stuck_rows` to weigh."""
    runs = values[:, 1:] == values[:, :-1]
    for _ in range(_SHORTEST_RUN - 2):
        runs = runs[:, 1:] & runs[:, :-1]
    return runs.any(axis=1)


def stuck_rows(values: Floats) -> range:
    """Return the longest run of equal values, unless the ties elsewhere make one so long likely."""
    ties = values[1:] == values[:-1]
    starts, stops = np.flatnonzero(np.diff(ties, prepend=False, append=False)).reshape(-1, 2).T
    if not len(starts):
        return range(0)
    longest = int((stops - starts).argmax())
    length = int(stops[longest] - starts[longest])
    going_on = (ties.sum() - length - len(starts) + 2) / (ties.sum() - length + 2)  # that a tie follows one
    rate = max((ties.sum() - length + 1) / (len(ties) - length + 2), going_on if len(starts) > 5 else 0)
    stuck = length + 1 >= _SHORTEST_RUN and len(ties) * rate**length < _RUN_CHANCE
    return range(starts[longest], stops[longest] + 1) if stuck else range(0)
