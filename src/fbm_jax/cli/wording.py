"""The library's advice in the command line's words."""

import re
import shlex

from fbm_jax.data.options import DEFAULTS

_VALUE = r'"[^"]+"|True|False|\[[-+\d.e,]+\]|\["[^]]+"\]|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?'
_KEYWORD = re.compile(
    rf"(?<![\w'-])({'|'.join([*DEFAULTS, 'method', 'robust', 'track', 'by', 'header'])})=({_VALUE})"
)


def in_flags(text: str) -> str:
    """Return the text with each `name=value` of the library as a flag."""
    text = text.replace("population()", "--population")
    return _KEYWORD.sub(lambda found: _flags(found[1].replace("_", "-"), found[2]), text)


def _flags(name: str, value: str) -> str:
    if value in ("True", "False"):
        return f"--{'no-' * (value == 'False')}{name}"
    values = re.findall(r'"([^"]*)"', value) or value.strip("[]").split(",")
    return " ".join(f"--{name} {shlex.quote(one)}" for one in values)
