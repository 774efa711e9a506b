"""How much wider the errors of the estimates are than the Gaussian likelihood says.

The likelihood is a product of one-step laws, so its score is a sum over the standardised one-step errors e:

    Σ d e + g (e² − 1)

Here d is a parameter's pull on the prediction, in units of the error's sd, and g its pull on the log of that
sd. The model gives this sum the variance Σ d² + 2 g². Its observed sum of squares needs only that each error
be unpredictable. The sandwich of the two, over the model's own variance, is the factor that is wanted.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.search import best
from fbm_jax.kernels.arma import partials
from fbm_jax.kernels.parameters import Point, ProcessParameter
from fbm_jax.kernels.reversion import RATE
from fbm_jax.likelihood.problem import Problem
from fbm_jax.runtime.setup import Setup

_MOST_LEVERAGE = 0.99
_CONFOUNDED = 1e-9  # a direction with less information than this is left out
_NUDGE = 1e-5  # of a position, for a central difference
_TINY = 1e-12  # the least factor, which only a handful of increments can give


class Scores(NamedTuple):
    """The one-step errors of some series, of shape (series, n), and the pulls on them, with a middle axis.

    Attributes:
        errors: e.
        design: d of the mean's coefficients. Their g is 0.
        on_mean: d of each shape parameter that varies.
        on_sd: Their g.
    """

    errors: Floats
    design: Floats
    on_mean: Floats
    on_sd: Floats


class Sums(NamedTuple):
    """What the sandwich needs of each series. The shared parameters are the shape's, and the log step sd.

    Attributes:
        information: The model's, on the shared parameters, with the coefficients partialled out.
        squares: The observed products of their scores.
        block_squares: Those of their sums over blocks of time.
        blocks: How many blocks.
        covariance: The model's, of the coefficients, given the shared parameters.
        observed: Their sandwich.
        shifts: How far they fall with each shared parameter.
        links: Their observed covariance with the shared scores.
    """

    information: Floats
    squares: Floats
    block_squares: Floats
    blocks: Floats
    covariance: Floats
    observed: Floats
    shifts: Floats
    links: Floats

    def rotated(self, rotations: Floats) -> "Sums":
        """Return the sums for the coefficients that each series' rotation makes of these."""
        return self._replace(
            covariance=rotations @ self.covariance @ rotations.mT,
            observed=rotations @ self.observed @ rotations.mT,
            shifts=rotations @ self.shifts,
            links=rotations @ self.links,
        )


class RobustFactors(NamedTuple):
    """The factors on the standard errors of each pool.

    Attributes:
        process: Those of the process's shape parameters.
        sigma: That of σ.
        noise: That of the noise.
        df: The degrees of freedom of the last two, which rest on a few blocks.
        coefficients: Those of the mean's coefficients, with the further axes (member, column).
    """

    process: Point
    sigma: Floats
    noise: Floats
    df: Floats
    coefficients: Floats

    @classmethod
    def blank(cls, setup: Setup) -> "RobustFactors":
        """Return the factors of pools that have not been fitted."""
        count = len(setup.pools)
        process = Point({one.name: np.full(count, np.nan) for one in setup.fullest_kernel.process.parameters})
        sigma, noise, df = np.full((3, count), np.nan)
        return cls(process, sigma, noise, df, np.full((*setup.pools.shape, setup.design.terms.count), np.nan))

    def take(self, pools: Ints) -> "RobustFactors":
        """Return the factors of some pools."""
        return RobustFactors(self.process.take(pools), *(field[pools] for field in self[1:]))

    def of(self, name: str, problem: Problem, probability: float) -> Floats:
        """Return the factor on the distance from the middle of a parameter's interval to this quantile."""
        if name == "plateau" and RATE not in problem.held:  # most of its error is the rate's
            name = RATE
        if name in self.process:
            return self.process[name]
        if problem.terms.in_filter(name):  # each coefficient goes with the partial autocorrelation at its lag
            sides = partials(name, len(problem.terms.suffixes(name)))
            return np.reshape([self.process[one.name] for one in sides], (-1, 1, len(self.df))).T
        if name in ("sigma", "plateau", "noise"):
            return (
                (self.noise if name == "noise" else self.sigma)
                * stdtrit(self.df, probability)
                / ndtri(probability)
            )
        return self.coefficients[..., : problem.terms.count][..., problem.terms.columns(name)]


def summed(scores: Scores, sharing: Ints) -> Sums:
    """Return the sums of some series. `sharing` counts the series in each one's pool."""
    e, design, on_mean, on_sd = scores
    series, shapes, n = on_mean.shape
    covariance = np.linalg.inv(_products(design, design))
    shifts = covariance @ _products(design, on_mean)
    on_mean = on_mean - np.einsum("spk,spn->skn", shifts, design)
    # Fitting the mean shrinks each error's variance by its leverage. That share is put back as the model has
    # it, which unlike dividing by the rest holds for a covariate that is fitted to a single step.
    fitted = np.einsum("spn,spn->sn", np.einsum("spq,sqn->spn", covariance, design), design)
    squares = e * e + fitted
    e = np.copysign(np.sqrt(squares), e)

    information = np.zeros((series, shapes + 1, shapes + 1))
    information[:, :-1, :-1] = _products(on_mean, on_mean)
    leverage = on_mean[:, :1] ** 2 / (information[:, :1, :1] * sharing[:, None, None] + _TINY)
    on_sd = np.concatenate([on_sd, np.ones((series, 1, n))], axis=1)
    left = on_sd * (1 - fitted[:, None])
    information += 2 * _products(left, left)

    shared, own = on_sd * (squares - 1)[:, None], design * e[:, None]
    shared[:, :-1] += on_mean * e[:, None] / (1 - np.minimum(leverage, _MOST_LEVERAGE))
    # Large errors come in spells, so the scores of a scale are correlated. Those of long blocks hardly are.
    blocks = max(round(n ** (1 / 3)), min(n, 2))
    by_block = np.add.reduceat(shared, np.arange(blocks) * n // blocks, axis=2)
    return Sums(
        information=information,
        squares=_products(shared, shared),
        block_squares=_products(by_block, by_block),
        blocks=np.full(series, float(blocks)),
        covariance=covariance,
        observed=covariance @ _products(own, own) @ covariance,
        shifts=np.concatenate([shifts, np.zeros((*shifts.shape[:2], 1))], axis=2),
        links=covariance @ _products(own, shared),
    )


def _products(left: Floats, right: Floats) -> Floats:
    return np.vecdot(left[:, :, None], right[:, None])


def factors_from(problem: Problem, sums: Sums) -> RobustFactors:
    """Return the factors, given sums with the leading axes (row, member). An absent member has zeros."""
    model = problem.model
    peak = best(problem, restricted=True)
    parameters = model.kernel.process.parameters
    # Each quantity has a gradient in the shared parameters.
    identity = np.eye(len(model.varying) + 1)
    along = dict(zip(model.varying, identity, strict=False))
    along_log_sd = identity[-1]
    nowhere = np.zeros(len(identity))
    log_sigma = along_log_sd + sum(
        np.outer(_log_sigma_slope(problem, peak.point, parameter), along.get(parameter, nowhere))
        for parameter in parameters
    )
    ratio = model.noise_ratio(peak.point)
    noise_variance = (along[model.noise] if model.noisy else nowhere) + np.outer(2 * ratio, along_log_sd)
    moves = np.tile(identity, (len(ratio), 1, 1))
    if model.tied:  # ν moves only with the scale, so as to keep the noise as it is
        moves[:, -2] = np.outer(-2 * ratio, along_log_sd)
    inverse = moves @ _inverse(moves.mT @ sums.information.sum(axis=1) @ moves) @ moves.mT
    blocks = sums.blocks.sum(axis=1)
    df = np.maximum(blocks - 1, 1)
    observed = inverse @ sums.squares.sum(axis=1) @ inverse
    in_blocks = inverse @ sums.block_squares.sum(axis=1) @ inverse * (blocks / df)[:, None, None]

    def factor(gradient: Floats, covariance: Floats) -> Floats:
        variances = (np.einsum("...i,...ij,...j", gradient, one, gradient) for one in (covariance, inverse))
        return _root_of_ratio(*variances)

    jacobian = problem.reported(problem.rows, peak.gls.coefficients)[1]

    def of_coefficients(covariance: Floats) -> Floats:
        return (jacobian @ covariance @ jacobian.mT).diagonal(0, -2, -1)

    crossed = sums.links @ inverse[:, None] @ sums.shifts.mT
    robust = sums.observed - crossed - crossed.mT + sums.shifts @ observed[:, None] @ sums.shifts.mT
    ordinary = sums.covariance + sums.shifts @ inverse[:, None] @ sums.shifts.mT
    return RobustFactors(
        process=Point({one.name: factor(along.get(one, nowhere), observed) for one in parameters}),
        sigma=factor(log_sigma, in_blocks),
        noise=factor(noise_variance, in_blocks),
        df=df,
        coefficients=_root_of_ratio(of_coefficients(robust), of_coefficients(ordinary)),
    )


def _log_sigma_slope(problem: Problem, point: Point, parameter: ProcessParameter) -> Floats:
    """Return the derivative of log σ in a parameter, with one step's standard deviation fixed."""
    position = parameter.transform(point[parameter.name])
    ends = [parameter.untransform(position + nudge) for nudge in (-_NUDGE, _NUDGE)]
    lower, upper = (problem.sigma_unit(problem.rows, point.moved(parameter.name, end)) for end in ends)
    return np.log(upper / lower) / (ends[1] - ends[0])


def _inverse(information: Floats) -> Floats:
    sizes = np.sqrt(information.diagonal(0, 1, 2))
    sizes = np.where(sizes > 0, sizes, 1)
    scales = sizes[:, :, None] * sizes[:, None]
    return np.linalg.pinv(information / scales, _CONFOUNDED, hermitian=True) / scales


def _root_of_ratio(robust: Floats, ordinary: Floats) -> Floats:
    """Return the ratio of two standard errors from their variances. A held parameter has none, and gets 1."""
    return np.sqrt(np.divide(robust, ordinary, out=np.ones(robust.shape), where=ordinary > 0).clip(_TINY))
