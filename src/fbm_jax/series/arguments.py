"""Checks of the arguments that are not data."""

import math
import numbers
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError

Option = TypeVar("Option", bound=str)
MAX_LENGTH = 50_000_000  # fitting a series takes up to 12 times its size: 5 GB at this length


def choice(name: str, value: object, options: Sequence[Option]) -> Option:
    """Return `value` if it is one of the options."""
    for option in options:
        if isinstance(value, str) and value == option:
            return option
    raise InputError(f"{name} is {value!r}, but it must be one of {', '.join(map(repr, options))}.")


def flag(name: str, value: object) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return `value` if it is an integer within the limits."""
    if isinstance(value, bool) or not isinstance(value, int | numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise InputError(f"{name} is {value}, but it must be at least {least}.")
    if int(value) > most:
        raise InputError(f"{name} is {value:,}, but it can be at most {most:,}.")
    return int(value)


def reals(name: str, value: object, lower: float = -math.inf, upper: float = math.inf) -> Floats:
    """Return `value` as an array of floats strictly between the limits."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them in.")
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a real number, not {value!r}.")
    array = array.astype(float)
    outside = ~((array > lower) & (array < upper))
    if outside.any():
        place = np.argwhere(outside)[0]
        where = f"[{', '.join(map(str, place))}]" if array.ndim else ""
        if upper < math.inf:
            rule = f"strictly between {lower:g} and {upper:g}"
        else:
            rule = "finite" if lower == -math.inf else f"finite and above {lower:g}"
        raise InputError(f"{name}{where} is {array[tuple(place)]}, but it must be {rule}.")
    return array


def real(name: str, value: object, lower: float = -math.inf, upper: float = math.inf) -> float:
    """Return `value` as one float strictly between the limits."""
    if type(value) is float and lower < value < upper:
        return value
    array = reals(name, value, lower, upper)
    if array.ndim:
        raise InputError(f"{name} must be one number, but it has the shape {array.shape}.")
    return float(array)


def entropy(seed: int | np.random.Generator | None) -> list[int]:
    """Return the numbers from which the random streams of a `seed` are made."""
    try:
        return np.random.default_rng(seed).integers(2**63, size=4).tolist()
    except (TypeError, ValueError):
        raise InputError(f"seed must be a non-negative integer or a NumPy generator, not {seed!r}.") from None


def exposure(value: object) -> float:
    """Return `value` if it is a share of a step."""
    share = real("exposure", value)
    if not 0 <= share <= 1:
        raise InputError(
            f"exposure is {share:g}, but it is a share of a step, from 0 to 1. Divide the exposure time by "
            "the time between values."
        )
    return share


def one_each(name: str, array: Floats, shape: tuple[int, ...]) -> Floats:
    """Return a flat array with one entry for each member of a batch."""
    try:
        return np.broadcast_to(array, shape).ravel()
    except ValueError:
        raise InputError(
            f"{name} has the shape {array.shape}, but the batch has the shape {shape}. "
            "Give one number, or one for each."
        ) from None


def pool_axes(pool: object, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the axes of a batch that `pool` stands for, in order."""
    if pool is None:
        return ()
    if not shape:
        raise InputError("pool joins several series, but y is a single series.")
    axes = set()
    for axis in pool if isinstance(pool, tuple) else (pool,):
        whole = isinstance(axis, int | np.integer) and not isinstance(axis, bool)
        if not (whole and -len(shape) <= axis < len(shape)):
            raise InputError(
                f"pool is {axis!r}, but it must be an axis of the batch, whose shape is {shape}. Try pool=0."
            )
        axes.add(int(axis) % len(shape))
    return tuple(sorted(axes))
