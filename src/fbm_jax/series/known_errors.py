"""The `errors` option: each value's own standard deviation, lined up with the values."""

from collections.abc import Mapping, Sequence

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.series import arguments
from fbm_jax.series.frames import dates_of, is_frame
from fbm_jax.series.matching import by_row, check_same_dates
from fbm_jax.series.panel import Panel, as_panel


def known_errors(panel: Panel, errors: object) -> list[Floats]:
    """Return the `errors` option as one array for all series, or one for each, in time order."""
    errors = by_row("errors", errors, panel)
    if np.isscalar(errors) or getattr(errors, "ndim", None) == 0:
        lengths = panel.lengths if np.ptp(panel.lengths) else panel.lengths[:1]
        return [np.full(length, arguments.real("errors", errors, 0)) for length in lengths]
    given = as_panel(errors, name="errors")
    dated = False
    if given.index is not None and dates_of(given.index) is not None:
        check_same_dates("errors", given.index, panel)
        dated = True
    numbers = _series_numbers(panel, given, named=is_frame(errors) or isinstance(errors, Mapping))
    try:
        which = np.broadcast_to(numbers, panel.shape).ravel()
    except ValueError:
        raise InputError(
            f"errors holds series in the shape {given.shape}, but y's have the shape {panel.shape}."
        ) from None
    if (unequal := given.lengths[which] != panel.lengths).any():
        i = int(unequal.argmax())
        raise InputError(
            f"errors has {given.lengths[which[i]]} entries, but {panel.name(i)} has {panel.lengths[i]} "
            "values."
        )
    # Errors without dates of their own come in the order in which y was given.
    turned = [
        i in panel.backwards and not dated and j not in given.backwards for i, j in enumerate(which.tolist())
    ]
    count = 1 if given.count == 1 and len(set(turned)) == 1 else panel.count
    return [given.series(which[i]).astype(float)[:: -1 if turned[i] else 1] for i in range(count)]


def _series_numbers(panel: Panel, given: Panel, named: bool) -> Ints:
    """Return which of the `given` errors go with each series: by name if they can, or by position."""
    if named and len(panel.shape) == 1 and panel.labels[0] is not None and given.labels[0] is not None:
        ours = list(panel.labels[0])
        theirs = {name: i for i, name in enumerate(given.labels[0])}
        if len(theirs) == given.count and set(ours) <= set(theirs):
            return np.array([theirs[name] for name in ours])
        if ours != list(given.labels[0]) and any(theirs.get(name, i) != i for i, name in enumerate(ours)):
            raise InputError("errors and y have different names for their series, and some are out of place.")
    flat = isinstance(given.values, list) and given.count == panel.count  # a list may run over several axes
    return np.arange(given.count).reshape(panel.shape if flat else given.shape)


def typical_errors(panel: Panel, errors: Sequence[Floats], pools: Ints) -> Floats:
    """Return for each series the median of its pool's errors, of those above 0 that belong to a value."""
    if len(errors) < panel.count:
        return np.full(panel.count, _median(errors[0]))
    units = np.empty(panel.count)
    for pool in pools:
        units[pool] = _median(np.concatenate([errors[i][~np.isnan(panel.series(i))] for i in pool]))
    return units


def _median(errors: Floats) -> float:
    """Return the median of the errors that are positive and finite, or 1 if there are none."""
    usable = errors[(errors > 0) & (errors < np.inf)]
    if len(errors) and (errors == 0).all():
        raise InputError(
            "errors is 0 for every value of a series. If the values are exact, leave errors out."
        )
    return float(np.median(usable)) if len(usable) else 1.0
