"""What lets a kernel's formulas, whose constants are NumPy's, run on JAX's arrays in their own precision."""

import numpy as np

from fbm_jax.arrays import EitherArray, namespace


def like(array: EitherArray, constant: EitherArray) -> EitherArray:
    """Return a constant in the dtype of a JAX `array`, which it would otherwise promote to float64."""
    xp = namespace(array)
    return constant if xp is np else xp.asarray(constant, array.dtype)


def product(array: EitherArray, constant: EitherArray) -> EitherArray:
    """Return `array @ constant`. A GPU is told not to round it to 10 bits."""
    xp = namespace(array)
    return array @ constant if xp is np else xp.matmul(array, like(array, constant), precision="highest")
