"""Settings that belong to the whole process, changed only while some thread needs that."""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


def shared(change: Callable[[], AbstractContextManager[None]]) -> Callable[[], AbstractContextManager[None]]:
    """Make the first of several overlapping users enter a context, and the last leave it."""
    lock = threading.Lock()
    restore = ExitStack()
    users = 0

    @functools.wraps(change)
    @contextmanager
    def use() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                restore.enter_context(change())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    restore.close()

    return use
