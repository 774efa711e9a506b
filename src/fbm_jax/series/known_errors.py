"""The `errors` option: each value's own standard deviation, lined up with the values."""

from collections.abc import Mapping

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.series import arguments
from fbm_jax.series.frames import dates_of, is_frame, same_dates
from fbm_jax.series.panel import Panel, as_panel


def known_errors(panel: Panel, errors: object) -> list[Floats]:
    """Return one array for all series, or one for each, in time order."""
    if np.isscalar(errors) or getattr(errors, "ndim", None) == 0:
        lengths = panel.lengths if np.ptp(panel.lengths) else panel.lengths[:1]
        return [np.full(length, arguments.real("errors", errors, 0)) for length in lengths]
    given = as_panel(errors, name="errors")
    dated = given.index is not None and dates_of(given.index) is not None
    if (
        dated
        and given.index is not None
        and panel.index is not None
        and dates_of(panel.index) is not None
        and not same_dates(panel.index, given.index)
    ):
        raise InputError("errors and y have different dates. Align them first, with errors.reindex(y.index).")
    numbers = _numbers(panel, given, is_frame(errors) or isinstance(errors, Mapping))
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


def _numbers(panel: Panel, given: Panel, named: bool) -> Ints:
    """Return the numbers of the errors' series. If they have the names of y's, they are matched by those."""
    if named and len(panel.shape) == 1 and panel.labels[0] is not None and given.labels[0] is not None:
        ours, theirs = list(panel.labels[0]), {name: i for i, name in enumerate(given.labels[0])}
        if len(theirs) == given.count and set(ours) <= set(theirs):
            return np.array([theirs[name] for name in ours])
        if ours != list(given.labels[0]) and any(theirs.get(name, i) != i for i, name in enumerate(ours)):
            raise InputError("errors and y have different names for their series, and some are out of place.")
    flat = isinstance(given.values, list) and given.count == panel.count  # a list may run over several axes
    return np.arange(given.count).reshape(panel.shape if flat else given.shape)


def typical_errors(panel: Panel, errors: list[Floats], pools: Ints) -> Floats:
    """Return for each series the median of its pool's errors, of those above 0 that belong to a value."""
    if len(errors) < panel.count:
        return np.full(panel.count, _median(errors[0]))
    units = np.empty(panel.count)
    for pool in pools:
        units[pool] = _median(np.concatenate([errors[i][~np.isnan(panel.series(i))] for i in pool]))
    return units


def _median(errors: Floats) -> float:
    usable = errors[(errors > 0) & (errors < np.inf)]
    if len(errors) and (errors == 0).all():
        raise InputError(
            "errors is 0 for every value of a series. If the values are exact, leave errors out."
        )
    return float(np.median(usable)) if len(usable) else 1.0
