"""What lets one formula run on NumPy arrays and on JAX arrays.

The everyday functions run on NumPy, where a new length compiles nothing. The JAX functions
trace the same code. JAX is imported only when a JAX array turns up.
"""

from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""A NumPy array or a JAX array, traced or not."""


def namespace(array: Array) -> ModuleType:
    """Return `numpy` or `jax.numpy`, whichever `array` belongs to."""
    if isinstance(array, np.ndarray | np.generic | float | int):
        return np
    import jax.numpy as jnp

    return jnp
