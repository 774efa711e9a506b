"""From the size of one step, in which states are searched for, to σ in the user's units."""

import math
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.kernels.kernel import Process
from fbm_jax.kernels.parameters import Point


class StepUnits(NamedTuple):
    """A process, the `length` of 1 in the data's own unit, and how long a `step` lasts."""

    process: Process
    length: float
    step: float

    def to_sigma(self, hurst: Floats) -> Floats:
        """Return what takes the log of a step's standard deviation to log σ, at each H."""
        return math.log(self.length) - np.log(self.process.step_sd(self.step, Point(hurst=hurst)))
