"""How the ranges of H and of the noise ratio ν are cut into panels for interpolation."""

import math
from typing import Protocol

import numpy as np
from scipy.special import expit, logit

from fbm_jax.arrays import Floats, Ints
from fbm_jax.numerics import chebyshev

HURST_RANGE = (0.001, 0.999)
LOGIT_LIMIT = math.log(0.999 / 0.001)
MARGIN = 0.01  # panels reach this far past the limits, for finite differences taken on them

# With these, Q is interpolated to about 1e-12 in H and 1e-10 in ν.
_LOGIT_EDGES = np.array([0.4, 1.25, 2.4, 4.2, LOGIT_LIMIT + MARGIN])
HURST_NODES = 14
_RATIO_EDGES = np.array([-MARGIN, 2, 4, 6, 8, 10.5, 13, 16, 19.5, 23])
_FAR_WIDTH = 3.5
_RATIO_NODES = 12
_HALVE_PANELS_ABOVE = (2**11, 2**20)  # Q changes like N^(2H), so longer series need narrower panels
_DISTINCT_HELD_VALUES = 32  # with more values of H than this, shared panels cost less


class Axis(Protocol):
    """One direction of a `Surface`."""

    panels: int
    count: int

    def nodes(self, panel: int) -> Floats:
        """Return the `count` values at which a panel is computed."""

    def locate(self, rows: Ints, values: Floats) -> tuple[Ints, Floats]:
        """Return each value's panel, and its Chebyshev polynomials there."""


class Held:
    """A parameter that is held at a known value for each row."""

    count = 1

    def __init__(self, values: Floats) -> None:
        self.values = np.unique(values) if len(values) > 1 else values
        self._panel_of_row = self.values.searchsorted(values)
        self.panels = len(self.values)

    def nodes(self, panel: int) -> Floats:
        """See `Axis.nodes`."""
        return self.values[panel : panel + 1]

    def locate(self, rows: Ints, values: Floats) -> tuple[Ints, Floats]:
        """See `Axis.locate`."""
        return self._panel_of_row[rows], np.ones((len(rows), 1))


class Panels:
    """Chebyshev panels between `edges`."""

    def __init__(self, edges: Floats, count: int) -> None:
        self.edges, self.count, self.panels = edges, count, len(edges) - 1
        self.centres, self.radii = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2

    def nodes(self, panel: int) -> Floats:
        """See `Axis.nodes`."""
        return self.centres[panel] + self.radii[panel] * chebyshev.nodes(self.count)

    def locate(self, rows: Ints, values: Floats) -> tuple[Ints, Floats]:
        """See `Axis.locate`."""
        panel = self.edges[1:-1].searchsorted(values)
        return panel, chebyshev.basis((values - self.centres[panel]) / self.radii[panel], self.count)


class HurstPanels(Panels):
    """Panels in logit H, which moves the singularities at 0 and 1 out of reach."""

    def __init__(self, halvings: int) -> None:
        edges = np.concatenate([-_LOGIT_EDGES[::-1], _LOGIT_EDGES])
        for _ in range(halvings):
            edges = np.sort(np.concatenate([edges, (edges[1:] + edges[:-1]) / 2]))
        super().__init__(edges, HURST_NODES)

    def nodes(self, panel: int) -> Floats:
        """See `Axis.nodes`."""
        return expit(super().nodes(panel))

    def locate(self, rows: Ints, values: Floats) -> tuple[Ints, Floats]:
        """See `Axis.locate`."""
        return super().locate(rows, logit(values))


_HURST_PANELS = [HurstPanels(halvings) for halvings in range(1 + len(_HALVE_PANELS_ABOVE))]


def axis_for_hurst(steps: float, held: Floats | None) -> Axis:
    """Return panels that are narrow enough for series of this many steps, or the `held` values of H."""
    if held is not None:
        axis = Held(held)
        within_panels = HURST_RANGE[0] <= axis.values[0] and axis.values[-1] <= HURST_RANGE[1]
        if axis.panels <= _DISTINCT_HELD_VALUES or not within_panels:
            return axis
    return _HURST_PANELS[sum(steps > threshold for threshold in _HALVE_PANELS_ABOVE)]


def ratio_panels(depth: float) -> Panels:
    """Return panels in log(1 + ν / ν₀), which reach further by the `Surface.depth` of ν₀."""
    further = _RATIO_EDGES[-1] + _FAR_WIDTH * np.arange(1, math.ceil(depth / _FAR_WIDTH) + 1)
    return Panels(np.concatenate([_RATIO_EDGES, further]), _RATIO_NODES)
