"""Numbers that stand for a missing value: those that the user names, and those that look like it."""

from collections.abc import Sequence

import numpy as np

from fbm_jax.arrays import Array, Bools, Floats, namespace
from fbm_jax.errors import InputError

_NINES = [whole + part for whole in (99, 999, 9999, 99999, 999999, 9999999) for part in (0, 0.9, 0.99, 0.999)]
_WHOLE = [777, 888, 7777, 8888, 32767, 32768, 65535, 2**31 - 1, 2**31]
# The fill values of climate models, GRIB, netCDF and GIS rasters.
_FILLS = [1e20, 9.999e20, 1e30, 1e31, 1e32, 1e33, 9.99e33, 1e34, 1e35, 1e36, 9.96921e36, 1e38, 3.402823e38]
_USUAL = np.sort([*_NINES, 9.99, 9.999, *_WHOLE, *_FILLS, 1e99, np.finfo(float).max])
_MIDPOINTS = _USUAL[1:] / 2 + _USUAL[:-1] / 2
_ROUNDING = 2e-7  # a code may have been through float32
_HUGE = 1e19  # past this, a whole number is written to a few digits
_FAR = 4.0  # typical steps between a code and the nearest other value
_MOST_CODES = 3


def checked_codes(missing: object) -> tuple[float, ...]:
    """Return the `missing` option as floats."""
    if missing is None:
        return ()
    codes = np.ravel(np.asarray(missing))
    if codes.dtype.kind not in "iuf":
        raise InputError(f"missing must be a number or a list of numbers, not {missing!r}.")
    return tuple(codes.astype(float).tolist())


def holds(values: np.ndarray, codes: Sequence[float]) -> Bools:
    """Return where the values equal a code, as it is or as float32 or their own type rounds it."""
    return np.isin(values, as_stored(codes, values.dtype))


def as_stored(codes: Sequence[float], dtype: np.dtype) -> Floats:
    """Return the codes, and what float32 or a type of values rounds them to."""
    with np.errstate(over="ignore"):
        types = [np.float32, dtype if dtype.kind == "f" else float]
        rounded = np.concatenate([np.array(codes).astype(one) for one in types])
    # Rounding may not turn a code into another whole number, nor a finite one into an infinite one.
    exact = np.tile(codes, len(types))
    usable = np.isfinite(rounded) & ((exact != np.round(exact)) | (abs(exact) > _HUGE))
    return np.array([*codes, *rounded[usable]])


def look_usual(values: Array) -> Array:
    """Return which values are among the codes that files commonly have."""
    xp = namespace(values)
    size = abs(values)
    nearest = xp.asarray(_USUAL)[xp.asarray(_MIDPOINTS).searchsorted(size)]
    return abs(size - nearest) <= _ROUNDING * nearest


def undeclared_codes(values: Floats) -> list[float]:
    """Return the extremes of one series that are usual codes, and lie far from all its other values."""
    rest = values[np.isfinite(values)]
    codes: list[float] = []
    for _ in range(_MOST_CODES):  # one code may hide the next
        ends = np.array([rest.min(), rest.max()] if len(rest) else [])
        if not (usual := ends[look_usual(ends)].tolist()):
            break
        codes += usual
        rest = rest[~np.isin(rest, usual)]
    if len(rest) < 3 or not np.ptp(rest):
        return []
    low, high = rest.min(), rest.max()
    width = high - low  # dividing by it keeps the squares within range
    margin = _FAR * width * np.sqrt(np.mean((np.diff(rest) / width) ** 2))
    return sorted({code for code in codes if code > high + margin or code < low - margin or code < 0 <= low})


def spelled(code: float) -> str:
    """Return the shortest text that `holds` takes for this code."""
    short = f"{code:.7g}"
    return short if holds(np.array(code), [float(short)]) else repr(code).removesuffix(".0")
