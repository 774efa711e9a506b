"""The estimators of Hu, Xiao and Zhang, and the likelihood, for NumPy and JAX alike.

The paper observes Y = μt + σB^H(t) at t = (h, 2h, …, Nh)'. With Γ the covariance of B^H there,

    μ̂ = t'Γ⁻¹Y / t'Γ⁻¹t                                        (1.3)
    σ̂² = (Y'Γ⁻¹Y × t'Γ⁻¹t − (t'Γ⁻¹Y)²) / (N t'Γ⁻¹t)            (1.4)

Taking differences turns Y into the increments x, t into h1, and Γ into h^(2H) T, where T is the
covariance of unit steps. The quadratic forms do not change. All that follows then rests on four numbers:

    m = 1'T⁻¹x / 1'T⁻¹1,    v = 1 / 1'T⁻¹1,    Q = (x − m1)'T⁻¹(x − m1),    log det T

With further regressors in a design X, m and v become the coefficients and (X'T⁻¹X)⁻¹. A `Gls` holds the
numbers in the solvers' units, and `Units` turns what follows from them into the user's.

The restricted likelihood integrates the coefficients out. Its `count` is N less their number.
"""

import math
from collections.abc import Sequence
from types import EllipsisType
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import gammaln

from fbm_jax.arrays import Bools, EitherArray, Ints, namespace
from fbm_jax.kernels.kernel import Process
from fbm_jax.kernels.parameters import Point
from fbm_jax.numerics.distributions import LOG_2PI

Rows: TypeAlias = Ints | list[int] | int | EllipsisType
"""Picks some rows of a likelihood. `...` takes them all, whatever their shape."""


class Gls(NamedTuple):
    """Generalised least squares of series on their design. All fields have the same leading axes.

    The first three are the totals, which add up over the members of a pool. The last two are the
    regression, which is None where it was not asked for. In a pool it has an axis for the members.

    Attributes:
        quadratic: The residual quadratic form Q.
        log_det: log det T.
        design_log_det: log det X'T⁻¹X.
        coefficients: The paper's (1.3), with a last axis for the columns.
        factor: An upper triangular U, on the last two axes, for which UU' = (X'T⁻¹X)⁻¹.
    """

    quadratic: EitherArray
    log_det: EitherArray
    design_log_det: EitherArray
    coefficients: EitherArray = None
    factor: EitherArray = None

    @property
    def covariance(self) -> EitherArray:
        """(X'T⁻¹X)⁻¹."""
        return self.factor @ self.factor.mT

    @classmethod
    def join(cls, parts: Sequence["Gls"], axis: int) -> "Gls":
        """Concatenate along one of the leading axes."""
        return cls(
            *(np.concatenate(field, axis) for field in zip(*parts, strict=True) if field[0] is not None)
        )

    def take(self, index: Ints | tuple[Ints | Bools | slice | int | None, ...]) -> "Gls":
        """Index the leading axes."""
        return Gls(*(None if field is None else field[index] for field in self))

    def log_dets(self, restricted: bool) -> EitherArray:
        """Return the log-determinants that the restricted or the full likelihood has."""
        return self.log_det + self.design_log_det if restricted else self.log_det


def with_coefficients_fixed(gls: Gls, coefficients: EitherArray) -> Gls:
    """Return the totals of one series at given coefficients. With a drift alone, Q gains (mean − m)² / v."""
    factor = gls.factor[..., 0, :, :]
    rest = coefficients - gls.coefficients[..., 0, :]
    quadratic = gls.quadratic
    for j in reversed(range(rest.shape[-1])):  # back substitution
        distance = rest[..., j] / factor[..., j, j]
        quadratic = quadratic + distance**2
        rest = rest - distance[..., None] * factor[..., j]
    return Gls(quadratic, gls.log_det, 0.0)


def with_drift_fixed(gls: Gls, mean: EitherArray) -> Gls:
    """Return the numbers of one series without its first column, whose coefficient is fixed at `mean`.

    The `factor` is still a square root of the other coefficients' covariance, but it is not square.
    """
    xp = namespace(gls.quadratic)
    of_drift, others = gls.factor[..., :1, :], gls.factor[..., 1:, :]
    variance = (of_drift * of_drift).sum(axis=-1)
    shift = mean[..., None, None] - gls.coefficients[..., :1]
    slopes = (others * of_drift).sum(axis=-1) / variance
    return Gls(
        quadratic=gls.quadratic + (shift**2 / variance)[..., 0, 0],
        log_det=gls.log_det,
        design_log_det=gls.design_log_det + xp.log(variance[..., 0, 0]),
        coefficients=gls.coefficients[..., 1:] + slopes * shift,
        factor=others - slopes[..., None] * of_drift,
    )


def best_variance(gls: Gls, count: EitherArray) -> EitherArray:
    """Return the paper's (1.4), the variance of one step: Q / N."""
    return gls.quadratic / count


def log_density(gls: Gls, count: EitherArray, sd: EitherArray, restricted: bool) -> EitherArray:
    """Return the log-likelihood where one step has this standard deviation."""
    log_variance = 2 * namespace(sd).log(sd)
    return -(count * (LOG_2PI + log_variance) + gls.log_dets(restricted) + gls.quadratic / sd**2) / 2


def profile(gls: Gls, count: EitherArray, restricted: bool) -> EitherArray:
    """Return `log_density` at the `best_variance`."""
    log_variance = namespace(gls.quadratic).log(best_variance(gls, count))
    return -(count * (LOG_2PI + 1 + log_variance) + gls.log_dets(restricted)) / 2


def marginal(gls: Gls, counts: Ints, rows: Rows = ...) -> EitherArray:
    """Return the log of the restricted likelihood's integral over log σ. `rows` picks the counts."""
    constant = gammaln(counts / 2) - math.log(2) - counts / 2 * math.log(math.pi)
    log_quadratic = namespace(gls.quadratic).log(gls.quadratic)
    return constant[rows] - (counts[rows] * log_quadratic + gls.log_dets(restricted=True)) / 2


class Units(NamedTuple):
    """The solvers' units, in the user's. The arrays have a row for each pool, and `rows` picks some.

    Attributes:
        scale: The unit of the increments.
        step: The unit of time.
        offsets: The coefficients that were removed beforehand, with the further axes (member, column).
        slopes: The unit of each coefficient, with the further axes (1, column).
        noise: The unit of the noise. It is not `scale` if the noise is a factor on known errors.
    """

    scale: EitherArray
    step: EitherArray
    offsets: EitherArray
    slopes: EitherArray
    noise: EitherArray = 1.0

    def coefficients(self, solved: EitherArray, rows: Rows = ...) -> EitherArray:
        """Return the user's coefficients, given the solvers'."""
        return self.offsets[rows] + solved * self.slopes[rows]

    def solver_coefficients(self, coefficients: EitherArray, rows: Rows = ...) -> EitherArray:
        """Undo `coefficients`."""
        return (coefficients - self.offsets[rows]) / self.slopes[rows]

    def sigma(self, process: Process, point: Point, rows: Rows = ...) -> EitherArray:
        """Return σ where one step has the standard deviation 1 in the solvers' units."""
        return self.scale[rows] / process.step_sd(self.step[rows], point)

    def log_jacobian(self, n: EitherArray, members: EitherArray, restricted: bool) -> EitherArray:
        """Return what the log-likelihood of pools with n increments gains in the user's units."""
        xp = namespace(self.scale)
        of_increments = -n * xp.log(self.scale)
        if not restricted:
            return of_increments
        return of_increments + members * xp.log(self.slopes[..., 0, :]).sum(axis=-1)
