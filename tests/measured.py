"""Ways of measuring a process, and the dense covariance of each."""

import mpmath
import numpy as np
from processes import CASES
from scipy.linalg import toeplitz

MEASUREMENTS = {
    "noisy_blur": {"noise": 0.6, "exposure": 0.7},
    "noisy_arfima": {"noise": 0.6, "noise_on": "increments", "process": "arfima"},
}


@mpmath.workdps(40)
def step_covariance(n, sigma, hurst, dt=1.0, noise=0.0, noise_on="path", exposure=0.0, process="fbm"):
    """Return the covariance of n consecutive increments."""
    case = CASES[process]
    by_lag = [
        case.displacement(mpmath.mpf(lag), hurst=float(hurst), exposure=exposure) for lag in range(n + 1)
    ]
    unit = toeplitz([float(by_lag[k + 1] + by_lag[abs(k - 1)] - 2 * by_lag[k]) / 2 for k in range(n)])
    errors = np.diff(np.eye(n + 1), axis=0) if noise_on == "path" else np.eye(n)
    return sigma**2 * dt ** (2 * hurst) * case.step_variance(hurst) * unit + noise**2 * errors @ errors.T


def path_covariance(*arguments, **options):
    """Return the covariance of the n values after the first, less that first."""
    return step_covariance(*arguments, **options).cumsum(axis=0).cumsum(axis=1)
