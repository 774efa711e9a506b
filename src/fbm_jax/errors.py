"""The library's exception and warnings."""

import inspect
import warnings


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the place."""


class FitWarning(UserWarning):
    """A result was computed, but something about it needs a look."""


class DeviceWarning(FitWarning):
    """A device failed or gave wrong results, so the host did the work."""


def warn(message: str, category: type[FitWarning] = FitWarning) -> None:
    """Issue a warning that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("fbm_jax."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
