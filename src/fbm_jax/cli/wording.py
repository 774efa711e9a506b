"""The library's advice in the command line's words."""

import re

from fbm_jax.data.options import DEFAULTS

_VALUE = r'"[a-z]+"|True|False|\[[-+\d.e,]+\]|\["[^]]+"\]|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?'
_KEYWORD = re.compile(rf"(?<![\w'-])({'|'.join([*DEFAULTS, 'method', 'robust', 'track'])})=({_VALUE})")


def in_flags(text: str) -> str:
    """Return the text with each `name=value` of the library as a flag."""
    text = text.replace("population()", "--population")
    return _KEYWORD.sub(lambda found: _flags(found[1].replace("_", "-"), found[2]), text)


def _flags(name: str, value: str) -> str:
    if value in ("True", "False"):
        return f"--{'no-' * (value == 'False')}{name}"
    return " ".join(f"--{name} {one}" for one in value.strip("[]").replace('"', "").split(","))
