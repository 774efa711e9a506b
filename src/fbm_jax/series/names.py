"""Names for columns and variables. One changes only if it is taken or cannot be stored."""

import re
from collections.abc import Container, Hashable, Iterable, Sequence

_MOST_BYTES = 255  # in a name in NetCDF, and in that of the folder which Zarr makes for a variable
# Path separators, control characters and half characters; a last space; a first sign that NetCDF refuses.
_UNSTORABLE = re.compile(r"[/\\\x00-\x1f\x7f\ud800-\udfff]| \Z|\A(?![A-Za-z0-9_])[\x00-\x7f]")


def unused(name: str, taken: Container[Hashable]) -> str:
    """Return the name, with a number after it if it is taken."""
    found = name
    number = 1
    while found in taken:
        number += 1
        found = f"{name}_{number}"
    return found


def estimate_names(labels: Sequence[str], suffixes: Iterable[str]) -> list[str]:
    """Return the columns for some coefficients' estimates, in a table that has each label with each suffix.

    Beside the limits of beta_temp, the estimate of beta_temp_lower is called beta_temp_lower_estimate.
    """
    statistics = {label + suffix for suffix in suffixes for label in labels}
    taken = statistics | set(labels)
    return [unused(f"{label}_estimate", taken) if label in statistics else label for label in labels]


def storable_names(
    names: Iterable[Hashable], reserved: Sequence[str] = ("zarr.json",)
) -> dict[Hashable, str]:
    """Return a replacement for each name that NetCDF or Zarr cannot store. It differs from all others."""
    given = list(dict.fromkeys(names))
    taken = {*given, *reserved}
    renamed = {}
    for name in given:
        mended = _UNSTORABLE.sub("_", str(name)) or "_"
        too_long = len(mended.encode()) > _MOST_BYTES
        if mended != name or too_long or name in reserved:
            renamed[name] = unused(_shortened(mended), taken)
            taken.add(renamed[name])
    return renamed


def _shortened(name: str) -> str:
    """Keep a long name's start, its end that tells the statistic, and room for a number."""
    raw = name.encode()
    start, end = 200, 40  # bytes
    return name if len(raw) <= start + end else (raw[:start] + b"_" + raw[-end:]).decode(errors="ignore")
