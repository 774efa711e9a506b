"""The names by which users ask for parameters."""

from typing import Literal, TypeAlias, get_args

from fbm_jax.kernels.model import CovarianceModel, ShapeParameter
from fbm_jax.series.terms import TERMS, Terms

Parameter: TypeAlias = Literal["mu", "sigma", "sigma2", "hurst", "noise", "trend", "seasonal", "beta", "ar"]
PARAMETERS: tuple[Parameter, ...] = get_args(Parameter)
PER_SERIES: tuple[Parameter, ...] = TERMS  # a pool shares the others

_REPORTED_AS: dict[ShapeParameter, Parameter] = {"hurst": "hurst", "ratio": "noise"}


def reported(names: tuple[ShapeParameter, ...]) -> tuple[Parameter, ...]:
    """Return the parameters that stand for shape parameters in a result."""
    return tuple(_REPORTED_AS[name] for name in names)


def estimated(model: CovarianceModel, terms: Terms) -> tuple[Parameter, ...]:
    """Return the parameters that are not fixed, in the order of a table."""
    return (*terms.names[: terms.drift], "sigma", *reported(model.free), *terms.names[terms.drift :])
