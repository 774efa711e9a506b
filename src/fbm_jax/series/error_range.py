"""Known errors so large beside the rest of their series that float64 cannot hold both.

A value with such an error says next to nothing, so the remedy of making it a gap costs nothing.
"""

from collections.abc import Iterator

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.series import kinds
from fbm_jax.series.design import Design
from fbm_jax.series.panel import Panel
from fbm_jax.series.sample import Refusal

# A huge error's square cancels from the likelihood, whose rounding grows with it.
# These limits are multiples of how much the precise values vary.
_LARGEST = 5e4  # rounding moves H by up to about 1e-4 here, and by 1e-2 at ten times this
_LARGEST_MEDIAN = 1e3  # on a path, the search for σ ends at a 2,000th of the median error
# These are multiples of the median error, whatever the values.
_WIDEST_ON_A_PATH = 1e6  # from about ten times this, the covariance can be singular to rounding
_WIDEST_WITH_A_FACTOR = 2e5  # an estimated factor may make the median error as large as the steps
_WIDEST_ON_INCREMENTS = 1e50  # its square leaves room for the search
_FEWEST_PRECISE = 3
_LEAST_PRECISE_SHARE = 0.1  # fewer may be a few anchors, which say little of how much the series varies


def oversized_errors(
    panel: Panel, design: Design, series: Ints, values: Floats, observed: Ints | None
) -> Iterator[Refusal]:
    """Refuse each series that has an error too large for float64 beside its more precise values.

    `values` are those in the rows `observed`, or in all. An origin is row 0.
    """
    if design.errors is None or design.error_factor == 0:
        return
    for i, one in enumerate(series.tolist()):
        rows = np.arange(values.shape[1]) if observed is None else observed[i]
        rows = rows[design.added :] - design.added
        errors = design.errors[one % len(design.errors)][rows]
        if errors.max() / _LARGEST_MEDIAN <= errors.min():
            continue
        levels = kinds.levels(values[i, design.added :], design.kind)
        find_oversized = _on_a_path if design.is_path else _on_increments
        worst = find_oversized(errors, levels, design.error_factor)
        if worst is not None:
            message = (
                f"errors is {errors[worst]:g} {panel.place(int(rows[worst]), one)}, too large for float64 "
                f"beside the more precise values of {panel.name(one)}. Such a value says next to nothing, so "
                "make it a gap: mark it as missing, and any others with such errors."
            )
            yield Refusal(one, "non_finite", message)


def _on_a_path(errors: Floats, levels: Floats, factor: float | None) -> int | None:
    """Return the position of an error that is too large, if there is one. A factor of None is estimated."""
    largest = float(errors.max())
    median = float(np.median(errors[errors > 0]))
    widest = _WIDEST_WITH_A_FACTOR if factor is None else _WIDEST_ON_A_PATH

    def dwarfs_the_steps(error: float, limit: float) -> bool:
        steps = np.diff(_precise(levels, errors, error / limit))
        return (factor or 1.0) * error / limit > _variation(steps)

    too_wide = largest / widest > median
    if too_wide or dwarfs_the_steps(largest, _LARGEST) or dwarfs_the_steps(median, _LARGEST_MEDIAN):
        return int(errors.argmax())
    return None


def _on_increments(errors: Floats, values: Floats, factor: float | None) -> int | None:
    """Return the position of an error that is too large, if there is one. A factor of None is estimated."""
    median = float(np.median(errors[errors > 0]))
    factor = factor or 1.0

    def tolerated_beside(error: float) -> float:
        return _LARGEST * _variation(_precise(values, errors, error / _LARGEST))

    too_wide = errors.max() / _WIDEST_ON_INCREMENTS > median
    if too_wide or factor * median > tolerated_beside(median):
        return int(errors.argmax())
    # Increments do not share their errors, so a huge one does harm only if its value is far off too.
    distances = abs(values - np.median(values))
    farthest = int(np.minimum(distances, factor * errors).argmax())
    return farthest if distances[farthest] > tolerated_beside(errors[farthest]) else None


def _precise(values: Floats, errors: Floats, below: float) -> Floats:
    """Return the values whose errors are below a limit, or none if they are too few to judge by."""
    precise = values[errors < below]
    enough = len(precise) >= max(_FEWEST_PRECISE, _LEAST_PRECISE_SHARE * len(values))
    return precise if enough else precise[:0]


def _variation(values: Floats) -> float:
    """Return the mean distance from the mean. With no values it is infinite, so that nothing exceeds it."""
    return float(abs(values - values.mean()).mean()) if len(values) else np.inf
