"""The names by which users ask for parameters."""

from typing import TypeAlias

from fbm_jax.series.terms import TERMS

Parameter: TypeAlias = str
"""One of `PARAMETERS`, or a further shape parameter of the process."""

OF_REVERSION = ("reversion", "half_life", "plateau")
PARAMETERS = ("mu", "sigma", "sigma2", "hurst", "d", "noise", *TERMS[1:], *OF_REVERSION)
# Each is a function of another. The plateau depends on the shape parameters too.
DERIVED = {"sigma2": "sigma", "d": "hurst", "half_life": "reversion", "plateau": "sigma"}
PER_SERIES: tuple[Parameter, ...] = TERMS  # a pool shares the others
