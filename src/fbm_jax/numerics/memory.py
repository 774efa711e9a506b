"""How much memory a large array may take. Linux grants more than it has, and later kills the process."""

import contextlib
import math
import re
from pathlib import Path

# Each file, the pattern of its figure, and that figure's unit. The last two are a container's limit.
_SOURCES = (
    ("/proc/meminfo", r"MemAvailable: *(\d+)", 1024),
    ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)", 1),
)


def usable_bytes() -> float:
    """Return the least that the system reports, or infinity if it reports nothing."""
    least = math.inf
    for path, pattern, unit in _SOURCES:
        with contextlib.suppress(OSError):
            if found := re.search(pattern, Path(path).read_text()):
                least = min(least, int(found[1]) * unit)
    return least
