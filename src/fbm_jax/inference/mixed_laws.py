"""The law of one parameter, mixed over the nodes of a `Mixture`, for NumPy and JAX alike.

Given the shape parameters, σ and the noise have χ² laws and each coefficient has a t law.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import EitherArray, Ints, namespace
from fbm_jax.inference.mixture import Mixture
from fbm_jax.kernels.parameters import HURST
from fbm_jax.likelihood.problem import Likelihood
from fbm_jax.numerics.distributions import NORMAL_DF, chi_square_score, normal_cdf, probit, student_score
from fbm_jax.numerics.iteration import LineFunction
from fbm_jax.numerics.trapezoid import as_bumps


class Laws(NamedTuple):
    """Many mixtures, each called a line. The arrays have the shape (lines, components).

    Attributes:
        weights: The components' probabilities.
        centres: About where they lie.
        spreads: About how wide they are.
        scores: Gives each one's z-score at a value, for some lines.
        shape: What the lines run over: the rows, and for coefficients the members and the columns.
        are_logs: Whether they are of the logarithm of what is reported.
        to_values: Takes points (lines, any) on their scale to what is reported.
    """

    weights: EitherArray
    centres: EitherArray
    spreads: EitherArray
    scores: LineFunction
    shape: tuple[int, ...]
    are_logs: bool = False
    to_values: Callable[[EitherArray], EitherArray] = lambda x: x

    def cdf(self, lines: Ints, x: EitherArray) -> EitherArray:
        """Return each component's probability below a value, for some lines."""
        return normal_cdf(self.scores(lines, x))

    def score(self, lines: Ints, x: EitherArray) -> EitherArray:
        """Return the z-score of one value on each of some lines."""
        return probit(namespace(x).vecdot(self.weights[lines], self.cdf(lines, x[:, None])))


def of_coefficients(likelihood: Likelihood, nodes: Mixture) -> Laws:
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

    return Laws(weights.reshape(len(rows), -1)[owners], means, errors, scores, shape)


def of_log_sigma(likelihood: Likelihood, nodes: Mixture, name: str = "sigma") -> Laws:
    """Return the laws of log σ. Given the shape, it is its best value less ½ log(χ² / df).

    The `name` "plateau" gives those of the log of its square root instead, which differ only by a shift.
    """
    rows, point, gls, weights, *_ = nodes
    xp = namespace(weights)
    best = xp.log(
        likelihood.step_sd(rows, point, gls, restricted=True) * likelihood.scale_unit(name, rows, point)
    )
    power = 2 if name == "plateau" else 1
    error = _ScaleError.of(likelihood, nodes)
    components = _overlapping(weights, best + error.mean[..., None], error.variance)
    weights, centres, spreads = _by_line(*components)

    def scores(lines: Ints, x: EitherArray) -> EitherArray:
        z = (x - centres[lines]) / spreads[lines]
        return z if likelihood.model.tied else error.score(lines, z)

    return Laws(
        weights, centres, spreads, scores, (len(rows),), are_logs=True, to_values=lambda x: xp.exp(power * x)
    )


def of_hurst(likelihood: Likelihood, nodes: Mixture) -> Laws:
    """Return the laws of H's logit. H must vary."""
    xp = namespace(nodes.weights)
    outer, logits = nodes.weights.sum(axis=2), HURST.transform(nodes.point.hurst[:, :, 0])
    weights, centres, spreads = _by_line(*as_bumps(outer, logits, 0.0))

    def scores(lines: Ints, x: EitherArray) -> EitherArray:
        return (x - centres[lines]) / spreads[lines]

    def to_values(x: EitherArray) -> EitherArray:
        return xp.clip(HURST.untransform(x), *HURST.bounds)

    return Laws(weights, centres, spreads, scores, (len(outer),), to_values=to_values)


def noise_unit(likelihood: Likelihood, nodes: Mixture) -> EitherArray:
    """Return about how far the shape parameters spread each row's noise, with two more axes of length 1."""
    noise = best_noise(likelihood, nodes)
    mean = (nodes.weights * noise).sum(axis=(1, 2), keepdims=True)
    return (nodes.weights * abs(noise - mean)).sum(axis=(1, 2), keepdims=True)


def of_noise(likelihood: Likelihood, nodes: Mixture, unit: EitherArray) -> Laws:
    """Return the laws of asinh(noise / `noise_unit`). The noise must be free.

    That scale is a logarithm where the noise is as well known as σ, and it goes through 0 in a straight line.
    A bump that reaches below 0 is folded back, as the density is even there.
    """
    rows, weights = nodes.rows, nodes.weights
    xp = namespace(weights)
    error = _ScaleError.of(likelihood, nodes)
    best = xp.arcsinh(best_noise(likelihood, nodes) / unit)
    share = xp.tanh(best)  # how far it moves for each unit of log σ
    centres = best + share * error.mean[..., None]
    if likelihood.model.varying[0] == HURST:
        weights, centres, added_variance = _overlapping(weights, centres, xp.zeros_like(error.mean), odd=True)
    else:  # the noise is the first parameter
        bumps = as_bumps(weights[..., 0], centres[..., 0], 0.0, odd=True)
        weights, centres, added_variance = (part[..., None] for part in bumps)
    weights, centres, spreads = _by_line(
        weights, centres, added_variance + share**2 * error.variance[..., None]
    )

    def scores(lines: Ints, x: EitherArray) -> EitherArray:
        above, below = ((side - centres[lines]) / spreads[lines] for side in (x, -x))
        # A component has χ²'s skew where σ's error is most of its spread.
        is_wide = (share.reshape(len(rows), -1) ** 2 * error.variance > spreads**2 / 2)[lines]
        above, below = (xp.where(is_wide, error.score(lines, z), z) for z in (above, below))
        return probit(normal_cdf(above) - normal_cdf(below))

    def to_values(x: EitherArray) -> EitherArray:
        return unit[:, 0] * xp.sinh(xp.maximum(x, 0))

    return Laws(weights, centres, spreads, scores, (len(rows),), to_values=to_values)


def best_noise(likelihood: Likelihood, nodes: Mixture) -> EitherArray:
    """Return the noise's standard deviation at each node, where σ has its best value."""
    rows, point, gls, *_ = nodes
    step_sd = likelihood.step_sd(rows, point, gls, restricted=True)
    return step_sd * likelihood.model.noise_ratio(point) ** 0.5 * likelihood.units.noise[rows]


class _ScaleError(NamedTuple):
    """−½ log(χ² / df), by which log σ differs from its best value. The arrays have the shape (row, 1)."""

    df: EitherArray
    mean: EitherArray
    variance: EitherArray

    @classmethod
    def of(cls, likelihood: Likelihood, nodes: Mixture) -> "_ScaleError":
        """The moments are to second order. Known noise leaves σ no freedom, and makes them 0."""
        is_free = not likelihood.model.tied
        df = 1.0 * likelihood.contrasts[nodes.rows[:, 0, :1]]
        return cls(df, is_free * (1 + 1 / (3 * df)) / (2 * df), is_free * (1 + 1 / df) / (2 * df))

    def score(self, lines: Ints, z: EitherArray) -> EitherArray:
        """Return the z-score of a value that lies so many standard deviations above the mean."""
        value = self.mean[lines] + self.variance[lines] ** 0.5 * z
        return -chi_square_score(-2 * value, self.df[lines])


def _by_line(
    weights: EitherArray, means: EitherArray, variances: EitherArray
) -> tuple[EitherArray, EitherArray, EitherArray]:
    """Return the weights, centres and spreads of components, with a line for each row."""
    weights, means, variances = (part.reshape(len(part), -1) for part in (weights, means, variances))
    return weights, means, variances**0.5 + np.finfo(means.dtype).eps


def _overlapping(
    weights: EitherArray, means: EitherArray, own_variance: EitherArray, odd: bool = False
) -> tuple[EitherArray, EitherArray, EitherArray]:
    """Return the weights, means and variances of components that are wide enough to blend.

    The shape parameters may all but fix σ: at high H, with dt far from 1, or with much noise. `odd` is as for
    `as_bumps`, along the second parameter.
    """
    xp = namespace(weights)
    outer = weights.sum(axis=2)
    inner = weights / xp.maximum(outer, np.finfo(outer.dtype).tiny)[..., None]
    centres = xp.vecdot(inner, means)
    variances = own_variance[..., None] + xp.zeros_like(means)
    if weights.shape[2] > 1:
        within = xp.vecdot(outer, xp.vecdot(inner, (means - centres[..., None]) ** 2))
        inner, means, added = as_bumps(inner, means, own_variance[..., None], odd)
        variances, own_variance = variances + added, own_variance + within[:, None]
    outer, moved, added = as_bumps(outer, centres, own_variance)
    return outer[..., None] * inner, means + (moved - centres)[..., None], variances + added[..., None]
