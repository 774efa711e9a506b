"""The library's one exception and one warning."""

import sys
import warnings


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the place."""


class FitWarning(UserWarning):
    """A result was computed, but something about it needs a look."""


def warn(message: str) -> None:
    """Issue a `FitWarning` that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fbm_jax."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)
