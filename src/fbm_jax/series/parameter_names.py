"""The names by which users ask for parameters."""

from typing import TypeAlias

from fbm_jax.series.terms import TERMS

Parameter: TypeAlias = str
"""One of `PARAMETERS`, or a further shape parameter of the process."""

PARAMETERS = ("mu", "sigma", "sigma2", "hurst", "d", "noise", "trend", "seasonal", "beta", "ar")
DERIVED = {"sigma2": "sigma", "d": "hurst"}  # each is a function of another: σ², and H − ½
PER_SERIES: tuple[Parameter, ...] = TERMS  # a pool shares the others
