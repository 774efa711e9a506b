"""How the ranges of H and of the noise are cut into panels for interpolation."""

import math
from typing import Protocol

import numpy as np
from scipy.special import expit, logit

from fbm_jax.arrays import Array, namespace
from fbm_jax.likelihood import chebyshev

HURST_RANGE = (0.001, 0.999)
LOGIT_LIMIT = math.log(0.999 / 0.001)
MARGIN = 0.01  # panels reach this far past the limits, for finite differences taken on them

# With these, Q is interpolated to about 1e-12 in H and 1e-10 in the noise.
_LOGIT_EDGES = np.array([0.4, 1.25, 2.4, 4.2, LOGIT_LIMIT + MARGIN])
HURST_NODES = 14
_NOISE_EDGES = np.array([-MARGIN, 2, 4, 6, 8, 10.5, 13, 16, 19.5, 23])
_NOISE_NODES = 12
_HALVE_PANELS_ABOVE = (2**11, 2**20)  # Q changes like N^(2H), so longer series need narrower panels


class Axis(Protocol):
    """One direction of a `Surface`."""

    panels: int
    count: int

    def nodes(self, panel: int) -> np.ndarray:
        """Return the `count` values at which a panel is computed."""

    def locate(self, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each value's panel, and its Chebyshev polynomials there."""


class Known:
    """A parameter with a known value for each row."""

    count = 1

    def __init__(self, values: np.ndarray) -> None:
        self.values = np.unique(values) if len(values) > 1 else values
        self._panel_of_row = self.values.searchsorted(values)
        self.panels = len(self.values)

    def nodes(self, panel: int) -> np.ndarray:
        """See `Axis.nodes`."""
        return self.values[panel : panel + 1]

    def locate(self, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Axis.locate`."""
        return self._panel_of_row[rows], np.ones((len(rows), 1))


class Panels:
    """Chebyshev panels between `edges`."""

    def __init__(self, edges: np.ndarray, count: int) -> None:
        self.edges, self.count, self.panels = edges, count, len(edges) - 1
        self.centres, self.radii = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2

    def nodes(self, panel: int) -> np.ndarray:
        """See `Axis.nodes`."""
        return self.centres[panel] + self.radii[panel] * chebyshev.nodes(self.count)

    def locate(self, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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

    def nodes(self, panel: int) -> np.ndarray:
        """See `Axis.nodes`."""
        return expit(super().nodes(panel))

    def locate(self, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Axis.locate`."""
        return super().locate(rows, logit(values))


_HURST_PANELS = [HurstPanels(halvings) for halvings in range(1 + len(_HALVE_PANELS_ABOVE))]


def hurst_panels(steps: float) -> HurstPanels:
    """Return panels that are narrow enough for series of this many steps."""
    return _HURST_PANELS[sum(steps > threshold for threshold in _HALVE_PANELS_ABOVE)]


def noise_panels(finest: float) -> Panels:
    """Return panels in log(1 + ν / ν₀), where ν₀ is the `noise_floor`."""
    further = _NOISE_EDGES[-1] + 3.5 * np.arange(1, math.ceil(-2 * math.log(finest) / 3.5) + 1)
    return Panels(np.concatenate([_NOISE_EDGES, further]), _NOISE_NODES)


def noise_floor(hurst: Array, finest: Array) -> Array:
    """Return the noise ratio ν₀ at which noise starts to matter.

    T + νD is singular only where ν is below about −ν₀, with `finest` the shortest step. Noise
    shows first at the Nyquist frequency, where the spectrum of fGn is at least 1.6 (1 − H).
    """
    return 0.4 * (1 - hurst) * namespace(hurst).exp(2 * hurst * namespace(finest).log(finest))
