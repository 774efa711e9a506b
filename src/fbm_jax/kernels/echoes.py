"""The states of an ARMA filter: those of its errors' memory, and the sums that its own past leaves.

A filter's roots may be negative or complex, so they cannot be spread over the fixed decay rates. They get
max(p, q) states of their own, which the errors' states feed. Time passes in whole steps, by a matrix A.
"""

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.arma import Arma, Moments
from fbm_jax.kernels.fading import Decay, Fading, Links
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point


class Echoes:
    """The states of a kernel with a filter, for series of up to `longest` steps.

    Attributes:
        count: How many there are.
    """

    def __init__(self, process: Arma, noisy: bool, longest: float) -> None:
        self._process, self._longest = process, longest
        self.count = 1 + process.rule(longest).distinct + max(process.orders) + noisy

    def at(self, points: Point) -> Links:
        """Return the links at a flat list of points."""
        return _FilterLinks(self._process.moments(self._longest, points), self.count)


def states_of(kernel: Kernel, longest: float, finest: float, rough: bool = False) -> Fading | Echoes:
    """Return a kernel's states. The arguments are those of `Fading`."""
    if isinstance(kernel.process, Arma):
        return Echoes(kernel.process, kernel.noise is not None, longest)
    return Fading(kernel, longest, finest, rough)


class _FilterLinks(Links):
    """A step k steps after another has the covariance c' A^(k − 1) b with it."""

    def __init__(self, moments: Moments, count: int) -> None:
        size, order = moments.ar.shape
        first = len(moments.rates)  # of the filter's own states
        own = np.arange(first, first + order)
        step = np.zeros((size, count, count))
        step[:, np.arange(first), np.arange(first)] = np.exp(-moments.rates)
        step[:, own, :first] = (moments.ar + moments.ma)[..., None]
        step[:, own, first] = moments.ar
        step[:, own[:-1], own[1:]] = 1
        read, write = np.zeros((2, size, 1, count))
        read[..., : first + 1] = 1
        write[:, 0, :first] = moments.weights * moments.gains
        with_past = np.hstack([moments.own[:, :order], moments.crossed[:, order:0:-1]])
        write[:, 0, own] = np.vecdot(moments.state_weights, with_past[:, None])
        self._noise = slice(first + order, count)
        self._powers = {0: np.broadcast_to(np.eye(count), step.shape), 1: step}
        # Row k of each holds the sum over the first k steps.
        self._reads, self._writes = (np.concatenate([0 * one, one], axis=1) for one in (read, write))

    def reads(self, lengths: Floats, distances: Floats) -> Floats:
        near, far = self._ends(lengths, distances)
        reads = self._reads[:, far] - self._reads[:, near]
        reads[..., self._noise] = (near == 0)[:, None]
        return reads

    def writes(self, lengths: Floats, distances: Floats) -> Floats:
        near, far = self._ends(lengths, distances)
        return self._writes[:, far] - self._writes[:, near]

    def decay(self, distance: float) -> Decay:
        return Decay(self._power(round(distance)))

    def _ends(self, lengths: Floats, distances: Floats) -> tuple[Ints, Ints]:
        """Return the steps to each span's two ends, after doubling the sums until they reach that far."""
        near, far = np.rint([distances, distances + lengths]).astype(int)
        while (steps := self._reads.shape[1] - 1) < far.max(initial=0):
            power = self._power(steps)
            reads, writes = self._reads, self._writes
            self._reads = np.concatenate([reads, reads[:, -1:] + reads[:, 1:] @ power], axis=1)
            self._writes = np.concatenate([writes, writes[:, -1:] + writes[:, 1:] @ power.mT], axis=1)
        return near, far

    def _power(self, steps: int) -> Floats:
        if steps not in self._powers:
            half = 1 << (steps - 1).bit_length() - 1
            power = self._power(half) @ self._power(steps - half)
            power[abs(power) < 1e-100] = 0  # subnormal numbers are slow
            self._powers[steps] = power
        return self._powers[steps]
