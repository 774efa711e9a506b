"""Arrow's work on the pieces of a file, side by side."""

import os
from collections.abc import Callable, Sequence
from typing import TypeVar

from fbm_jax.numerics.thread_pool import ThreadPool

Piece = TypeVar("Piece")
Result = TypeVar("Result")
_MOST_THREADS = 4  # each holds a piece's temporaries


def in_threads(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    """Do the work on each piece. Return the results in order, or raise the first piece's error."""
    with ThreadPool(min(_MOST_THREADS, os.cpu_count() or 1)) as pool:
        return list((pool.map if len(pieces) > 1 else map)(work, pieces))
