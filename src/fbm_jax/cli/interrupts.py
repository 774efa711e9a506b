"""Ctrl-C ends the command's process promptly, and leaves nothing behind.

Python alone would not do that: at its exit it waits for every thread, and a chunk can take minutes.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from fbm_jax.runtime import scratch

_EXIT_CODE = 130  # a shell's code for SIGINT
_GRACE = 1.0  # seconds in which the command may unwind by itself
_SHOW_CURSOR = b"\r\x1b[2K\x1b[?25h"  # and first wipe the line, where a progress bar may stand

_interrupted = threading.Event()
_leaving = threading.Lock()


@contextmanager
def leaving_on_interrupt() -> Iterator[None]:
    """Handle Ctrl-C for the rest of this process's life, unless it is ignored or has a handler already."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        reader, writer = socket.socketpair()
        writer.setblocking(False)
        signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
        threading.Thread(target=_watch, args=(reader,), daemon=True).start()
        signal.signal(signal.SIGINT, _unwind)
    try:
        yield
    finally:
        if _interrupted.is_set():
            _leave()
        if in_main_thread and signal.getsignal(signal.SIGINT) is _unwind:
            signal.signal(signal.SIGINT, _leave)  # after an error, the exit may still wait for threads


def _unwind(*_: object) -> NoReturn:
    """Raise KeyboardInterrupt only once, so that a second Ctrl-C cannot break into the cleaning up."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _interrupted.set()
    sys.unraisablehook = lambda _: None  # it may be raised inside a finaliser, and Python would print it
    raise KeyboardInterrupt


def _watch(signals: socket.socket) -> None:
    """Leave even if the main thread is in compiled code, waits for other threads, or lost the exception."""
    while signals.recv(1) != bytes([signal.SIGINT]):
        pass
    time.sleep(_GRACE)
    _leave()


def _leave(*_: object) -> NoReturn:
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    with _leaving:
        try:
            if multiprocessing := sys.modules.get("multiprocessing"):  # Dask can be set to use processes
                for worker in multiprocessing.active_children():
                    worker.kill()
            scratch.remove_all()
            if os.isatty(2):
                os.write(2, _SHOW_CURSOR)
        finally:
            os._exit(_EXIT_CODE)
