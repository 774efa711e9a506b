"""The NumPyro model of the exact likelihood.

The sampler moves standardised coordinates. Each parameter is placed relative to its conditional
law given those before it: H, the noise, σ, then the coefficients. Under the default prior the
coordinates are then independent, whatever the data's length and units, so there is no funnel.
"""

from collections.abc import Mapping
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpyro
from jax.nn import log_sigmoid, softplus
from numpyro import distributions as dist

from fbm_jax.arrays import Array
from fbm_jax.bayes.priors import Outline, densities, free_parameters, outlines
from fbm_jax.bayes.target import Numbers, Target, compressed_target
from fbm_jax.errors import InputError
from fbm_jax.likelihood.axes import HURST_RANGE, noise_floor
from fbm_jax.likelihood.compressed import compress

_FAR = 1e4  # standard deviations: stands for an infinite bound, whose gradient would be NaN


class _Unknown(dist.Normal):
    """Stands for a latent site that `Predictive` must be given, since its own law is not the prior."""

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> NoReturn:
        raise InputError(
            "bayes.model cannot draw from its prior: its latent sites are coordinates that follow the data. "
            'Use bayes.generative_model, or give Predictive posterior draws of the sites that end in "_z".'
        )


def model(
    y: Any,
    hurst: Any = None,
    *,
    prior: Mapping[str, Any] | None = None,
    dt: Any = None,
    kind: str = "path",
    origin: Any = None,
    drift: bool = True,
) -> None:
    """The NumPyro model of one series with no gaps, with the sites "mu", "sigma" and "hurst".

    Those three are deterministic functions of the latent sites, whose names end in "_z". The
    model is a density for NUTS, and cannot be run forwards: for prior draws, use `generative_model`.

    Args:
        y: The series. Pass `fbm.compress(y)`, so that a step's cost does not grow with its length.
        hurst: H, or None to infer it.
        prior: NumPyro distributions under any of the keys "mu", "sigma" and "hurst".
        dt: As for `fit`.
        kind: As for `fit`.
        origin: As for `fit`.
        drift: As for `fit`.
    """
    data = compress(y, dt=dt, kind=kind, origin=origin)
    if data.scale.ndim:
        raise InputError("model takes one series. For several, put FractionalBrownianMotion in a plate.")
    priors = outlines(prior, densities(prior, free_parameters(hurst, drift))) if prior else {}
    target_model(compressed_target(data, hurst, drift), priors, drift)


def target_model(target: Target, priors: Mapping[str, Outline], drift: bool) -> None:
    """The model of any pool. `drift` says whether the first coefficient is μ."""
    hurst, logit_offset = _hurst(target, priors.get("hurst"))
    shift = jnp.log(target.scale) - hurst * jnp.log(target.step)  # log σ minus the log step sd
    lower, upper = _log_limits(priors.get("sigma"), shift)
    centre, spread = target.guide[2] + target.guide[4] * logit_offset, target.guide[3]
    if target.noise is not None:
        lower = jnp.maximum(lower, jnp.log(target.noise) - jnp.log(target.largest_ratio) / 2)
        log_sd = _place("sigma", centre, spread, lower, upper)
        ratio = (target.noise * jnp.exp(-log_sd)) ** 2
        numbers = target.numbers(hurst, ratio)
    else:
        ratio = jnp.zeros_like(hurst)
        if target.noise_reach is not None:
            ratio = _noise_ratio(target, priors.get("noise"), hurst, centre, spread, lower, upper)
        numbers = target.numbers(hurst, ratio)
        centre, spread = jnp.log(numbers.quadratic / target.contrasts) / 2, (2.0 * target.contrasts) ** -0.5
        centre, spread = _combine(centre, spread, priors.get("sigma"), shift)
        if "noise" in priors:
            noise_shift = jnp.log(target.scale) + jnp.log(ratio) / 2
            centre, spread = _combine(centre, spread, priors["noise"], noise_shift)
            low, high = _log_limits(priors["noise"], noise_shift)
            lower, upper = jnp.maximum(lower, low), jnp.minimum(upper, high)
        log_sd = _place("sigma", centre, spread, lower, upper)

    _record_scale("sigma", log_sd + shift, priors.get("sigma"))
    if target.noise_reach is not None:
        _record_scale("noise", log_sd + jnp.log(target.scale) + jnp.log(ratio) / 2, priors.get("noise"))
    if "sigma" not in priors and (target.noise is not None or "noise" in priors):
        numpyro.factor("sigma_prior", -jnp.log1p(2 * ratio))  # see Integrand._scale_prior
    # The likelihood is this times the normal density of the coefficients about their estimates.
    restricted = -target.contrasts * log_sd - (numbers.log_det + numbers.quadratic * jnp.exp(-2 * log_sd)) / 2
    numpyro.factor("likelihood", restricted)
    _coefficients(target, numbers, jnp.exp(log_sd), priors.get("mu"), drift)


def _hurst(target: Target, prior: Outline | None) -> tuple[Array, Array]:
    """Return H, and how far its logit is from the guide's."""
    if target.hurst is not None:
        return numpyro.deterministic("hurst", jnp.asarray(target.hurst)), 0.0
    limits = jnp.clip(jnp.array([prior.lower, prior.upper] if prior else [0.0, 1.0]), *HURST_RANGE)
    logit = _place("hurst", target.guide[0], target.guide[1], *jnp.log(limits / (1 - limits)))
    hurst = numpyro.deterministic("hurst", jax.nn.sigmoid(logit))
    numpyro.factor(
        "hurst_prior", log_sigmoid(logit) + log_sigmoid(-logit) + (_log_prior(prior, hurst) if prior else 0)
    )
    return hurst, logit - target.guide[0]


def _noise_ratio(
    target: Target,
    prior: Outline | None,
    hurst: Array,
    centre: Array,
    spread: Array,
    lower: Array,
    upper: Array,
) -> Array:
    """Return ν, given the limits of the log step sd."""
    floor = jnp.sqrt(noise_floor(hurst, target.finest))
    low, high = _log_limits(prior, jnp.log(target.scale))
    limits = jnp.arcsinh(jnp.exp(jnp.clip(jnp.array([low - upper, high - lower]), -100, 100)) / floor)
    reach = jnp.arcsinh(jnp.sqrt(jnp.expm1(jnp.asarray(target.noise_reach))))
    x = _place("noise", centre, spread, limits[0], jnp.minimum(limits[1], reach))
    share = floor * jnp.sinh(x)
    numpyro.factor(
        "share_prior", jnp.log(floor * jnp.cosh(x)) - (jnp.log(share) if prior else jnp.log1p(share**2))
    )
    return share**2


def _coefficients(
    target: Target, numbers: Numbers, step_sd: Array, prior: Outline | None, drift: bool
) -> None:
    means = target.offsets + numbers.coefficients * target.units
    seats, p = means.shape
    if p == 0:
        return
    factor = step_sd * target.units[..., None] * numbers.factor
    normals = []
    if drift:
        mean, sd = means[:, 0], factor[:, 0, 0]
        mu = _place(
            "mu",
            *_combine(mean, sd, prior, 0.0),
            *((prior.lower, prior.upper) if prior else (-jnp.inf, jnp.inf)),
        )
        normals.append((mu - mean)[:, None] / sd[:, None])
        log_prior = jnp.where(target.present, _log_prior(prior, mu), 0) if prior else 0
        numpyro.factor("mu_likelihood", jnp.sum(log_prior - normals[0][:, 0] ** 2 / 2 - jnp.log(sd)))
        numpyro.deterministic("mu", mu[0] if seats == 1 else mu)
    if p > drift:  # their prior is flat, so given the rest they are exactly normal
        normals.append(numpyro.sample("beta_z", dist.Normal().expand((seats, p - drift)).to_event()))
        beta = (means + jnp.einsum("sij,sj->si", factor, jnp.concatenate(normals, axis=1)))[:, int(drift) :]
        numpyro.deterministic("beta", beta[0] if seats == 1 else beta)


def _place(name: str, centre: Array, spread: Array, lower: Array, upper: Array) -> Array:
    """Return a value with a flat density between the limits, from a new latent site.

    Far from the limits it is centre + spread × z. Near one it bends smoothly away, so that the
    sampler meets no wall.
    """
    law = _Unknown() if numpyro.get_mask() is False else dist.Normal()  # Predictive masks the whole model
    z = numpyro.sample(f"{name}_z", law.expand(jnp.shape(centre)).to_event().mask(False))
    centre = jnp.clip(centre, lower, upper)
    below, above = (
        jnp.where(room < _FAR * spread, room, _FAR * spread) / spread
        for room in (centre - lower, upper - centre)
    )
    slope = log_sigmoid(z + below) + log_sigmoid(above - z) + jnp.log(-jnp.expm1(-below - above))
    numpyro.factor(f"{name}_jacobian", jnp.sum(jnp.log(spread) + slope))
    # Measuring from the nearer limit keeps a value that is close to it from rounding onto it.
    from_lower = centre - spread * below + spread * (softplus(z + below) - softplus(z - above))
    inside = centre + spread * (z + softplus(-z - below) - softplus(z - above))
    return jnp.where(z < -below, from_lower, inside)


def _combine(centre: Array, spread: Array, prior: Outline | None, shift: Array) -> tuple[Array, Array]:
    """Return the centre and spread of a normal density times the prior, as if that were normal too."""
    if prior is None:
        return centre, spread
    distance = prior.centre - shift - centre
    # A heavy tail gives way to data that conflict with it.
    pull = 1 / (
        1
        + (jnp.minimum(prior.spread, 1e8 * spread) / spread) ** 2
        + prior.heavy_tailed * (distance / spread) ** 2
    )
    return centre + pull * distance, spread * jnp.sqrt(jnp.maximum(1 - pull, 1e-14))


def _log_limits(prior: Outline | None, shift: Array) -> tuple[Array, Array]:
    limits = jnp.log(jnp.array([prior.lower, prior.upper] if prior else [0.0, jnp.inf]))
    return limits[0] - shift, limits[1] - shift


def _record_scale(name: str, log_value: Array, prior: Outline | None) -> None:
    value = numpyro.deterministic(name, jnp.exp(log_value))
    if prior:
        numpyro.factor(f"{name}_prior", _log_prior(prior, value) + log_value)


def _log_prior(prior: Outline, value: Array) -> Array:
    return prior.distribution.log_prob(jnp.clip(value, prior.lower, prior.upper))
