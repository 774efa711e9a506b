"""Checks that an observed value suits the distribution that scores it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import numpy as np
from jax.typing import ArrayLike
from numpyro.util import not_jax_tracer

from fbm_jax.errors import InputError, warn
from fbm_jax.functional.compressed import Compressed
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.series.options import DEFAULTS

if TYPE_CHECKING:
    from fbm_jax.bayes.distributions import Fractional

_INSTEAD_OF_A_VALUE_A_TIME = {
    "mu": "For a mean that changes with time, use mu=0.0 and loc=mean.",
    "sigma": "For a scale that changes with time, wrap it in a TransformedDistribution.",
    "hurst": "H cannot change with time.",
    "dt": "For uneven times, observe data = fbm.compress(y, times=t), with n=data.n and dt=data.dt.",
    "noise": "For errors that change with time, observe a Normal about a latent series.",
    "loc": "Time belongs on its last axis.",
}
_FOR_A_REGRESSION = (
    "For a regression, use data = fbm.compress(y, exog=x) with "
    'numpyro.factor("y", fbm.log_likelihood(data, mu, sigma, hurst, beta=beta)).'
)


def warn_if_batched_over_time(law: Fractional, value: ArrayLike | Compressed) -> None:
    """Warn if a parameter has a value for each time, which makes a batch that repeats the data."""
    series = (value.shape if isinstance(value, Compressed) else np.shape(value))[:-1]
    if series[-1:] == (law.n,) and len(series) >= len(law.batch_shape):
        return  # there really are n series
    for name, remedy in _INSTEAD_OF_A_VALUE_A_TIME.items():
        shape = np.shape(getattr(law, name))
        if name == "loc" and shape[-1:] != (1,):
            continue  # it has a time axis of its own
        if (shape[:-1] if name == "loc" else shape)[-1:] == (law.n,):
            warn(
                f"{name} has {law.n} values, one for each time, but {type(law).__name__} reads them as one "
                f"for each series. That makes a batch, in which the data count {law.n} times. {remedy} "
                f"If a batch is meant, pass {name}[..., None]."
            )


def check_compressed(law: Fractional, data: Compressed) -> None:
    """Refuse data that were compressed for another model than the distribution's."""
    if law.has_loc:
        raise InputError(
            "loc cannot be taken from a compressed series, which no longer has its values. Observe the "
            f"original series. {_FOR_A_REGRESSION}"
        )
    if data.covariates:
        raise InputError(
            f"The series was compressed with exog, but the distribution has no beta. {_FOR_A_REGRESSION}"
        )
    if data.n != law.n:
        raise InputError(
            f"The compressed value has {data.n} increments, but n is {law.n}. For the values that "
            f"{type(law).__name__} draws, use {_compress_call(law)}."
        )
    ours, theirs = _options(law.kernel), _options(data.kernel)
    for name, option in ours.items():
        if option != (found := theirs.get(name, False)):
            raise InputError(
                f"The distribution has {name}={option!r}, but the series was compressed with "
                f"{name}={found!r}. Use {_compress_call(law)}, or change the distribution."
            )


def has_same_dt(data: Compressed, dt: ArrayLike) -> jax.Array:
    """Return where the data's step is the default or is `dt`. A conflict that is not traced is refused."""
    with jax.ensure_compile_time_eval():
        agree = (data.dt == 1) | (abs(data.dt - dt) <= 1e-6 * data.dt)
        conflict = not_jax_tracer(agree) and not agree.all()
    if conflict:
        raise InputError(
            "compress found another dt than the distribution has. Pass dt=data.dt to the distribution."
        )
    return agree


def _options(kernel: Kernel) -> dict[str, object]:
    """Return the keywords with which `compress` makes a table that serves a kernel."""
    options: dict[str, object] = {"process": kernel.process.name, "exposure": kernel.exposure}
    if kernel.noise is not None:
        options |= {"noise": True, "noise_on": kernel.noise.kind.place}
    return options


def _compress_call(law: Fractional) -> str:
    """Return the call of `compress` that suits the distribution, without the keywords at their defaults."""
    changed = {name: value for name, value in _options(law.kernel).items() if value != DEFAULTS.get(name)}
    keywords = ", ".join(f"{name}={value!r}" for name, value in {**law.reading, **changed}.items())
    return f"compress(y, {keywords})"
