"""The library's one exception and one warning."""


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the place."""


class FitWarning(UserWarning):
    """A result was computed, but something about it needs a look."""
