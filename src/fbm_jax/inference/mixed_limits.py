"""Confidence limits of σ and of the mean's coefficients, for NumPy and JAX alike.

Given the shape parameters, σ has a χ² law and each coefficient a t law. The limits are quantiles of those
laws, mixed over a `Mixture`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import EitherArray, Ints, namespace, special_functions
from fbm_jax.inference.mixture import Mixture
from fbm_jax.likelihood.problem import Likelihood
from fbm_jax.numerics.distributions import FEWEST_DF, NORMAL_DF, chi_square_score, probit, student_score
from fbm_jax.numerics.mixtures import mixture_quantiles
from fbm_jax.numerics.trapezoid import as_bumps, roughness
from fbm_jax.series.parameter_names import Parameter

_CLOSE = 15  # times what is spilt: the z-score from which the search takes its last step
_CLOSE_FOR_TREND = 1e-4  # so that its interval and its test agree
# Within all of these, limits were within 1% of a standard error in simulations.
_ROUGHEST = 0.9
_THINNING_MOVES = 0.04  # standard errors
_SLIP_MOVES = 0.004  # standard errors
_SCORE_ERROR = 0.003  # of χ² at a limit, times df^1.5


class _Quantiles(NamedTuple):
    """Quantiles on a last axis, and without that axis a standard error that errs on the small side."""

    values: EitherArray
    error: EitherArray


def mixed_quantiles(
    likelihood: Likelihood, nodes: Mixture, names: Sequence[Parameter], probabilities: Sequence[float]
) -> tuple[list[EitherArray], EitherArray]:
    """Return the quantiles of σ or of a term's coefficients on a new last axis, and the rows in doubt.

    A row is in doubt if its nodes are too far apart, if every second one gives other limits, or if a limit
    lies in so flat a tail that the least error in a probability would move it.
    """
    weights, thinned = nodes.weights, nodes.thinned()
    df = likelihood.contrasts[nodes.rows[:, 0, 0]]
    trusted = (df >= FEWEST_DF) & (roughness(weights.sum(axis=2)) < _ROUGHEST)
    if weights.shape[2] > 1:
        trusted = trusted & (roughness(weights).sum(axis=1) < _ROUGHEST)
    slip = nodes.spilt + _SCORE_ERROR / df**1.5  # in z-scores
    found = {}
    for law in {_of_sigma if name == "sigma" else _of_coefficients for name in names}:
        values, error = found[law] = law(likelihood, nodes, probabilities)
        moves = abs(law(likelihood, thinned, probabilities).values - values).max(axis=-1) / error
        widths = (values.max(axis=-1) - values.min(axis=-1)) / error
        trusted = trusted & (moves.reshape(len(df), -1).max(axis=1) < _THINNING_MOVES)
        trusted = trusted & (widths.reshape(len(df), -1).max(axis=1) * slip < _SLIP_MOVES)
    columns = likelihood.terms.columns
    return [
        found[_of_sigma].values if name == "sigma" else found[_of_coefficients].values[:, :, columns(name)]
        for name in names
    ], ~trusted


def trend_scores(likelihood: Likelihood, nodes: Mixture, values: EitherArray) -> EitherArray:
    """Return the z-score of the chance that each trend lies above a value, of shape (row, member)."""
    law = _CoefficientLaws(likelihood, nodes)
    lines = np.arange(len(law.means)).reshape(law.shape)[..., likelihood.terms.columns("trend")].ravel()
    below = namespace(values).vecdot(law.weights[lines], law.cdf(lines, values.reshape(-1, 1)))
    return -probit(below).reshape(values.shape)


class _CoefficientLaws:
    """A mixture of t laws for each line. Lines run over the `shape` (row, member, column)."""

    def __init__(self, likelihood: Likelihood, nodes: Mixture) -> None:
        rows, point, gls, weights, _ = nodes
        means, errors = likelihood.coefficients(rows, point, gls)
        errors = errors * likelihood.step_sd(rows, point, gls, restricted=True)[..., None, None]
        self.shape = (len(rows), *means.shape[3:])
        self.means = means.transpose(0, 3, 4, 1, 2).reshape(-1, rows[0].size)
        self.errors = errors.transpose(0, 3, 4, 1, 2).reshape(-1, rows[0].size)
        owners = np.arange(len(rows)).repeat(self.shape[1] * self.shape[2])
        self.weights = weights.reshape(len(rows), -1)[owners]
        self._df = likelihood.contrasts[rows[owners, 0, :1]] + likelihood.model.tied * NORMAL_DF

    def cdf(self, lines: Ints, x: EitherArray) -> EitherArray:
        t = (x - self.means[lines]) / self.errors[lines]
        return special_functions(t).ndtr(student_score(t, self._df[lines]))


def _of_coefficients(likelihood: Likelihood, nodes: Mixture, probabilities: Sequence[float]) -> _Quantiles:
    """Return the quantiles of all coefficients, with the leading axes (row, member, column)."""
    xp = namespace(nodes.weights)
    law = _CoefficientLaws(likelihood, nodes)
    close = _CLOSE_FOR_TREND if likelihood.terms.trend else _CLOSE * nodes.spilt
    quantiles = mixture_quantiles(law.cdf, law.weights, law.means, law.errors, probabilities, close)
    typical_error = xp.exp(xp.vecdot(law.weights, xp.log(law.errors)))
    return _Quantiles(quantiles.reshape(*law.shape, -1), typical_error.reshape(law.shape))


def _of_sigma(likelihood: Likelihood, nodes: Mixture, probabilities: Sequence[float]) -> _Quantiles:
    """Return the quantiles of σ. Given the shape, log σ is its best value less ½ log(χ² / df)."""
    rows, point, gls, weights, spilt = nodes
    xp, ndtr = namespace(weights), special_functions(weights).ndtr
    tied = likelihood.model.tied
    best = xp.log(likelihood.step_sd(rows, point, gls, restricted=True) * likelihood.sigma_unit(rows, point))
    df = 1.0 * likelihood.contrasts[rows[:, 0, :1]]
    # The mean and the variance of −½ log(χ² / df), to second order. Known noise leaves σ no freedom.
    offset = (not tied) * (1 + 1 / (3 * df)) / (2 * df)
    own_variance = (not tied) * (1 + 1 / df) / (2 * df)
    weights, centres, variances = (
        part.reshape(len(rows), -1) for part in _overlapping(weights, best + offset[..., None], own_variance)
    )
    spreads = xp.sqrt(variances) + np.finfo(best.dtype).eps

    def cdf(lines: Ints, x: EitherArray) -> EitherArray:
        z = (x - centres[lines]) / spreads[lines]
        if tied:
            return ndtr(z)
        return ndtr(-chi_square_score(-2 * offset[lines] - 2 * xp.sqrt(own_variance[lines]) * z, df[lines]))

    centre = xp.vecdot(weights, centres)
    spread = xp.vecdot(weights, xp.hypot(centres - centre[:, None], spreads))
    logs = mixture_quantiles(cdf, weights, centres, spreads, probabilities, _CLOSE * spilt)
    return _Quantiles(xp.exp(logs), xp.exp(centre) * spread)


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
