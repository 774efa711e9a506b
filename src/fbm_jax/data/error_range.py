"""Known errors so large beside the rest of their series that float64 cannot hold both.

A value with such an error says next to nothing, so the remedy of making it a gap costs nothing.
"""

from collections.abc import Iterator

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.data import kinds
from fbm_jax.data.design import Design
from fbm_jax.data.panel import Panel
from fbm_jax.data.sources import Refusal

# A huge error's square cancels from the likelihood, whose rounding grows with it. The first two limits
# are multiples of how much the precise values vary.
_LARGEST = 5e4  # rounding moves H by up to about 1e-4 here, and by 1e-2 at ten times this
_LARGEST_MEDIAN = 1e3  # on a path, the search for σ ends at a 2,000th of the median error
# These are multiples of the median error, whatever the values.
_WIDEST_ON_A_PATH = 1e6  # from about ten times this, the covariance can be singular to rounding
_WIDEST = 1e50  # its square leaves room for the search
_FEWEST_PRECISE = 3
_LEAST_PRECISE_SHARE = 0.1  # fewer may be a few anchors, which say little of how much the series varies


def oversized_errors(
    panel: Panel, design: Design, series: Ints, values: Floats, observed: Ints | None
) -> Iterator[Refusal]:
    """Refuse each series that has such an error.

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
        worst = _oversized(design, errors, kinds.levels(values[i, design.added :], design.kind))
        if worst is not None:
            message = (
                f"errors is {errors[worst]:g} {panel.place(int(rows[worst]), one)}, too large for float64 "
                f"beside the more precise values of {panel.name(one)}. Such a value says next to nothing, so "
                "make it a gap: mark it as missing, and any others with such errors."
            )
            yield Refusal(one, "non_finite", message)


def _oversized(design: Design, errors: Floats, levels: Floats) -> int | None:
    """Return the position of an error that is too large, if there is one."""
    largest, median = int(errors.argmax()), float(np.median(errors[errors > 0]))
    factor = design.error_factor or 1.0

    def dwarfs(error: float, size: float, limit: float) -> bool:
        """Return whether a size exceeds `limit` times the variation of the values with far smaller errors."""
        precise = levels[errors < error / limit]
        if len(precise) < max(_FEWEST_PRECISE, _LEAST_PRECISE_SHARE * len(levels)):
            return False
        steps = np.diff(precise) if design.is_path else precise
        return bool(size / limit > abs(steps - steps.mean()).mean())

    if design.is_path:
        # An estimated factor may make the median error as large as the steps.
        widest = _LARGEST if design.error_factor is None else _WIDEST_ON_A_PATH
        too_large = (
            errors[largest] / widest > median
            or dwarfs(errors[largest], factor * errors[largest], _LARGEST)
            or dwarfs(median, factor * median, _LARGEST_MEDIAN)
        )
        return largest if too_large else None
    if errors[largest] / _WIDEST > median or dwarfs(median, factor * median, _LARGEST):
        return largest
    # Increments do not share their errors, so a huge one does harm only if its value is far off too.
    distances = abs(levels - np.median(levels))
    farthest = int(np.minimum(distances, factor * errors).argmax())
    return farthest if dwarfs(errors[farthest], distances[farthest], _LARGEST) else None
