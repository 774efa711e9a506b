"""The posterior's evidence and moments under the default priors, from a `Mixture`. It runs on JAX too."""

import math
from collections.abc import Sequence

from fbm_jax.arrays import EitherArray, namespace, special_functions
from fbm_jax.inference.mixed_laws import best_noise, of_coefficients
from fbm_jax.inference.mixture import Mixture
from fbm_jax.likelihood.problem import Likelihood
from fbm_jax.numerics.mixtures import mixture_moments
from fbm_jax.series.parameter_names import PER_SERIES, Parameter

# A row is trusted if a rule with half the nodes moves its results by less than these.
_IN_DEVIATIONS = 0.01
_IN_LOG_EVIDENCE = 0.003
_FEWEST_DF = 12  # with fewer, the far tails decide the moments


def mixed_moments(
    likelihood: Likelihood, nodes: Mixture, names: Sequence[Parameter]
) -> tuple[list[EitherArray], EitherArray]:
    """Return the log evidence, then each parameter's mean and sd on a last axis, and the rows in doubt."""
    rows = nodes.rows[:, 0, 0]
    found, rough = (_moments(likelihood, rule, names) for rule in (nodes, nodes.thinned()))
    good = nodes.is_smooth & (likelihood.contrasts[rows] >= _FEWEST_DF)
    if len(likelihood.model.varying) > 0:
        thinning = 4 if nodes.weights.shape[2] > 1 else 2
        good = good & (abs(thinning * nodes.weights[:, ::2, ::2].sum(axis=(1, 2)) - 1) < _IN_LOG_EVIDENCE)
    for fine, coarse in zip(found, rough, strict=True):
        good = good & (abs(fine - coarse) < _IN_DEVIATIONS * fine[..., 1:]).reshape(len(rows), -1).all(axis=1)
    return [_log_evidence(likelihood, nodes), *found], ~good


def _log_evidence(likelihood: Likelihood, nodes: Mixture) -> EitherArray:
    rows = nodes.rows[:, 0, 0]
    in_units = nodes.log_mass + likelihood.log_jacobian(restricted=True)[rows]
    if likelihood.model.tied:  # the nodes are spaced in log ν, which moves twice as far as log σ
        return in_units - math.log(2)
    # The integral over log σ, as a multiple of the likelihood at the best σ.
    half = likelihood.contrasts[rows] / 2
    return (
        in_units
        + special_functions(half).gammaln(half)
        + half * (1 - namespace(half).log(half))
        - math.log(2)
    )


def _moments(likelihood: Likelihood, nodes: Mixture, names: Sequence[Parameter]) -> list[EitherArray]:
    rows, point, gls, weights, *_ = nodes
    xp = namespace(weights)
    # The first two moments of σ over its best value, which is √(df / χ²) unless the noise is known.
    half = likelihood.contrasts[rows[:, :1, :1]] / 2
    gammaln = special_functions(half).gammaln
    first, second = half**0.5 * xp.exp(gammaln(half - 0.5) - gammaln(half)), half / (half - 1)
    if likelihood.model.tied:
        first = second = xp.ones_like(half)

    def mixed(means: EitherArray, variances: EitherArray) -> EitherArray:
        parts = xp.broadcast_arrays(weights, means, variances)
        return xp.stack(mixture_moments(*(part.reshape(len(rows), -1) for part in parts)), axis=-1)

    found = {}
    if "hurst" in names:
        found["hurst"] = mixed(point.hurst, xp.zeros_like(half))
    if "sigma" in names:
        best = likelihood.step_sd(rows, point, gls, restricted=True) * likelihood.sigma_unit(rows, point)
        found["sigma"] = mixed(best * first, best**2 * (second - first**2))
    if "noise" in names:
        best = best_noise(likelihood, nodes)
        means = first * _without_kink(best if best.shape[2] > 1 else best.mT).reshape(best.shape)
        found["noise"] = mixed(means, second * best**2 - means**2)
    if terms := [name for name in names if name in PER_SERIES]:
        laws = of_coefficients(likelihood, nodes)
        of_t = second[:, 0].repeat(len(laws.weights) // len(rows), axis=0)
        moments = xp.stack(mixture_moments(laws.weights, laws.centres, of_t * laws.spreads**2), axis=-1)
        found |= {
            name: moments.reshape(*laws.shape, 2)[:, :, likelihood.terms.columns(name)] for name in terms
        }
    return [found[name] for name in names]


def _without_kink(noise: EitherArray) -> EitherArray:
    """Return values with Euler and Maclaurin's correction for the noise's kink at 0, along the last axis."""
    corrected = noise[..., :1] + (noise[..., 1:2] - noise[..., :1]) / 6
    return namespace(noise).concatenate([corrected, noise[..., 1:]], axis=-1)
