"""What both kinds of worker share. A worker runs one named task and prints its result as JSON."""

import json
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any


def warm_time(work: Callable[[], Any], repeats: int = 3, calls: int = 1) -> float:
    """Return the best seconds a call over `repeats` rounds, after a call that is not timed."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        for _ in range(calls):
            work()
        times.append((time.perf_counter() - start) / calls)
    return min(times)


def resident(field: str) -> int:
    """Return a figure of this process's memory in bytes, from Linux's /proc."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return 1024 * int(line.split()[1])


def serve(tasks: Mapping[str, Any]) -> None:
    """Run the task that the command line names."""
    warnings.simplefilter("ignore")
    print(json.dumps(tasks[sys.argv[1]](*sys.argv[2:])))
