"""The NumPyro model of the exact likelihood.

The sampler moves standardised coordinates. Each parameter is placed relative to its conditional
law given those before it: the process's, the noise, σ, then the coefficients. Under the default prior the
coordinates are then independent, whatever the data's length and units, so there is no funnel.
"""

from __future__ import annotations

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.typing import ArrayLike
from numpyro import distributions as dist

from fbm_jax.bayes.placement import Bulk, Limits, place
from fbm_jax.bayes.priors import Outline, plain_outlines
from fbm_jax.bayes.target import Scalar, Target, compressed_target
from fbm_jax.errors import InputError
from fbm_jax.functional.compressed import Series
from fbm_jax.functional.compression import compress
from fbm_jax.kernels.parameters import Point, ProcessParameter
from fbm_jax.likelihood import formulas
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.series.kinds import Kind
from fbm_jax.series.options import Priors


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
    priors = plain_outlines(prior, hurst, drift) if prior else {}
    target_model(compressed_target(data, hurst, drift), priors, drift)


def target_model(target: Target, priors: Mapping[str, Outline], drift: bool) -> None:
    """The model of any pool. `drift` says whether the first coefficient is μ, and "beta" holds the rest."""
    model = target.model
    guide = target.guide
    point = Point({name: numpyro.deterministic(name, value) for name, value in target.held.items()})
    bulk = Bulk(guide.means[0], guide.sds[0])  # always that of the next parameter to be placed
    for parameter in model.kernel.process.parameters:
        if (name := parameter.name) not in target.held:
            point[name], position = _process_parameter(target, parameter, priors.get(name), bulk)
            bulk = Bulk(guide.means[1] + guide.slope * (position - guide.means[0]), guide.sds[1])
    sigma_shift = jnp.log(target.units.sigma(model.kernel.process, point))  # log σ minus the log step sd
    limits = Limits.of_log(priors.get("sigma"), sigma_shift)
    if model.tied:  # the scale comes first, and sets ν
        reachable = Limits(jnp.log(target.tied_noise) - jnp.log(target.largest_ratio) / 2, jnp.inf)
        log_sd = place("sigma", bulk, limits.within(reachable))
        point[model.noise.name] = (target.tied_noise * jnp.exp(-log_sd)) ** 2
        gls = target.gls(point)
    else:
        if model.noisy:
            point[model.noise.name] = _noise_ratio(target, priors.get("noise"), point, bulk, limits)
        gls = target.gls(point)
        best_log_sd = jnp.log(formulas.best_variance(gls, target.contrasts)) / 2
        bulk = Bulk(best_log_sd, (2.0 * target.contrasts) ** -0.5).times(priors.get("sigma"), sigma_shift)
        if "noise" in priors:
            bulk = bulk.times(priors["noise"], _noise_shift(target, point))
            limits = limits.within(Limits.of_log(priors["noise"], _noise_shift(target, point)))
        log_sd = place("sigma", bulk, limits)
    _record_scale("sigma", log_sd + sigma_shift, priors.get("sigma"))
    if "noise" in model.estimated:
        _record_scale("noise", log_sd + _noise_shift(target, point), priors.get("noise"))
    if "sigma" not in priors and (model.tied or "noise" in priors):  # flat in the log of the total variance
        noise_variance = model.noise.kind.variance(1.0) * model.noise_ratio(point)
        signal_variance = model.kernel.noiseless.displacement(np.ones(1), point)[..., 0]
        numpyro.factor("sigma_prior", -jnp.log(signal_variance + noise_variance))
    # The likelihood is this times the normal density of the coefficients about their estimates.
    step_sd = jnp.exp(log_sd)
    numpyro.factor("likelihood", formulas.log_density(gls, target.contrasts, step_sd, restricted=True))
    if gls.coefficients is not None:
        _coefficients(target, gls, step_sd, priors.get("mu"), drift)


def _process_parameter(
    target: Target, parameter: ProcessParameter, prior: Outline | None, bulk: Bulk
) -> tuple[jax.Array, jax.Array]:
    """Return a free parameter of the process, and its position."""
    allowed = jnp.array([prior.lower, prior.upper] if prior else parameter.domain)
    ends = parameter.transform(jnp.clip(allowed, *target.supports[parameter.name]))
    position = place(parameter.name, bulk, Limits(*ends))
    value = numpyro.deterministic(parameter.name, parameter.untransform(position))
    log_prior = _log_prior(prior, value) if prior else parameter.log_prior(value)
    numpyro.factor(f"{parameter.name}_prior", log_prior + parameter.log_slope(value))
    return value, position


def _noise_ratio(
    target: Target, prior: Outline | None, point: Point, bulk: Bulk, log_sd: Limits
) -> jax.Array:
    """Return a ν that is not tied, given the limits of the log step sd. Its coordinate is asinh √(ν / ν₀)."""
    unit = jnp.sqrt(target.model.noise.floor(point, target.table.scales))
    log_noise = Limits.of_log(prior, jnp.log(target.units.noise))
    log_shares = jnp.array([log_noise.lower - log_sd.upper, log_noise.upper - log_sd.lower])
    lower, upper = jnp.arcsinh(jnp.exp(jnp.clip(log_shares, -100, 100)) / unit)
    reach = jnp.arcsinh(jnp.sqrt(jnp.expm1(target.ratio_reach)))
    x = place("noise", bulk, Limits(lower, jnp.minimum(upper, reach)))
    share = unit * jnp.sinh(x)
    # A prior of the user's is applied to the log of the noise. The default is half-Cauchy in the share.
    log_density = -jnp.log(share) if prior else -jnp.log1p(share**2)
    numpyro.factor("share_prior", jnp.log(unit * jnp.cosh(x)) + log_density)
    return share**2


def _noise_shift(target: Target, point: Point) -> jax.Array:
    """Return the log of the noise's standard deviation minus the log step sd."""
    return jnp.log(target.units.noise) + jnp.log(target.model.noise_ratio(point)) / 2


def _coefficients(target: Target, gls: Gls, step_sd: jax.Array, prior: Outline | None, drift: bool) -> None:
    """Add the sites "mu" and "beta", given the scale. `prior` is that of μ."""
    means = target.units.coefficients(gls.coefficients)
    members, columns = means.shape
    factor = step_sd * target.units.slopes[..., None] * gls.factor
    normals = []
    if drift:
        mean, sd = means[:, 0], factor[:, 0, 0]
        limits = Limits(prior.lower, prior.upper) if prior else Limits(-jnp.inf, jnp.inf)
        mu = place("mu", Bulk(mean, sd).times(prior, 0.0), limits)
        z = (mu - mean) / sd
        normals.append(z[:, None])
        log_gain = jnp.log(abs(1 - means[:, columns - target.lags :].sum(axis=1)))  # as in `Integrand`
        log_prior = jnp.where(target.present, _log_prior(prior, mu) - log_gain, 0) if prior else 0
        numpyro.factor("mu_likelihood", jnp.sum(log_prior - z**2 / 2 - jnp.log(sd)))
        numpyro.deterministic("mu", mu[0] if members == 1 else mu)
    if columns > drift:  # their prior is flat, so given the rest they are exactly normal
        normals.append(numpyro.sample("beta_z", dist.Normal().expand((members, columns - drift)).to_event()))
        deviations = jnp.einsum("sij,sj->si", factor, jnp.concatenate(normals, axis=1), precision="highest")
        beta = (means + deviations)[:, int(drift) :]
        numpyro.deterministic("beta", beta[0] if members == 1 else beta)


def _record_scale(name: str, log_value: Scalar, prior: Outline | None) -> None:
    """Add the site of σ or of the noise, and its prior as a density of its logarithm."""
    value = numpyro.deterministic(name, jnp.exp(log_value))
    if prior:
        numpyro.factor(f"{name}_prior", _log_prior(prior, value) + log_value)


def _log_prior(prior: Outline, value: jax.Array) -> jax.Array:
    return prior.distribution.log_prob(jnp.clip(value, prior.lower, prior.upper))
