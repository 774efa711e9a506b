"""How much memory a large array may take. Linux grants more than it has, and later kills the process."""

import contextlib
import functools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

from fbm_jax.errors import TooLargeError

_Function = TypeVar("_Function", bound=Callable[..., object])

_SURELY_FITS = 2**27  # bytes

# Each file, the pattern of its figure, and that figure's unit. The last two are a container's limit.
_SOURCES = (
    ("/proc/meminfo", r"MemAvailable: *(\d+)", 1024),
    ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)", 1),
)


def check_memory(numbers: int, remedy: str) -> None:
    """Refuse work that holds so many float64 numbers at once, if there is no room for them."""
    needed = 8 * numbers
    if needed > _SURELY_FITS and needed > (usable := usable_bytes()):
        raise TooLargeError(
            f"That needs {needed / 1e9:,.1f} GB of memory, and {usable / 1e9:.1f} are free. {remedy}"
        )


def explaining_memory_errors(remedy: str) -> Callable[[_Function], _Function]:
    """Return a decorator that adds the remedy to a failed allocation that `check_memory` missed."""

    def decorate(function: Callable[..., object]) -> Callable[..., object]:
        @functools.wraps(function)
        def explained(*args: object, **kwargs: object) -> object:
            try:
                return function(*args, **kwargs)
            except TooLargeError:
                raise
            except MemoryError as error:
                raise TooLargeError(f"There is not enough memory for that. {remedy}") from error

        return explained

    return cast(Callable[[_Function], _Function], decorate)


def usable_bytes() -> float:
    """Return the least that the system reports, or infinity if it reports nothing."""
    least = math.inf
    for path, pattern, unit in _SOURCES:
        with contextlib.suppress(OSError):
            if found := re.search(pattern, Path(path).read_text()):
                least = min(least, int(found[1]) * unit)
    return least
