"""The attributes to which the CF conventions give a meaning, and the types that they must have."""

import json
import numbers
from collections.abc import Hashable, Mapping

import numpy as np

from fbm_jax.errors import warn

Attributes = Mapping[Hashable, object]

# These name other variables, which describe a variable's cells.
LINKS = (
    *("coordinates", "bounds", "climatology", "grid_mapping", "cell_measures", "formula_terms"),
    *("geometry", "node_coordinates", "node_count", "part_node_count", "interior_ring"),
)
ALL_LINKS = (*LINKS, "ancillary_variables")  # ancillary variables are data, not coordinates
# How many numbers each of these must have, or None for any number of them.
NUMBERS_WANTED = {
    "_FillValue": None,
    "missing_value": None,
    "scale_factor": 1,
    "add_offset": 1,
    "valid_min": 1,
    "valid_max": 1,
    "valid_range": 2,
}


def linked_names(key: Hashable, value: object) -> list[str]:
    """Return the variables that an attribute names. In "area: cell_area", the first word is only a role."""
    if key not in ALL_LINKS or not isinstance(value, str):
        return []
    words = value.replace(" :", ":").split()
    return [word.removesuffix(":") for word in words if key == "grid_mapping" or not word.endswith(":")]


def text_of(value: object) -> str | None:
    """Return an attribute that should be text. A number, such as the unit 1, is spelled out."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return f"{float(value):g}"
    return value if isinstance(value, str) else None


def numbers_of(name: Hashable, attrs: Attributes, key: str) -> np.ndarray | None:
    """Return the numbers in one of the attributes in `NUMBERS_WANTED`. Anything else is ignored, with a note.

    Args:
        name: What the note calls the variable.
        attrs: Its attributes.
        key: The attribute to read.
    """
    if (given := attrs.get(key)) is None:
        return None
    try:
        # Only a limit's type tells whether it is packed, so text will not do for one.
        if isinstance(given, str | bytes) and not key.startswith("valid"):
            given = _parsed(given)
        values = np.asarray(given).ravel()
        if values.dtype.kind in "iuf" and NUMBERS_WANTED[key] in (None, len(values)):
            return values
    except ValueError:
        pass
    wanted = "two numbers" if NUMBERS_WANTED[key] == 2 else "a number"
    shown = given.tolist() if isinstance(given, np.ndarray | np.generic) else given
    warn(f"The {key} of {name} was ignored, since it is {shown!r}. To apply it, store it as {wanted}.")
    return None


def _parsed(text: str | bytes) -> int | float:
    try:
        return int(text)
    except ValueError:
        return float(text)


def for_netcdf(value: object) -> object:
    """Return an attribute as it is if NetCDF has a type for it, and otherwise as JSON text."""
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode().replace("\0", r"\x00")
    plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    entries = plain if isinstance(plain, list) else [plain]
    kinds = set(map(type, entries))
    if kinds == {str}:
        return list(map(for_netcdf, entries))
    if kinds and kinds <= {int, float} and (array := np.asarray(value)).dtype.kind in "iuf":
        return plain if array.dtype == np.float16 else value
    return json.dumps(plain, default=str)
