"""The names by which users ask for parameters."""

from typing import Literal, TypeAlias, get_args

from fbm_jax.process.model import CovarianceModel, ShapeParameter

Parameter: TypeAlias = Literal["mu", "sigma", "sigma2", "hurst", "noise", "beta"]
PARAMETERS: tuple[Parameter, ...] = get_args(Parameter)
PER_SERIES: tuple[Parameter, ...] = ("mu", "beta")  # a pool shares the others

_REPORTED_AS: dict[ShapeParameter, Parameter] = {"hurst": "hurst", "ratio": "noise"}


def reported(names: tuple[ShapeParameter, ...]) -> tuple[Parameter, ...]:
    """Return the parameters that stand for shape parameters in a result."""
    return tuple(_REPORTED_AS[name] for name in names)


def estimated(model: CovarianceModel, drift: bool, covariates: bool = False) -> tuple[Parameter, ...]:
    """Return the parameters that are not fixed, in the order of a table."""
    first: tuple[Parameter, ...] = ("mu", "sigma") if drift else ("sigma",)
    last: tuple[Parameter, ...] = ("beta",) if covariates else ()
    return first + reported(model.free) + last


def columns_of(name: Parameter, drift: bool) -> int | slice:
    """Return where "mu" or "beta" is among a series' coefficients."""
    return 0 if name == "mu" else slice(int(drift), None)
