"""The NumPyro model of the exact likelihood.

The sampler moves standardised coordinates. Each parameter is placed relative to its conditional
law given those before it: H, the noise, σ, then the coefficients. Under the default prior the
coordinates are then independent, whatever the data's length and units, so there is no funnel.
"""

from __future__ import annotations

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpyro
from jax.nn import log_sigmoid
from jax.typing import ArrayLike
from numpyro import distributions as dist

from fbm_jax.bayes.placement import Bulk, Limits, place
from fbm_jax.bayes.priors import Outline, densities, outlines, plain_model
from fbm_jax.bayes.target import Numbers, Scalar, Target, compressed_target
from fbm_jax.errors import InputError
from fbm_jax.functional.compression import Series, compress
from fbm_jax.series.kinds import Kind
from fbm_jax.series.options import Priors
from fbm_jax.series.parameter_names import estimated
from fbm_jax.series.terms import Terms


def model(
    y: Series,
    hurst: ArrayLike | None = None,
    *,
    prior: Priors | None = None,
    dt: ArrayLike | None = None,
    kind: Kind = "path",
    origin: ArrayLike | None = None,
    drift: bool = True,
) -> None:
    """The NumPyro model of one series, with the sites "mu", "sigma" and "hurst".

    Those three are deterministic functions of the latent sites, whose names end in "_z". The
    model is a density for NUTS, and cannot be run forwards: for prior draws, use `generative_model`.

    Args:
        y: The series, or the result of `compress`. If `jit` traces it as an argument, pass the latter,
            so that a step's cost does not grow with its length.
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
    covariance = plain_model(hurst)
    priors = outlines(prior, densities(prior, estimated(covariance, Terms(drift=drift)))) if prior else {}
    target_model(compressed_target(data, covariance, hurst, drift), priors, drift)


def target_model(target: Target, priors: Mapping[str, Outline], drift: bool) -> None:
    """The model of any pool. `drift` says whether the first coefficient is μ, and "beta" holds the rest."""
    hurst, guided = _hurst(target, priors.get("hurst"))
    sigma_shift = jnp.log(target.scale) - hurst * jnp.log(target.step)  # log σ minus the log step sd
    limits = Limits.of_log(priors.get("sigma"), sigma_shift)
    if target.model.tied:  # the scale comes first, and sets ν
        reachable = Limits(jnp.log(target.tied_noise) - jnp.log(target.largest_ratio) / 2, jnp.inf)
        log_sd = place("sigma", guided, limits.within(reachable))
        ratio = (target.tied_noise * jnp.exp(-log_sd)) ** 2
        numbers = target.numbers(hurst, ratio)
    else:
        ratio = _ratio(target, priors.get("noise"), hurst, guided, limits)
        numbers = target.numbers(hurst, ratio)
        bulk = Bulk(jnp.log(numbers.quadratic / target.contrasts) / 2, (2.0 * target.contrasts) ** -0.5)
        bulk = bulk.times(priors.get("sigma"), sigma_shift)
        if "noise" in priors:
            bulk = bulk.times(priors["noise"], _noise_shift(target, ratio))
            limits = limits.within(Limits.of_log(priors["noise"], _noise_shift(target, ratio)))
        log_sd = place("sigma", bulk, limits)
    _record_scale("sigma", log_sd + sigma_shift, priors.get("sigma"))
    if "ratio" in target.model.free:
        _record_scale("noise", log_sd + _noise_shift(target, ratio), priors.get("noise"))
    if "sigma" not in priors and (target.model.tied or "noise" in priors):  # see Integrand._scale_prior
        numpyro.factor("sigma_prior", -jnp.log1p(target.model.noise.variance(1.0) * ratio))
    # The likelihood is this times the normal density of the coefficients about their estimates.
    restricted = -target.contrasts * log_sd - (numbers.log_det + numbers.quadratic * jnp.exp(-2 * log_sd)) / 2
    numpyro.factor("likelihood", restricted)
    _coefficients(target, numbers, jnp.exp(log_sd), priors.get("mu"), drift)


def _hurst(target: Target, prior: Outline | None) -> tuple[jax.Array, Bulk]:
    """Return H, and where the guide then expects the coordinate that sets ν."""
    guide = target.guide
    if "hurst" not in target.model.free:
        return numpyro.deterministic("hurst", jnp.asarray(target.hurst)), Bulk(guide.mean, guide.sd)
    ends = jnp.clip(jnp.array([prior.lower, prior.upper] if prior else [0.0, 1.0]), *target.hurst_limits)
    logit = place("hurst", Bulk(guide.logit_mean, guide.logit_sd), Limits(*jnp.log(ends / (1 - ends))))
    hurst = numpyro.deterministic("hurst", jax.nn.sigmoid(logit))
    log_jacobian = log_sigmoid(logit) + log_sigmoid(-logit)
    numpyro.factor("hurst_prior", log_jacobian + (_log_prior(prior, hurst) if prior else 0))
    return hurst, Bulk(guide.mean + guide.slope * (logit - guide.logit_mean), guide.sd)


def _ratio(target: Target, prior: Outline | None, hurst: jax.Array, bulk: Bulk, log_sd: Limits) -> jax.Array:
    """Return a ν that is not tied, given the limits of the log step sd. Its coordinate is asinh √(ν / ν₀)."""
    if "ratio" not in target.model.free:
        return jnp.zeros_like(hurst)
    unit, log_noise = jnp.sqrt(target.floor(hurst)), Limits.of_log(prior, jnp.log(target.noise_unit))
    log_shares = jnp.array([log_noise.lower - log_sd.upper, log_noise.upper - log_sd.lower])
    lower, upper = jnp.arcsinh(jnp.exp(jnp.clip(log_shares, -100, 100)) / unit)
    reach = jnp.arcsinh(jnp.sqrt(jnp.expm1(target.ratio_reach)))
    x = place("noise", bulk, Limits(lower, jnp.minimum(upper, reach)))
    share = unit * jnp.sinh(x)
    # A prior of the user's is applied to the log of the noise. The default is half-Cauchy in the share.
    log_density = -jnp.log(share) if prior else -jnp.log1p(share**2)
    numpyro.factor("share_prior", jnp.log(unit * jnp.cosh(x)) + log_density)
    return share**2


def _noise_shift(target: Target, ratio: jax.Array) -> jax.Array:
    """Return the log of the noise's standard deviation minus the log step sd."""
    return jnp.log(target.noise_unit) + jnp.log(ratio) / 2


def _coefficients(
    target: Target, numbers: Numbers, step_sd: jax.Array, prior: Outline | None, drift: bool
) -> None:
    means = numbers.coefficients * target.units + target.offsets
    seats, p = means.shape
    factor = step_sd * target.units[..., None] * numbers.factor
    normals = []
    if drift:
        mean, sd = means[:, 0], factor[:, 0, 0]
        limits = Limits(prior.lower, prior.upper) if prior else Limits(-jnp.inf, jnp.inf)
        mu = place("mu", Bulk(mean, sd).times(prior, 0.0), limits)
        z = (mu - mean) / sd
        normals.append(z[:, None])
        log_gain = jnp.log(abs(1 - means[:, p - target.lags :].sum(axis=1)))  # see Integrand._numbers
        log_prior = jnp.where(target.present, _log_prior(prior, mu) - log_gain, 0) if prior else 0
        numpyro.factor("mu_likelihood", jnp.sum(log_prior - z**2 / 2 - jnp.log(sd)))
        numpyro.deterministic("mu", mu[0] if seats == 1 else mu)
    if p > drift:  # their prior is flat, so given the rest they are exactly normal
        normals.append(numpyro.sample("beta_z", dist.Normal().expand((seats, p - drift)).to_event()))
        deviations = jnp.einsum("sij,sj->si", factor, jnp.concatenate(normals, axis=1), precision="highest")
        beta = (means + deviations)[:, int(drift) :]
        numpyro.deterministic("beta", beta[0] if seats == 1 else beta)


def _record_scale(name: str, log_value: Scalar, prior: Outline | None) -> None:
    value = numpyro.deterministic(name, jnp.exp(log_value))
    if prior:
        numpyro.factor(f"{name}_prior", _log_prior(prior, value) + log_value)


def _log_prior(prior: Outline, value: jax.Array) -> jax.Array:
    return prior.distribution.log_prob(jnp.clip(value, prior.lower, prior.upper))
