"""Weights for the modes of a likelihood along H: a constant for each mode, with smooth ramps between.

`inference/twins.py` finds the weights.
"""

from typing import NamedTuple

from fbm_jax.arrays import EitherArray, namespace
from fbm_jax.kernels.parameters import HURST
from fbm_jax.likelihood.formulas import Gls, Rows


class Tilt(NamedTuple):
    """What the restricted log-likelihood gains. Each array has the shape (row, ramp). It runs on JAX too.

    Attributes:
        starts: The logit of H at which each ramp leaves the level of the mode before it.
        ends: That at which it reaches its own mode's. Ramps run away from the best mode, whose level is 0.
        rises: The difference of those two levels.
    """

    starts: EitherArray
    ends: EitherArray
    rises: EitherArray

    def applied(self, gls: Gls, rows: Rows, hurst: EitherArray) -> Gls:
        """Return the numbers of some rows at some H, with the gain in the restricted likelihood's term."""
        starts, ends, rises = (field[rows] for field in self)
        along = namespace(hurst).clip((HURST.transform(hurst)[..., None] - starts) / (ends - starts), 0, 1)
        gain = (rises * along**3 * (10 - 15 * along + 6 * along**2)).sum(axis=-1)
        return gls._replace(design_log_det=gls.design_log_det - 2 * gain)
