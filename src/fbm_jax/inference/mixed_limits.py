"""Confidence limits and other quantiles of the `mixed_laws`, and when to doubt them. It runs on JAX too."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fbm_jax.arrays import EitherArray, namespace
from fbm_jax.inference.mixed_laws import Laws, noise_unit, of_coefficients, of_hurst, of_log_sigma, of_noise
from fbm_jax.inference.mixture import Mixture, tails
from fbm_jax.likelihood.problem import Likelihood
from fbm_jax.numerics.distributions import FEWEST_DF, normal_cdf, probit
from fbm_jax.numerics.mixtures import mixture_quantiles
from fbm_jax.series.parameter_names import PER_SERIES, Parameter

# A quantile's search ends with one step from within this tolerance in z, which cuts the error tenfold.
_CLOSE_OVER_SPILT = 15  # as a multiple of the mass outside the windows, so as to match the mixture
_CLOSE_FOR_TERMS = 1e-4  # so that a trend's interval agrees with its test
# A limit is trusted if these move it by less than so many standard errors. The values are from simulations.
_BY_HALF_THE_NODES = 0.03
_BY_ERRORS_IN_PROBABILITY = 0.004  # which come from the mass outside the windows, and from χ²'s approximation
_CHI_SQUARE_ERROR = 0.003  # that approximation is out by this over df^1.5, in z-scores
_Z_BY_HALF_THE_NODES = 0.02  # a trend's z-score is trusted if they move it by less
SURE_Z = 5.0  # past this the windows' ends decide a z-score, and it only says that the trend is certain


def mixed_quantiles(
    likelihood: Likelihood, nodes: Mixture, names: Sequence[Parameter], probabilities: Sequence[float]
) -> tuple[list[EitherArray], EitherArray]:
    """Return the quantiles of some estimated parameters on a new last axis, and the rows in doubt.

    Doubt is judged at the mixture's own level, so that intervals of all lower levels share their nodes.
    """
    wanted = list(dict.fromkeys([*tails(nodes.level), *probabilities]))
    places = np.array([wanted.index(probability) for probability in probabilities])
    df = likelihood.contrasts[nodes.rows[:, 0, 0]]
    doubtful = (df < FEWEST_DF) | ~nodes.is_smooth
    found = {}
    for name in (name for name in names if name not in PER_SERIES):
        laws_of: Callable[[Likelihood, Mixture], Laws] = (
            of_hurst if name == "hurst" else partial(of_log_sigma, name=name)
        )
        if name == "noise":
            laws_of = partial(of_noise, unit=noise_unit(likelihood, nodes))
        values, in_doubt = _checked_quantiles(
            likelihood, nodes, laws_of, wanted, _CLOSE_OVER_SPILT * nodes.spilt
        )
        found[name] = values[..., places]
        doubtful = doubtful | in_doubt
    if terms := [name for name in names if name in PER_SERIES]:
        close = _CLOSE_OVER_SPILT * nodes.spilt if likelihood.terms.drift_alone else _CLOSE_FOR_TERMS
        values, in_doubt = _checked_quantiles(likelihood, nodes, of_coefficients, wanted, close)
        found |= {name: values[..., places][:, :, likelihood.terms.columns(name)] for name in terms}
        doubtful = doubtful | in_doubt
    return [found[name] for name in names], doubtful


def _checked_quantiles(
    likelihood: Likelihood,
    nodes: Mixture,
    laws_of: Callable[[Likelihood, Mixture], Laws],
    probabilities: Sequence[float],
    close: float,
) -> tuple[EitherArray, EitherArray]:
    """Return quantiles, of which the first two are limits, and the rows whose limits are in doubt.

    A limit is in doubt if a rule with half the nodes moves it, or if it lies in so flat a tail that the least
    error in a probability would.
    """
    xp = namespace(nodes.weights)
    laws, thinned = laws_of(likelihood, nodes), laws_of(likelihood, nodes.thinned())
    values = mixture_quantiles(laws.cdf, laws.weights, laws.centres, laws.spreads, probabilities, close)
    lower, upper = values[:, 0], values[:, 1]
    z = float(probit(probabilities[1]))

    # The interval's width, in standard errors that err on the small side.
    if laws.are_logs:
        centre = xp.vecdot(laws.weights, laws.centres)
        error = xp.vecdot(laws.weights, xp.sqrt((laws.centres - centre[:, None]) ** 2 + laws.spreads**2))
        width = (upper - lower) * xp.exp(upper - centre) / error  # stretched as at the upper limit
    elif laws_of is of_coefficients:
        width = (upper - lower) / xp.exp(xp.vecdot(laws.weights, xp.log(laws.spreads)))
    else:  # a shape parameter's components are only as wide as the nodes are apart
        width = xp.full_like(upper, 2 * z)

    lines = np.arange(len(values))
    changes = xp.maximum(abs(thinned.score(lines, lower) + z), abs(thinned.score(lines, upper) - z))
    rows = nodes.rows[:, 0, :1]
    changes, width = changes.reshape(len(rows), -1), width.reshape(len(rows), -1)
    error_in_z = nodes.spilt + _CHI_SQUARE_ERROR / likelihood.contrasts[rows] ** 1.5
    good = (changes * width / (2 * z) < _BY_HALF_THE_NODES) & (error_in_z * width < _BY_ERRORS_IN_PROBABILITY)
    return laws.to_values(values).reshape(*laws.shape, -1), ~good.all(axis=1)


def checked_trend_scores(likelihood: Likelihood, nodes: Mixture) -> tuple[list[EitherArray], EitherArray]:
    """Return the z-score of each trend, of shape (row, member), and the rows in doubt."""
    zeros = namespace(nodes.weights).zeros_like(nodes.gls.coefficients[:, 0, 0, :, 0])
    score, rough = (trend_scores(likelihood, rule, zeros) for rule in (nodes, nodes.thinned()))
    change = abs(score.clip(-SURE_Z, SURE_Z) - rough.clip(-SURE_Z, SURE_Z)).max(axis=1)
    has_enough = likelihood.contrasts[nodes.rows[:, 0, 0]] >= FEWEST_DF
    return [score], ~((change < _Z_BY_HALF_THE_NODES) & nodes.is_smooth & has_enough)


def trend_scores(likelihood: Likelihood, nodes: Mixture, values: EitherArray) -> EitherArray:
    """Return the z-score of the chance that each trend lies above a value, of shape (row, member)."""
    laws = of_coefficients(likelihood, nodes)
    lines = np.arange(len(laws.weights)).reshape(laws.shape)[..., likelihood.terms.columns("trend")]
    lines, x = lines.ravel(), values.reshape(-1, 1)
    xp = namespace(x)
    scores = laws.scores(lines, x)
    below, above = (xp.vecdot(laws.weights[lines], normal_cdf(side)) for side in (scores, -scores))
    lesser_tail = probit(xp.minimum(below, above))  # which keeps its digits
    return xp.where(above < below, lesser_tail, -lesser_tail).reshape(values.shape)
