"""Dense covariances of fBm's rivals, and the Gaussian algebra that follows from any covariance."""

import mpmath
import numpy as np
import reference
from scipy import linalg, signal, special


def arma_covariance(n, hurst, ar=(), ma=(), process="fbm"):
    """That of n values at σ = 1: the errors' autocovariance, convolved with the filter's own."""
    slowest = abs(np.roots(np.r_[1, -np.array(ar)])).max(initial=0.1)
    echo = int(-30 / np.log(slowest))  # the lags after which 1e-13 of the response is left
    if process == "fbm":
        errors = reference.autocovariance(n + echo, float(hurst)).astype(float)
    else:
        d, k = hurst - 0.5, np.arange(1, n + echo)
        errors = (
            special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2 * np.r_[1, (k - 1 + d) / (k - d)].cumprod()
        )
    response = signal.lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], np.eye(1, echo)[0])
    own = signal.correlate(response, response)
    return linalg.toeplitz(np.convolve(np.r_[errors[echo - 1 : 0 : -1], errors], own, "valid")[:n])


def reverting_msd(lag, hurst, rate):
    """The fractional Ornstein–Uhlenbeck process's mean squared displacement at σ = 1, in many digits."""
    with mpmath.workdps(50 + int(rate * lag / 2)):
        h, t, k = mpmath.mpf(hurst), mpmath.mpf(lag), mpmath.mpf(rate)
        rise = t ** (2 * h) * mpmath.hyp1f2(1, h + 0.5, h + 1, (k * t / 2) ** 2)
        return rise - mpmath.gamma(2 * h + 1) * k ** (-2 * h) * (mpmath.cosh(k * t) - 1)


def reverting_covariance(times, hurst, rate):
    """That of its increments between some times."""
    return reference.covariance_of((times[:-1], times[1:]), lambda lag: reverting_msd(lag, hurst, rate))


def regression(x, design, covariance):
    """The coefficients, Q, log det of the covariance, and log det of the coefficients' information."""
    factor = np.linalg.cholesky(covariance)
    white = linalg.solve_triangular(factor, np.c_[design, x], lower=True)
    columns, values = white[:, :-1], white[:, -1]
    beta = np.linalg.solve(columns.T @ columns, columns.T @ values)
    quadratic = ((values - columns @ beta) ** 2).sum()
    return beta, quadratic, 2 * np.log(factor.diagonal()).sum(), np.linalg.slogdet(columns.T @ columns)[1]


def profile(x, design, covariance):
    """The full log-likelihood at the best coefficients and scale."""
    _, quadratic, log_det, _ = regression(x, design, covariance)
    return -(len(x) * (1 + np.log(2 * np.pi * quadratic / len(x))) + log_det) / 2


def conditioned(covariance, values):
    """The mean and the standard deviation of centred values that are NaN, given the others."""
    seen = np.isfinite(values)
    weights = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, ~seen)])
    left = covariance[np.ix_(~seen, ~seen)] - covariance[np.ix_(~seen, seen)] @ weights
    return values[seen] @ weights, np.sqrt(left.diagonal())
