"""A file's bytes, unpacked and within the size limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO

from fbm_jax.errors import InputError

MAX_BYTES = 256 * 2**20
READABLE = "The readable formats are CSV, TSV, plain text, .npy, Parquet and .xlsx, as they are or packed."
_PIECE = 2**22
_MOST_LAYERS = 3  # of packing; an archive can hold itself
_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"BZh\d1AY": bz2.open,
}
_NETCDF = rb"CDF[\x01\x02\x05]|\x89HDF"
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or an encrypted one",
    rb"PK\x03\x04.{26}mimetype": "an OpenDocument file",
    rb"MATLAB \d": "a MATLAB file",
    _NETCDF: "a netCDF or HDF5 file",
    rb"ARROW1": "a Feather file",
    rb"SQLite format": "a SQLite database",
    rb"\x80[\x02-\x05]": "a pickle",
    rb"RD[XA]\d\n|X\n\0\0": "an R data file",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0": "a Stata file",
    rb"\$FL[23]": "an SPSS file",
    rb"(\xef\xbb\xbf)?\s*<.*?(?<=<)(TrackMate|Tracks nTracks)\b": "TrackMate's XML",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*": "an image",
    rb"\(\xb5/\xfd|7z\xbc\xaf|Rar!|.{257}ustar": "a Zstandard, 7z, RAR or tar archive",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"[^"]*"\s*:|\[\s*(\{|\[|-?\d[\d.e+-]*\s*,))': "JSON",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "XML or a web page",
}
_ADVICE = {
    "a Stata file": "In Stata, export delimited writes it as CSV.",
    "an SPSS file": "In SPSS, export it as CSV.",
    "TrackMate's XML": "In TrackMate, open the table of Tracks, choose its Spots, and export those to CSV.",
    "a netCDF or HDF5 file": "For a grid, use fbm-jax grid or fit_dataset.",
}


def check_size(size: int, verb: str = "unpacks to") -> None:
    """Refuse a file of more than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise InputError(
            f"The file {verb} more than the limit of {MAX_BYTES >> 20} MiB. Split it, or save the values as "
            '.npy and pass numpy.load(path, mmap_mode="r") to fit.'
        )


def is_netcdf(path: str) -> bool:
    """Return whether a path is a NetCDF file's. A pipe is not looked into, since that would empty it."""
    file = Path(path).expanduser()
    try:
        if not file.is_file():
            return False
        with file.open("rb") as opened:
            return bool(re.match(_NETCDF, opened.read(4)))
    except OSError:
        return False


def read_bytes(path: str | os.PathLike[str], member: str | None) -> bytes:
    """Return a file's unpacked content, or that of an archive's `member`. Only a workbook stays zipped."""
    try:
        if path == "-":
            raw = _read_all(sys.stdin.buffer, "has")
        else:
            with Path(path).expanduser().open("rb") as file:
                check_size(size := os.fstat(file.fileno()).st_size, "has")
                raw = file.read(size) if size else _read_all(file, "has")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    for _ in range(_MOST_LAYERS):
        for start, name in _UNSUPPORTED.items():
            if re.match(start, raw[:512], re.S):
                raise InputError(f"The file is {name}, which is not supported. {_ADVICE.get(name, READABLE)}")
        try:
            if (inner := _unpacked(raw, member)) is None:
                return raw
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise InputError(f"The file is not text, but a damaged archive or workbook: {error}") from None
        raw = inner
    raise InputError("The file is an archive of archives. Unpack it first.")


def _read_all(stream: IO[bytes] | io.BufferedIOBase, verb: str = "unpacks to") -> bytes:
    content = io.BytesIO()
    while content.write(stream.read(_PIECE)):
        check_size(content.tell(), verb)
    return content.getvalue()


def _unpacked(raw: bytes, member: str | None) -> bytes | None:
    """Return what one layer of packing holds, or None if there is none."""
    for start, opened in _DECOMPRESSORS.items():
        if re.match(start, raw):
            return _read_all(opened(io.BytesIO(raw)))
    if not raw.startswith(b"PK\x03\x04"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if "[Content_Types].xml" in archive.namelist():
        if "xl/workbook.bin" in archive.namelist():
            raise InputError(f"The file is an .xlsb workbook, which is not supported. {READABLE}")
        check_size(sum(part.file_size for part in archive.infolist()))  # zipfile enforces these sizes
        return None
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    if len(names) != 1 and member not in names:
        raise InputError(f"Choose a file of the archive with sheet (--sheet): {', '.join(names[:30])}.")
    part = archive.getinfo(member if member in names else names[0])
    check_size(part.file_size)
    return _read_all(archive.open(part))
