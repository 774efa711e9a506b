"""What the NetCDF libraries do not check for themselves: a file's length, and its compression."""

import math
from pathlib import Path
from typing import BinaryIO

import h5py

from fbm_jax.errors import InputError

# The bytes that a value takes, by the code of its type.
_WIDTHS = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
_STREAMING = 2**32 - 1  # for the number of records, if it was unknown when the header was written
_FILTER_NAMES = {4: "szip", 307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32015: "zstd"}


def lacking_filters(path: Path) -> dict[str, str]:
    """Return the variables of a NetCDF 4 file that h5py cannot decompress, each with its compression."""
    lacking = {}

    def look(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset):
            settings = item.id.get_create_plist()
            for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
                if not h5py.h5z.filter_avail(code):
                    lacking[name] = _FILTER_NAMES.get(code, f"HDF5's filter {code}")

    with h5py.File(path, "r") as file:
        file.visititems(look)
    return lacking


def check_length(path: Path) -> None:
    """Refuse a classic file that is shorter than its header says. netCDF4 would read zeros instead."""
    size = path.stat().st_size
    try:
        with path.open("rb") as file:
            needed = _Header(file).end_of_data()
    except (EOFError, LookupError, OSError, OverflowError, ValueError):
        raise InputError(f"The header of {path} is damaged or cut short. Copy the file again.") from None
    if size < needed:
        raise InputError(
            f"{path} was cut short: it has {size:,} bytes, and its header calls for {needed:,}. "
            "Copy the file again."
        )


class _Header:
    """Reads the header of CDF-1, CDF-2 or CDF-5 by the grammar in NetCDF's File Format Specifications."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        version = file.read(4)[3]
        self._count_width = 8 if version == 5 else 4
        self._offset_width = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        """Return where the last value ends."""
        if (records := self._number()) == _STREAMING:
            records = 0
        lengths = [self._dimension() for _ in self._entries()]
        self._skip_attributes()
        ends, recorded = [0], []
        for _ in self._entries():
            self._skip_name()
            shape = [lengths[self._number()] for _ in range(self._number())]
            self._skip_attributes()
            size = _WIDTHS[self._number(4)] * math.prod(filter(None, shape))
            self._number()  # that size, padded
            start = self._number(self._offset_width)
            if shape[:1] == [0]:  # the unlimited dimension, so the size is that of one record
                recorded.append((start, size))
            else:
                ends.append(start + size)
        # A record has a padded part for each variable, but a lone variable is not padded.
        stride = sum(_padded(size) if recorded[1:] else size for _, size in recorded)
        ends += [start + (records - 1) * stride + size for start, size in recorded if records]
        return max(ends)

    def _number(self, width: int | None = None) -> int:
        width = width or self._count_width
        if len(raw := self._file.read(width)) < width:
            raise EOFError
        return int.from_bytes(raw, "big")

    def _skip(self, size: int) -> None:
        self._file.seek(_padded(size), 1)

    def _entries(self) -> range:
        """Read the tag and the length with which a list starts."""
        self._skip(4)
        return range(self._number())

    def _skip_name(self) -> None:
        if not (length := self._number()):
            raise ValueError("A name is empty.")
        self._skip(length)

    def _dimension(self) -> int:
        self._skip_name()
        return self._number()

    def _skip_attributes(self) -> None:
        for _ in self._entries():
            self._skip_name()
            width = _WIDTHS[self._number(4)]
            self._skip(width * self._number())


def _padded(size: int) -> int:
    return size + -size % 4
