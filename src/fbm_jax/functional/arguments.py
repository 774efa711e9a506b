"""The parameters that the JAX functions are given: checked, matched with the series, and in one dtype."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fbm_jax.errors import InputError
from fbm_jax.functional.compressed import Compressed, Series
from fbm_jax.functional.compression import Reading, compress_for
from fbm_jax.functional.density import Parameters
from fbm_jax.functional.labels import matched_to
from fbm_jax.functional.tabulated import Tabulated
from fbm_jax.series.frames import is_frame, is_series
from fbm_jax.series.matching import by_series

Noise: TypeAlias = bool | ArrayLike | None


def read(
    y: Series,
    hurst: ArrayLike | None,
    noise: Noise,
    reversion: Noise,
    reading: Reading,
    others: Parameters | None = None,
) -> tuple[Tabulated, Parameters]:
    """Return y with any known H, noise and rate of reversion, and any other parameters, all in one dtype."""
    noisy = noise is not None
    if is_flag(noise):
        if isinstance(noise, jax.core.Tracer):
            raise InputError(
                "noise=True or False cannot be traced. Make it static, as in "
                "jax.jit(functools.partial(joint_mle, noise=True))."
            )
        noisy = bool(noise)
        # On a table that allows for noise, none at all is a known size.
        noise = 0.0 if not noisy and isinstance(y, Compressed) and y.kernel.noise else None
    reverts, reversion = _reversion(y, reversion)
    given: list[object] = list(others or [None] * len(Parameters._fields))
    *of_each_series, beta, own_rate = given
    if is_series(beta) and is_frame(exog := reading.get("exog")):
        beta = by_series("beta", beta, exog.columns)
    values = [*(matched_to(y, "A parameter", value) for value in (hurst, noise, reversion, *of_each_series))]
    values += [beta, own_rate]
    data = compress_for(values, y, noisy, reverts, **reading)
    hurst, noise, reversion, *rest = (
        None if value is None else jnp.asarray(value, data.scale.dtype) for value in values
    )
    return Tabulated.of(data)._replace(hurst=hurst, noise=noise, reversion=reversion), Parameters._make(rest)


def _reversion(y: Series, reversion: Noise) -> tuple[bool, Noise]:
    """Return whether the model reverts, and its rate if that is known. The default is as y was read."""
    if reversion is None:
        return isinstance(y, Compressed) and y.whole.reverts, None
    if not is_flag(reversion, "reversion"):
        is_zero = isinstance(reversion, int | float) and reversion == 0
        return not is_zero, None if is_zero else reversion
    if isinstance(reversion, jax.core.Tracer):
        raise InputError("reversion=True or False cannot be traced. Make it static, with functools.partial.")
    return bool(reversion), None


def is_flag(noise: Noise, name: str = "noise") -> bool:
    """Return whether `noise` is True or False, even as an array, and so is no known value."""
    if not (isinstance(noise, bool) or getattr(noise, "dtype", None) == np.dtype(bool)):
        return False
    if np.shape(noise):  # type: ignore[arg-type]
        raise InputError(f"{name} holds several flags. Give True, False, or each series' own value.")
    return True


def checked_beta(given: Parameters, data: Tabulated) -> Parameters:
    """Return the parameters if their β has one value for each covariate on its last axis."""
    count = data.table.whole.covariates
    if given.beta is None:
        if count:
            raise InputError(f"y has {count} covariates. Pass their coefficients as beta.")
        return given
    if not count:
        raise InputError("beta is given, but there are no covariates. Pass them as exog.")
    if (given.beta.shape or (1,))[-1] != count:
        raise InputError(
            f"beta has the shape {given.beta.shape}, but its last axis must be {count} long, as exog's."
        )
    return given._replace(beta=jnp.atleast_1d(given.beta))
