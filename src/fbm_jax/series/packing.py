"""Numbers as NetCDF stores them: packed, signed in place of unsigned, and with marks for gaps."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools
from fbm_jax.series.attributes import Attributes, numbers_of

PACKING_KEYS = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
# What NetCDF puts in the places that were never written, for each type but bytes.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}


class Limit(NamedTuple):
    """One end of the valid range, and whether it applies to the values after they are scaled."""

    value: float
    is_upper: bool
    is_scaled: bool


@dataclass(frozen=True, kw_only=True)
class Packing:
    """How stored numbers become values.

    Attributes:
        meant: The type that the stored bits stand for. With `_Unsigned` it differs from their own.
        dtype: The type of the values.
        marks: The numbers of the meant type that stand for a gap.
        limits: Numbers beyond these are gaps too.
        scale: The factor on the stored numbers.
        offset: What is then added.
    """

    meant: np.dtype
    dtype: np.dtype
    marks: tuple[float, ...] = ()
    limits: tuple[Limit, ...] = ()
    scale: float = 1
    offset: float = 0

    def unpack(self, stored: np.ndarray) -> np.ndarray:
        """Return the values, with NaN for the gaps."""
        numbers = stored.astype(self.meant, copy=False)
        values = numbers.astype(self.dtype)
        with np.errstate(over="ignore"):  # a mark may be the largest number of its type
            if (self.scale, self.offset) != (1, 0):
                values *= self.scale
                values += self.offset
            values[self._gaps(numbers, values)] = np.nan
        return values

    def _gaps(self, numbers: np.ndarray, values: np.ndarray) -> Bools:
        gaps = np.zeros(numbers.shape, dtype=bool)
        for mark in self.marks:
            gaps |= numbers == mark
        for limit in self.limits:
            compared = values if limit.is_scaled else numbers
            gaps |= compared > limit.value if limit.is_upper else compared < limit.value
        return gaps


def packing_of(name: Hashable, stored: np.dtype, attrs: Attributes, all_gaps: bool) -> Packing:
    """Read a variable's packing from its attributes.

    Args:
        name: What notes call the variable.
        stored: The type of its numbers.
        attrs: Its attributes.
        all_gaps: Whether the default fill and the valid range mark gaps too, as they do in netCDF4-python.
    """
    sign = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower(), stored.kind)
    meant = np.dtype(f"{sign if stored.kind in 'iu' else stored.kind}{stored.itemsize}")
    fills, missing = numbers_of(name, attrs, "_FillValue"), numbers_of(name, attrs, "missing_value")
    scale, offset = numbers_of(name, attrs, "scale_factor"), numbers_of(name, attrs, "add_offset")
    if all_gaps and fills is None and stored.str[1:] in _DEFAULT_FILLS:
        fills = np.array([_DEFAULT_FILLS[stored.str[1:]]], stored)
    marks = []
    for given in (fills, missing):
        if given is not None:
            marks += _as_meant(given, stored, meant)
    factors = [factor for factor in (scale, offset) if factor is not None]
    limits = []
    for given, sides in _given_limits(name, attrs) if all_gaps else ():
        # The conventions give limits as they are stored, but many packed files have them as floats.
        is_scaled = bool(factors) and stored.kind in "iu" and given.dtype.kind == "f"
        ends = given.tolist() if is_scaled else _as_meant(given, stored, meant)
        limits += [Limit(end, is_upper, is_scaled) for end, is_upper in zip(ends, sides, strict=True)]
    return Packing(
        meant=meant,
        dtype=np.result_type(np.float32, meant, *factors),
        marks=tuple(marks),
        limits=tuple(limits),
        scale=1 if scale is None else scale.item(),
        offset=0 if offset is None else offset.item(),
    )


def _given_limits(name: Hashable, attrs: Attributes) -> list[tuple[np.ndarray, list[bool]]]:
    """Return the attributes that bound the valid range, and for each of their numbers if it is the upper."""
    if (both := numbers_of(name, attrs, "valid_range")) is not None:
        return [(both, [False, True])]
    ends = {key: numbers_of(name, attrs, key) for key in ("valid_min", "valid_max")}
    return [(end, [key == "valid_max"]) for key, end in ends.items() if end is not None]


def _as_meant(given: np.ndarray, stored: np.dtype, meant: np.dtype) -> list[float]:
    """Return an attribute's numbers. If the stored type can hold them, they are read as its values are.

    They come as Python's numbers, which NumPy compares in an array's own precision.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        as_stored = given.astype(stored)
    return (as_stored.astype(meant) if as_stored.tolist() == given.tolist() else given).tolist()
