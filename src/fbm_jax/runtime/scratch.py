"""Temporary files and folders, listed so that a process which must end at once can remove them first."""

import shutil
import threading
from contextlib import suppress
from pathlib import Path

_PATHS: list[Path] = []
_MAKING = threading.Lock()


def register(path: Path) -> None:
    """List a temporary file or folder, which has a name of its own. It need not exist yet."""
    _PATHS.append(path)


def make_folder(path: Path) -> None:
    """Make a folder that only its owner can read, unless it exists."""
    with _MAKING:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)


def remove(path: Path) -> None:
    """Remove a file or a folder, if it exists."""
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def remove_all() -> None:
    """Remove all that is listed, as a process's last act. From then on, `make_folder` waits for ever."""
    _MAKING.acquire()
    for _ in range(3):  # another thread may add a file while its folder is being emptied
        for path in _PATHS:
            remove(path)
