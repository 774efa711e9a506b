"""Independent references for the tests. Nothing here imports fbm_jax."""

from functools import cache

import mpmath
import numpy as np
from scipy import linalg, optimize, special


@cache
def autocovariance(count, hurst):
    """The textbook formula in 40 digits, rounded to long double."""
    with mpmath.workdps(40):
        powers = [mpmath.mpf(k) ** (2 * mpmath.mpf(hurst)) for k in range(count + 1)]
        values = [(powers[k + 1] - 2 * powers[k] + powers[abs(k - 1)]) / 2 for k in range(count)]
        return np.array([np.longdouble(float(v)) + np.longdouble(float(v - float(v))) for v in values])


def levinson(x, hurst, noise_ratio=0.0):
    """m, Q, log det T and v by Durbin and Levinson's recursion in long double."""
    n = len(x)
    gamma = autocovariance(n, float(hurst)).copy()
    gamma[:2] += 2 * noise_ratio, -noise_ratio
    columns = np.array([np.ones(n), x], dtype=np.longdouble)
    errors, variances, phi = columns.copy(), np.full(n, gamma[0]), np.zeros(0, dtype=np.longdouble)
    for t in range(1, n):
        reflection = (gamma[t] - phi @ gamma[1:t]) / variances[t - 1]
        phi = np.append(reflection, phi - reflection * phi[::-1])
        variances[t] = variances[t - 1] * (1 - reflection**2)
        errors[:, t] -= columns[:, :t] @ phi
    ones, z = errors / np.sqrt(variances)
    mean = ones @ z / (ones @ ones)
    return mean, ((z - mean * ones) ** 2).sum(), np.log(variances).sum(), 1 / (ones @ ones)


def profile(x, hurst):
    _, quadratic, log_det, _ = levinson(x, hurst)
    return -(len(x) * (np.log(2 * np.pi * quadratic / len(x)) + 1) + log_det) / 2


def path_covariance(times, hurst):
    """The paper's Γ."""
    s, t = times[:, None], times[None, :]
    return (s ** (2 * hurst) + t ** (2 * hurst) - abs(s - t) ** (2 * hurst)) / 2


def fgn_covariance(n, hurst):
    return linalg.toeplitz(autocovariance(n, float(hurst)).astype(float))


class Gaussian:
    """One series as differences of a noisy path, straight from Γ."""

    def __init__(self, y, times=None, kind="path", exog=None, drift=True, errors=None, exposure=0):
        self.exposure = exposure  # in units of time
        y = np.log(y) if kind == "prices" else np.asarray(y, dtype=float)
        seen, points = np.flatnonzero(np.isfinite(y)), len(y) + (kind == "increments")
        self.times = np.arange(points, dtype=float) if times is None else times - times[0]
        identity, exog = np.eye(points), np.empty((len(y), 0)) if exog is None else exog
        if kind == "increments":
            self.difference, self.x, exog = identity[seen + 1] - identity[seen], y[seen], exog[seen]
        else:
            self.difference = np.diff(identity[seen], axis=0)
            self.x, exog = np.diff(y[seen]), np.diff(exog[seen], axis=0)
        self.design = np.hstack([(self.difference @ self.times)[:, None][:, : int(drift)], exog])
        self.noise = self.difference  # what each independent unit error adds to the increments
        if errors is not None:
            self.noise = np.diag(errors[seen]) if kind == "increments" else self.noise * np.nan_to_num(errors)

    def covariance(self, hurst, sigma=1.0, noise=0.0):
        path = path_covariance(self.times, hurst)
        if self.exposure:  # up to terms that differences remove
            lags, places = np.unique(abs(self.times[:, None] - self.times), return_inverse=True)
            with mpmath.workdps(30):
                path = np.array([float(-msd(lag, hurst, self.exposure) / 2) for lag in lags])[places]
        process = self.difference @ path @ self.difference.T
        return sigma**2 * process + noise**2 * self.noise @ self.noise.T

    def gls(self, hurst, sigma=1.0, noise=0.0):
        """The coefficients, their covariance, Q and log det."""
        factor = np.linalg.cholesky(self.covariance(hurst, sigma, noise))
        white = linalg.solve_triangular(factor, np.c_[self.design, self.x], lower=True)
        design, x = white[:, :-1], white[:, -1]
        covariance = np.linalg.inv(design.T @ design)
        beta = covariance @ design.T @ x
        return beta, covariance, ((x - design @ beta) ** 2).sum(), 2 * np.log(factor.diagonal()).sum()

    def loglik(self, hurst, sigma, noise=0.0, restricted=False):
        beta, covariance, quadratic, log_det = self.gls(hurst, sigma, noise)
        value = -(len(self.x) * np.log(2 * np.pi) + log_det + quadratic) / 2
        return value + restricted * (len(beta) * np.log(2 * np.pi) + np.linalg.slogdet(covariance)[1]) / 2


def maximise(function, start):
    """Nelder and Mead's maximum and where it is."""
    found = optimize.minimize(
        lambda p: -function(*p), start, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}
    )
    return -found.fun, found.x


def midpoints(lower, upper, count):
    return lower + (np.arange(count) + 0.5) * (upper - lower) / count, (upper - lower) / count


def brute_force(dense, log_prior, mus, sigmas, hursts):
    """The evidence, and each marginal on its grid, by the midpoint rule in three dimensions."""
    (mu, d_mu), (sigma, d_sigma), (hurst, d_hurst) = (
        midpoints(*mus, 500),
        midpoints(*sigmas, 160),
        midpoints(*hursts, 160),
    )
    slices = []
    for h in hurst:
        (mean,), ((variance,),), quadratic, log_det = dense.gls(h)
        form = quadratic + (mu[:, None] - mean) ** 2 / variance
        slices.append(
            log_prior(mu[:, None], sigma, h)
            - (len(dense.x) * np.log(2 * np.pi * sigma**2) + log_det + form / sigma**2) / 2
        )
    weights = special.softmax(slices)
    marginals = {
        "hurst": (hurst, weights.sum((1, 2))),
        "mu": (mu, weights.sum((0, 2))),
        "sigma": (sigma, weights.sum((0, 1))),
    }
    return special.logsumexp(slices) + np.log(d_mu * d_sigma * d_hurst), marginals


def msd(lag, hurst, exposure=0):
    """The mean squared displacement of means over the exposure, at a lag no shorter. Call it in 50 digits."""
    k, a, f = mpmath.mpf(lag), 2 * mpmath.mpf(hurst), mpmath.mpf(exposure)
    if not (f and k):
        return k**a
    powers = (k + f) ** (a + 2) + (k - f) ** (a + 2) - 2 * k ** (a + 2) - 2 * f ** (a + 2)
    return powers / (f**2 * (a + 1) * (a + 2))


def span_covariance(spans, hurst, exposure=0):
    """That of fBm's increments over (starts, ends)."""
    return covariance_of(spans, lambda lag: msd(lag, hurst, exposure))


def covariance_of(spans, displacement):
    """The textbook second difference of a mean squared displacement, in 50 digits."""
    times, (starts, ends) = np.unique(spans, return_inverse=True)
    power = np.zeros((len(times), len(times)), dtype=object)
    with mpmath.workdps(50):
        raised = cache(lambda distance: displacement(distance) / 2)
        for i, j in zip(*np.tril_indices(len(times), -1), strict=True):
            power[i, j] = power[j, i] = raised(mpmath.mpf(times[i]) - mpmath.mpf(times[j]))
        changes = power[ends] - power[starts]
        return (changes[:, starts] - changes[:, ends]).astype(float)
