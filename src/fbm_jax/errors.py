"""The library's exception and warnings."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from typing import Self


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the place."""


class TooLargeError(InputError, MemoryError):
    """A result would not fit in memory. The message says how to ask for less."""


class FitWarning(UserWarning):
    """A result was computed, but something about it needs a look."""

    parts: Sequence[object] = ()  # the findings and plain texts that make up the message

    @classmethod
    def of(cls, parts: Sequence[object]) -> Self:
        """Return one warning that says all the parts."""
        warning = cls(" ".join(map(str, parts)))
        warning.parts = tuple(parts)
        return warning


class DeviceWarning(FitWarning):
    """A device failed or gave wrong results, so the host did the work."""


def require(package: str, extra: str | None, purpose: str) -> None:
    """Say how to get an optional package that is not installed."""
    if find_spec(package) is None:
        bundled = f", or fbm-jax's extra called {extra}" if extra else ""
        raise InputError(f"{purpose} needs {package}. Install it{bundled}.")


_HELD: ContextVar[list[FitWarning] | None] = ContextVar("held", default=None)


@contextmanager
def warnings_held() -> Iterator[list[FitWarning]]:
    """Gather this thread's warnings instead of issuing them. `catch_warnings` would take every thread's."""
    token = _HELD.set(held := list[FitWarning]())
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(message: object, category: type[FitWarning] = FitWarning) -> None:
    """Warn of a text, a finding or a list of them, and point at the caller's own line."""
    warning = category.of(message if isinstance(message, list) else [message])
    if (held := _HELD.get()) is not None:
        held.append(warning)
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("fbm_jax."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(warning, stacklevel=level)
