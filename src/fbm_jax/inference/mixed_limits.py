"""Confidence limits of σ and of the mean's coefficients, for NumPy and JAX alike.

Given the shape parameters, σ has a χ² law and each coefficient a t law. The limits are quantiles of those
laws, mixed over a `Mixture`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import EitherArray, Ints, namespace, special_functions
from fbm_jax.inference.mixture import Mixture, tails
from fbm_jax.likelihood.problem import Likelihood
from fbm_jax.numerics.distributions import FEWEST_DF, NORMAL_DF, chi_square_score, probit, student_score
from fbm_jax.numerics.iteration import LineFunction
from fbm_jax.numerics.mixtures import mixture_quantiles
from fbm_jax.numerics.trapezoid import as_bumps
from fbm_jax.series.parameter_names import Parameter

# A quantile's search takes its last step from a z-score this near, and then is ten times nearer or more.
_CLOSE_OVER_SPILT = 15  # so that it is about as accurate as the mixture
_CLOSE_FOR_TERMS = 1e-4  # so that a trend's interval agrees with its test
# A limit is trusted if these move it by less than so many standard errors. The values are from simulations.
_BY_HALF_THE_NODES = 0.03
_BY_ERRORS_IN_PROBABILITY = 0.004  # which come from the mass outside the windows, and from χ²'s approximation
_CHI_SQUARE_ERROR = 0.003  # that approximation is out by this over df^1.5, in z-scores


class _Laws(NamedTuple):
    """Many mixtures, each called a line. The arrays have the shape (lines, components).

    Attributes:
        weights: The components' probabilities.
        centres: About where they lie.
        spreads: About how wide they are.
        scores: Gives each one's z-score at a value, for some lines.
        shape: What the lines run over: the rows, and for coefficients the members and the columns.
        are_logs: Whether they are of the logarithm of what is reported.
    """

    weights: EitherArray
    centres: EitherArray
    spreads: EitherArray
    scores: LineFunction
    shape: tuple[int, ...]
    are_logs: bool = False

    def cdf(self, lines: Ints, x: EitherArray) -> EitherArray:
        return special_functions(x).ndtr(self.scores(lines, x))

    def score(self, lines: Ints, x: EitherArray) -> EitherArray:
        """Return the z-score of one value on each of some lines."""
        return probit(namespace(x).vecdot(self.weights[lines], self.cdf(lines, x[:, None])))


def mixed_quantiles(
    likelihood: Likelihood, nodes: Mixture, names: Sequence[Parameter], probabilities: Sequence[float]
) -> tuple[list[EitherArray], EitherArray]:
    """Return the quantiles of σ or of a term's coefficients on a new last axis, and the rows in doubt.

    Doubt is judged at the mixture's own level, so that intervals of all lower levels share their nodes.
    """
    wanted = list(dict.fromkeys([*tails(nodes.level), *probabilities]))
    places = np.array([wanted.index(probability) for probability in probabilities])
    df = likelihood.contrasts[nodes.rows[:, 0, 0]]
    doubtful = (df < FEWEST_DF) | ~nodes.is_smooth
    found = {}
    if "sigma" in names:
        logs, in_doubt = _checked_quantiles(
            likelihood, nodes, _of_log_sigma, wanted, _CLOSE_OVER_SPILT * nodes.spilt
        )
        found["sigma"] = namespace(logs).exp(logs[..., places])
        doubtful = doubtful | in_doubt
    if terms := [name for name in names if name != "sigma"]:
        close = _CLOSE_OVER_SPILT * nodes.spilt if likelihood.terms.drift_alone else _CLOSE_FOR_TERMS
        values, in_doubt = _checked_quantiles(likelihood, nodes, _of_coefficients, wanted, close)
        found |= {name: values[..., places][:, :, likelihood.terms.columns(name)] for name in terms}
        doubtful = doubtful | in_doubt
    return [found[name] for name in names], doubtful


def _checked_quantiles(
    likelihood: Likelihood,
    nodes: Mixture,
    laws_of: Callable[[Likelihood, Mixture], _Laws],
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

    # The interval's width, in standard errors that err on the small side.
    if laws.are_logs:
        centre = xp.vecdot(laws.weights, laws.centres)
        error = xp.vecdot(laws.weights, xp.sqrt((laws.centres - centre[:, None]) ** 2 + laws.spreads**2))
        width = (upper - lower) * xp.exp(upper - centre) / error  # stretched as at the upper limit
    else:
        width = (upper - lower) / xp.exp(xp.vecdot(laws.weights, xp.log(laws.spreads)))

    z = float(probit(probabilities[1]))
    lines = np.arange(len(values))
    changes = xp.maximum(abs(thinned.score(lines, lower) + z), abs(thinned.score(lines, upper) - z))
    rows = nodes.rows[:, 0, :1]
    changes, width = changes.reshape(len(rows), -1), width.reshape(len(rows), -1)
    error_in_z = nodes.spilt + _CHI_SQUARE_ERROR / likelihood.contrasts[rows] ** 1.5
    good = (changes * width / (2 * z) < _BY_HALF_THE_NODES) & (error_in_z * width < _BY_ERRORS_IN_PROBABILITY)
    return values.reshape(*laws.shape, -1), ~good.all(axis=1)


def trend_scores(likelihood: Likelihood, nodes: Mixture, values: EitherArray) -> EitherArray:
    """Return the z-score of the chance that each trend lies above a value, of shape (row, member)."""
    laws = _of_coefficients(likelihood, nodes)
    lines = np.arange(len(laws.weights)).reshape(laws.shape)[..., likelihood.terms.columns("trend")]
    return -laws.score(lines.ravel(), values.ravel()).reshape(values.shape)


def _of_coefficients(likelihood: Likelihood, nodes: Mixture) -> _Laws:
    """Return the laws of all coefficients. Given the shape, each is t, or with known noise normal."""
    rows, point, gls, weights, *_ = nodes
    means, errors = likelihood.coefficients(rows, point, gls)
    errors = errors * likelihood.step_sd(rows, point, gls, restricted=True)[..., None, None]
    shape = (len(rows), *means.shape[3:])
    means, errors = (part.transpose(0, 3, 4, 1, 2).reshape(-1, rows[0].size) for part in (means, errors))
    owners = np.arange(len(rows)).repeat(shape[1] * shape[2])
    df = likelihood.contrasts[rows[owners, 0, :1]] + likelihood.model.tied * NORMAL_DF

    def scores(lines: Ints, x: EitherArray) -> EitherArray:
        return student_score((x - means[lines]) / errors[lines], df[lines])

    return _Laws(weights.reshape(len(rows), -1)[owners], means, errors, scores, shape)


def _of_log_sigma(likelihood: Likelihood, nodes: Mixture) -> _Laws:
    """Return the laws of log σ. Given the shape, it is its best value less ½ log(χ² / df)."""
    rows, point, gls, weights, *_ = nodes
    xp = namespace(weights)
    is_free = not likelihood.model.tied  # known noise leaves σ no freedom
    best = xp.log(likelihood.step_sd(rows, point, gls, restricted=True) * likelihood.sigma_unit(rows, point))
    df = 1.0 * likelihood.contrasts[rows[:, 0, :1]]
    # The mean and the variance of −½ log(χ² / df), to second order.
    offset = is_free * (1 + 1 / (3 * df)) / (2 * df)
    own_variance = is_free * (1 + 1 / df) / (2 * df)
    components = _overlapping(weights, best + offset[..., None], own_variance)
    weights, centres, variances = (part.reshape(len(rows), -1) for part in components)
    spreads = xp.sqrt(variances) + np.finfo(best.dtype).eps

    def scores(lines: Ints, x: EitherArray) -> EitherArray:
        z = (centres[lines] - x) / spreads[lines]
        return (
            -chi_square_score(2 * xp.sqrt(own_variance[lines]) * z - 2 * offset[lines], df[lines])
            if is_free
            else -z
        )

    return _Laws(weights, centres, spreads, scores, (len(rows),), are_logs=True)


def _overlapping(
    weights: EitherArray, means: EitherArray, own_variance: EitherArray
) -> tuple[EitherArray, EitherArray, EitherArray]:
    """Return the weights, means and variances of components that are wide enough to blend.

    The shape parameters may all but fix σ: at high H, with dt far from 1, or with much noise.
    """
    xp = namespace(weights)
    outer = weights.sum(axis=2)
    inner = weights / xp.maximum(outer, np.finfo(outer.dtype).tiny)[..., None]
    centres = xp.vecdot(inner, means)
    variances = own_variance[..., None] + xp.zeros_like(means)
    if weights.shape[2] > 1:
        within = xp.vecdot(outer, xp.vecdot(inner, (means - centres[..., None]) ** 2))
        inner, means, added = as_bumps(inner, means, own_variance[..., None])
        variances, own_variance = variances + added, own_variance + within[:, None]
    outer, moved, added = as_bumps(outer, centres, own_variance)
    return outer[..., None] * inner, means + (moved - centres)[..., None], variances + added[..., None]
