"""The exact restricted likelihood of each of many series, on a grid of H and the scale."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.population.curves import Curves, NoisyGrid
from fbm_jax.states.nodes import HURST_ENDS, Nodes

_VALUES_AT_ONCE = 2**18
_BELOW, _ABOVE = 1.5, 1.5  # how far log s may lie from the log of the root mean square step
_SURVEY = (39, 64)
_SUPPORT = 8.0  # in log-likelihood below a member's peak

Slope = Callable[[Floats], Floats]
"""Takes weights by (member, node), and sums each member's derivatives in the noise's variance under them."""


@dataclass(frozen=True)
class Surfaces:
    """Some members' likelihoods. `unit` is the length of the curves' own unit, in that of nodes and noise."""

    curves: Curves
    unit: float = 1.0

    def __len__(self) -> int:
        return len(self.curves.contrasts)

    def take(self, members: Ints | slice) -> "Surfaces":
        """Return some of the members."""
        return replace(self, curves=self.curves.take(members))

    @property
    def log_steps(self) -> Floats:
        """The log of the root mean square step of each member that has any contrast."""
        return self.curves.log_scales[self.curves.contrasts > 0] + math.log(self.unit)

    def on(self, nodes: Nodes, noise_variance: float) -> Iterator[tuple[slice, Floats, Slope]]:
        """Yield some members at a time, with log-likelihoods by (member, node), each up to a constant."""
        log_sd = np.broadcast_to(nodes.log_sd(nodes.scales) - math.log(self.unit), nodes.shape)
        shared = None
        if self.curves.noisy:
            shared = NoisyGrid.at(self.curves.table, nodes.hursts, log_sd, noise_variance / self.unit**2)
        for some in pieces(len(self), _VALUES_AT_ONCE / nodes.size):
            curves = self.curves.take(some)
            if shared is None:
                values = curves.without_noise(nodes.hursts, log_sd)
                yield some, values.swapaxes(0, 1).reshape(-1, nodes.size), lambda weights: 0 * weights[:, 0]
                continue
            values, derivative = shared.log_likelihood(curves, nodes.hursts)

            def slope(weights: Floats, derivative: Slope = derivative) -> Floats:
                return derivative(weights.reshape(-1, *nodes.shape).swapaxes(0, 1)) / self.unit**2

            yield some, values.swapaxes(0, 1).reshape(-1, nodes.size), slope

    def values(self, nodes: Nodes, noise_variance: float) -> Floats:
        """Return the log-likelihoods of all members by (member, node)."""
        return np.concatenate([values for _, values, _ in self.on(nodes, noise_variance)])

    def support(self, hurst: float | None, noise: float | None) -> Nodes:
        """Return a grid over all that the members make plausible. `hurst` and `noise` are None if unknown."""
        least, low, most = np.quantile(self.log_steps, [0, 0.05, 1])
        # Steps that are all noise have a root mean square of 1.4 times that.
        floor = math.exp(low) / 3 if noise is None else noise / 2
        lowest = least - _BELOW - 2 * self.curves.noisy
        hursts = HURST_ENDS if hurst is None else (hurst, hurst)
        nodes = Nodes.spanning(hursts, (lowest, most + _ABOVE), floor, _SURVEY)
        if noise is None:
            return nodes
        telling = self.take(np.flatnonzero(self.curves.contrasts > 0))
        found = [nodes.around(values, _SUPPORT) for _, values, _ in telling.on(nodes, noise**2)]
        scales = np.concatenate([one.scales for one in found])
        return replace(nodes, scales=np.linspace(scales.min(), scales.max(), len(nodes.scales)))
