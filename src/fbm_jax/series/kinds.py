"""What `kind` and `origin` mean: the one way from values to increments, for NumPy and for JAX."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from fbm_jax.arrays import Array, namespace
from fbm_jax.errors import InputError
from fbm_jax.series import arguments

Kind: TypeAlias = Literal["path", "stationary", "increments", "prices"]
KINDS: tuple[Kind, ...] = get_args(Kind)


def checked_kind(kind: object, origin: object) -> Kind:
    """Return `kind` if it is known and goes with `origin`. The code knows "stationary" as "increments"."""
    known = arguments.choice("kind", kind, KINDS)
    if known == "stationary":
        known = "increments"
    if known == "increments" and origin is not None:
        raise InputError(f'origin is where a path starts, so it has no meaning with kind="{kind}".')
    return known


def values_spent(kind: Kind, origin: object) -> int:
    """Return how many fewer increments than values there are: 1 if the first value is the origin."""
    return int(kind != "increments" and origin is None)


def with_origin(values: Array, origin: Array | None) -> Array:
    """Put each series' origin, if there is one, before its first value."""
    return values if origin is None else namespace(values).concatenate([origin[..., None], values], axis=-1)


def levels(values: Array, kind: Kind) -> Array:
    """Return the values on the scale of the model. A price that has no logarithm gives −inf."""
    if kind != "prices":
        return values
    xp = namespace(values)
    with np.errstate(divide="ignore"):
        return xp.log(xp.maximum(values, 0))


def increments(values: Array, kind: Kind) -> Array:
    """Return, as a new array, the increments of floats that begin with their origin."""
    if kind == "increments":
        return values.copy()
    if kind == "prices" and values.dtype == np.float32:  # their logarithms would keep too few digits
        xp = namespace(values)
        earlier, later = values[..., :-1], values[..., 1:]
        return xp.where((earlier > 0) & (later > 0), xp.log1p((later - earlier) / earlier), xp.nan)
    path = levels(values, kind)
    return path[..., 1:] - path[..., :-1]
