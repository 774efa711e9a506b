"""The warning that a case of a parametrised test expects. Any other FitWarning is an error."""

from contextlib import nullcontext

import pytest

import fbm_jax as fbm


def warns_of(pattern):
    """Return a context that requires a FitWarning to match `pattern`, or allows none if that is None."""
    return nullcontext() if pattern is None else pytest.warns(fbm.FitWarning, match=pattern)
