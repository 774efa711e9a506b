"""A grid of values of H and of the scale, over which likelihoods are summed.

The scale's coordinate is ½ log(s² + floor²), where s is the standard deviation of one step of the motion.
Without noise the floor is 0, and that is log s. With noise the floor is about half of it. Then s = 0 is on
the grid, and few nodes are spent on motion that is too slight to see.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.noise import NoiseRatio
from fbm_jax.kernels.parameters import Point

HURST_ENDS = (0.025, 0.975)  # the middles of the outermost of 20 equal cells
_ABOVE_FLOOR = 0.002  # the lowest node has a step of 6% of the floor


@dataclass(frozen=True)
class Nodes:
    """Every pair of a value of H and a scale. Flat arrays run over the scales fastest.

    Attributes:
        hursts: The values of H, evenly spaced. There is one if H is held.
        scales: The values of the scale's coordinate, evenly spaced.
        floor: The floor of that coordinate.
    """

    hursts: Floats
    scales: Floats
    floor: float = 0.0

    @classmethod
    def spanning(
        cls, hursts: tuple[float, float], log_sds: tuple[float, float], floor: float, counts: tuple[int, int]
    ) -> "Nodes":
        """Return so many values between two of H, and between the logs of two sizes of an observed step."""
        lowest = max(log_sds[0], math.log(floor) + _ABOVE_FLOOR) if floor else log_sds[0]
        scales = np.linspace(lowest, max(log_sds[1], lowest + 0.5), counts[1])
        return cls(np.linspace(*hursts, counts[0] if hursts[0] < hursts[1] else 1), scales, floor)

    def resized(self, counts: tuple[int, int]) -> "Nodes":
        """Return a grid with the same ends and other numbers of values."""
        hursts = np.linspace(self.hursts[0], self.hursts[-1], 1 if self.holds_hurst else counts[0])
        return replace(self, hursts=hursts, scales=np.linspace(self.scales[0], self.scales[-1], counts[1]))

    def spaced(self, cells: tuple[float, float], most: tuple[int, int]) -> "Nodes":
        """Return a grid with the same ends, whose cells are no wider than asked unless it has the `most`."""
        counts = np.clip(np.ceil(self.widths / cells) + 1, 8, most).astype(int)
        return self.resized((counts[0], counts[1]))

    def around(self, log_posterior: Floats, drop: float) -> "Nodes":
        """Return a grid of this size that just surrounds the nodes within `drop` of any row's best."""
        near = (log_posterior >= log_posterior.max(axis=1, keepdims=True) - drop).any(axis=0)
        axes = []
        for values, places in zip(
            (self.hursts, self.scales), near.reshape(self.shape).nonzero(), strict=True
        ):
            ends = values[max(places.min() - 1, 0)], values[min(places.max() + 1, len(values) - 1)]
            axes.append(np.linspace(*ends, len(values)))
        return replace(self, hursts=axes[0], scales=axes[1])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of values of H and of the scale."""
        return len(self.hursts), len(self.scales)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @property
    def holds_hurst(self) -> bool:
        """Whether H has only one value."""
        return len(self.hursts) == 1

    @property
    def widths(self) -> Floats:
        """The range of each axis."""
        return np.array([np.ptp(self.hursts), np.ptp(self.scales)])

    @property
    def cells(self) -> Floats:
        """The distance between neighbours along each axis. It counts as 1 for an H that is held."""
        return np.array(
            [np.diff(axis[:2]).item() if len(axis) > 1 else 1.0 for axis in (self.hursts, self.scales)]
        )

    @property
    def points(self) -> Floats:
        """H and the scale of each node, in two columns."""
        return np.stack(np.meshgrid(self.hursts, self.scales, indexing="ij"), axis=-1).reshape(-1, 2)

    def autocovariances(self, points: Floats, kernel: Kernel, noise: float, count: int) -> Floats:
        """Return a row of the steps' γ(0), …, γ(count − 1) at each of some points (H, scale)."""
        variance = np.exp(2 * self.log_sd(points[:, 1]))
        point = Point({"hurst": points[:, 0], NoiseRatio.name: noise**2 / variance})
        return variance[:, None] * kernel.autocovariance(count, point)

    def log_sd(self, scales: Floats) -> Floats:
        """Return log s at some values of the scale's coordinate."""
        if not self.floor:
            return scales
        above = np.maximum(scales - math.log(self.floor), _ABOVE_FLOOR)
        return math.log(self.floor) + above + np.log(-np.expm1(-2 * above)) / 2
