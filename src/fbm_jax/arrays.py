"""The array types, and what lets one formula run on NumPy arrays and on JAX arrays.

The everyday functions run on NumPy, where a new length compiles nothing. The JAX functions
trace the same code. JAX is imported only when a JAX array turns up.
"""

from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import jax

Floats: TypeAlias = NDArray[np.floating]
Complexes: TypeAlias = NDArray[np.complexfloating]
Ints: TypeAlias = NDArray[np.integer]
Bools: TypeAlias = NDArray[np.bool_]

Values: TypeAlias = Floats | np.floating
"""What a result holds: a scalar for one series, and otherwise an array of the batch's shape."""

ByRow: TypeAlias = Floats | list[Floats]
"""A value for each row: an array with time last, or a flat list if the series differ in length."""

EitherArray: TypeAlias = Any
"""A NumPy array or a JAX array, in a record that both use. A union would fail every operation on it."""

Array = TypeVar("Array", np.ndarray, "jax.Array")
"""Either, in a function that returns the kind that it was given."""


_ON_HOST = (np.ndarray, np.generic, float, int)


def namespace(array: object) -> ModuleType:
    """Return `numpy` or `jax.numpy`, whichever `array` belongs to."""
    if isinstance(array, _ON_HOST):
        return np
    import jax.numpy as jnp

    return jnp


def special_functions(array: object) -> ModuleType:
    """Return `scipy.special` or `jax.scipy.special`, whichever suits `array`."""
    return import_module("scipy.special" if namespace(array) is np else "jax.scipy.special")


def total_bytes(arrays: Iterable[np.ndarray]) -> int:
    """Return the memory that some arrays take together."""
    return sum(array.nbytes for array in arrays)


def pieces(count: int, size: float) -> list[slice]:
    """Cut a range into nearly equal pieces of at most `size` items, or else of one."""
    number = -(-count // max(1, int(size)))
    return [slice(count * i // number, count * (i + 1) // number) for i in range(number)]
