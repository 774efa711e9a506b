"""A user's dict of NumPyro priors, checked, for quadrature and for NUTS."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from numpyro import distributions as dist
from numpyro.distributions.transforms import AffineTransform
from scipy.special import ndtr

from fbm_jax.arrays import Floats
from fbm_jax.bayes.devices import cpu_devices
from fbm_jax.bayes.supports import limits
from fbm_jax.errors import InputError
from fbm_jax.inference.posterior.priors import LANDMARK_SCORES, Density, Prior
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.kernel import Process
from fbm_jax.kernels.reversion import RATE
from fbm_jax.series.options import Priors

_HELD_BY = {
    "mu": "drift=False",
    "hurst": "the hurst argument",
    "reversion": "the reversion argument (reversion=True frees it)",
    "noise": "the noise argument (noise=True frees it)",
}
_DRAWS = 2**16  # few distributions have a quantile function, so the landmarks come from seeded draws
_HUGE = 1e100  # the draws of a vague prior, such as InverseGamma(0.01, 0.01), can overflow
_PIECE = 2**13  # densities are evaluated in pieces of one size, so that each compiles once
_HEAVY_TAIL = 10.0  # the farthest landmarks, in units of the nearest; it is 4 for a normal


class Outline(NamedTuple):
    """A prior with the few numbers that NUTS' parameterisation needs. It is a pytree.

    `centre` and `spread` are those of the logarithm for σ and the noise.
    """

    distribution: dist.Distribution
    lower: float
    upper: float
    centre: float
    spread: float
    heavy_tailed: bool


def densities(prior: object, free: Collection[str], process: Process = FBM, step: float = 1.0) -> Prior:
    """Check the priors of the parameters in `free`, and return them as NumPy functions."""
    if not isinstance(prior, Mapping):
        raise InputError(
            f'prior must be a dict such as {{"hurst": Beta(2, 2)}}, not a {type(prior).__name__}.'
        )
    shape = {parameter.name: parameter.domain for parameter in process.parameters}
    domains = {"mu": (-np.inf, np.inf), "sigma": (0.0, np.inf), **shape, "noise": (0.0, np.inf)}
    bounds = domains | {one.name: tuple(one.unit(step) * np.array(one.bounds)) for one in process.parameters}
    for name in prior:
        if name not in domains:
            raise InputError(
                f"prior has the unknown key {name!r}. Its keys may be {', '.join(map(repr, domains))}."
            )
        if name not in free:
            raise InputError(
                f"prior has the key {name!r}, but that parameter is held fixed by {_HELD_BY[name]}."
            )
    with jax.ensure_compile_time_eval(), jax.enable_x64(), jax.default_device(cpu_devices()[0]):
        return Prior({name: _density(name, law, domains[name], bounds[name]) for name, law in prior.items()})


def outlines(prior: Priors, checked: Prior, step: float = 1.0) -> dict[str, Outline]:
    """Return the outline of each prior, given those for quadrature and how long a step lasts."""
    result = {}
    for name, distribution in prior.items():
        if name == RATE:  # the sampler counts it for each step
            distribution = dist.TransformedDistribution(distribution, AffineTransform(0.0, step))
        density = checked.density(name)
        assert density is not None
        if name in ("sigma", "noise"):
            density = replace(density, landmarks=np.log(np.maximum(density.landmarks, 1e-300)))
        centre, spread = map(float, density.bulk)
        heavy_tailed = bool(len(density.landmarks) and np.ptp(density.landmarks) > 2 * _HEAVY_TAIL * spread)
        result[name] = Outline(distribution, density.lower, density.upper, centre, spread, heavy_tailed)
    return result


def plain_outlines(prior: Priors, hurst: object, drift: bool) -> dict[str, Outline]:
    """Check and outline the priors of a model of plain fBm, whose `hurst` and `drift` say what is held."""
    is_free = {"mu": drift, "sigma": True, "hurst": hurst is None}
    return outlines(prior, densities(prior, [name for name in is_free if is_free[name]]))


def _density(
    name: str, distribution: object, domain: tuple[float, float], bounds: tuple[float, float]
) -> Density:
    """Check that a prior lies within a parameter's `domain`, and reaches into the `bounds` of its search."""
    label = f"prior[{name!r}]"
    no_density = isinstance(distribution, dist.MaskedDistribution | dist.Delta)
    if no_density or not isinstance(distribution, dist.Distribution):
        remedy = f" To fix it, pass {name}=value instead." if name in ("hurst", "noise") else ""
        raise InputError(
            f"{label} must be a NumPyro distribution with a density, not {distribution!r}.{remedy}"
        )
    if distribution.shape() != () or distribution.support.is_discrete:
        raise InputError(
            f"{label} must be a continuous distribution of one number. Its shape is {distribution.shape()}."
        )
    lower, upper = limits(label, distribution)
    least, most = domain
    if lower < least or upper > most:
        raise InputError(
            f"{label} has the support ({lower:g}, {upper:g}), which reaches outside {name}'s range "
            f"({least:g}, {most:g}). Truncate it, or choose a distribution within that range."
        )
    if not lower < upper or upper <= bounds[0] or lower >= bounds[1]:
        raise InputError(f"{label} has the support ({lower:g}, {upper:g}), which leaves {name} no room.")
    flat = isinstance(distribution, dist.Uniform | dist.ImproperUniform)
    landmarks = np.empty(0) if flat else _landmarks(label, distribution)
    is_normal = type(distribution) is dist.Normal
    normal = (float(distribution.loc), float(distribution.scale)) if is_normal else None
    proper = not isinstance(distribution, dist.ImproperUniform)
    return Density(partial(_log_pdf, distribution, lower, upper), lower, upper, landmarks, normal, proper)


def _landmarks(label: str, distribution: dist.Distribution) -> Floats:
    try:
        draws = np.asarray(_sample(distribution), dtype=float)
    except NotImplementedError:
        raise InputError(
            f"{label} cannot be sampled, so its bulk cannot be found. For a flat prior, use ImproperUniform "
            "with the support that you want."
        ) from None
    landmarks = np.quantile(np.clip(draws, -_HUGE, _HUGE), ndtr(LANDMARK_SCORES))
    if np.isnan(landmarks).any() or landmarks[0] == landmarks[-1]:
        raise InputError(f"{label} has invalid parameters: its draws are not finite, or are all the same.")
    return landmarks


@jax.jit
def _sample(distribution: dist.Distribution) -> jax.Array:
    return distribution.sample(jax.random.key(0), (_DRAWS,))


@jax.jit
def _log_prob(distribution: dist.Distribution, x: jax.Array) -> jax.Array:
    return distribution.log_prob(x)


def _log_pdf(distribution: dist.Distribution, lower: float, upper: float, x: Floats) -> Floats:
    """Evaluate at points that lie within the support but for rounding."""
    flat = np.clip(x, np.nextafter(lower, upper), np.nextafter(upper, lower)).ravel()
    padded = np.pad(flat, (0, -len(flat) % _PIECE), mode="edge").reshape(-1, _PIECE)
    with jax.enable_x64(), jax.default_device(cpu_devices()[0]):
        values = np.concatenate([np.asarray(_log_prob(distribution, piece)) for piece in padded])
    return np.nan_to_num(values[: len(flat)], nan=-1e300, neginf=-1e300).reshape(x.shape)
