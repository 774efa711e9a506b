"""The extremes of some series' times and errors, which set where noise starts to matter."""

from typing import NamedTuple

from fbm_jax.arrays import EitherArray


class TimeScales(NamedTuple):
    """The shortest increment and the longest series, in steps, and the largest relative error variance."""

    finest: "float | EitherArray"
    longest: "float | EitherArray"
    loudest: "float | EitherArray" = 1.0
