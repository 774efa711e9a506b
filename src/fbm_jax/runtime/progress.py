"""A progress bar that shows only on a terminal, and only once the work has proved slow."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fbm_jax.numerics import passes
from fbm_jax.runtime.threads import IS_TASK

_PATIENCE = 0.7  # seconds before the bar appears
_REFRESH = 0.1


def on_terminal() -> bool:
    """Return whether someone is watching standard error."""
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[..., None]]:
    """Yield a function to call with how many more of `total` pieces of work are done, by default one."""
    if IS_TASK.get() or not on_terminal():
        yield lambda pieces=1: None
        return
    bar = _Bar(description, total)
    bar.start()
    try:
        with passes.listening(bar.hear):
            yield bar.advance
    finally:
        bar.finished.set()
        bar.join()


class _Bar(threading.Thread):
    """Draws what the working thread tells it. Until a piece is done, it follows the passes of a search."""

    def __init__(self, description: str, total: int) -> None:
        super().__init__(daemon=True)
        self._description = description
        self._total = total
        self._began = time.monotonic()
        self._done, self._passes, self._share = 0, 0, 1.0
        self.finished = threading.Event()

    def advance(self, pieces: int = 1) -> None:
        self._done += pieces

    def hear(self, share: float) -> None:
        self._passes += self._share == 1
        self._share = share

    def run(self) -> None:
        if self.finished.wait(_PATIENCE):
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn

        columns = "{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[seconds]:.0f} s"
        with Progress(
            *columns, console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
        ) as display:
            task = display.add_task(self._description, total=None, seconds=_PATIENCE)
            while True:
                if self._done:
                    display.update(
                        task, description=self._description, completed=self._done, total=self._total
                    )
                elif self._passes:
                    description = f"{self._description}, pass {self._passes}"
                    display.update(task, description=description, completed=self._share, total=1)
                display.update(task, seconds=time.monotonic() - self._began, refresh=True)
                if self.finished.wait(_REFRESH):
                    return
