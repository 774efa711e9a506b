"""Records with every kind of gap, time, noise and covariate, and their laws by dense conditioning."""

import warnings
from functools import cache
from typing import NamedTuple

import mpmath
import numpy as np
from hypothesis import strategies as st
from processes import CASES

import fbm_jax as fbm

STEPS = 7
SIGMA = 0.7

records = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 10_000),
        "count": st.sampled_from([16, 60, 170]),  # the longest has several blocks
        "kind": st.sampled_from(["path", "increments"]),
        "hurst": st.sampled_from([0.02, 0.3, 0.5, 0.8, 0.97]),
        "kernel": st.sampled_from(["fbm", "fbm", "blur", "arfima"]),
        "times": st.sampled_from(["none", "grid", "uneven"]),
        "gaps": st.sampled_from(["none", "few", "many", "ends"]),
        "noise": st.sampled_from(["none", "path", "increments", "errors"]),
        "covariates": st.integers(0, 2),
        "drift": st.booleans(),
    }
)


class Record(NamedTuple):
    """A fit, the covariates of its future, and the law of the process at its rows and `STEPS` more."""

    result: fbm.FitResult
    exog: np.ndarray | None
    mean: np.ndarray
    cov: np.ndarray
    future_noise: np.ndarray  # the covariance that measurement adds to the future values


def record(seed, count, kind, hurst, kernel, times, gaps, noise, covariates, drift):
    rng = np.random.default_rng(seed)
    is_path, rows = kind == "path", count + STEPS
    intervals = np.ones(count + 1)
    if times == "uneven" and kernel == "fbm":
        intervals = rng.uniform(0.2, 1.8, count + 1)
    elif times == "grid" and is_path:
        intervals += rng.random(count + 1) < 0.1
    given = intervals.cumsum()[is_path:]  # a stationary series has the times that bound its values
    step = np.median(np.diff(given))
    edges = np.append(given, given[-1] + step * np.arange(1, STEPS + 1))

    y = rng.normal(size=count).cumsum() if is_path else rng.normal(size=count)
    if gaps != "none":
        y[rng.random(count) < (0.3 if gaps == "many" else 0.05)] = np.nan
    if gaps == "ends":
        y[:2] = y[-3:] = np.nan
    exog = rng.normal(size=(rows, covariates))
    errors = np.ones(rows)
    options = {"kind": kind, "drift": drift, "times": None if times == "none" else given}
    options |= {"blur": {"exposure": 0.6}, "arfima": {"process": "arfima"}}.get(kernel, {})
    if covariates:
        options["exog"] = exog[:count]
    if noise == "errors":
        errors[:count] = options["errors"] = rng.uniform(0.2, 0.8, count)
        errors[count:] = np.median(errors[:count][np.isfinite(y)])
    elif noise != "none":
        options |= {"noise": 0.4, "noise_on": noise}
    with warnings.catch_warnings(action="ignore", category=fbm.FitWarning):  # the data follow no model
        result = fbm.fit(y, hurst, **options)

    # Each row's value is a difference of the process at two edges. A path starts from its first edge.
    identity = np.eye(len(edges))
    ends = identity - identity[0] if is_path else np.diff(identity, axis=0)
    case = CASES["arfima" if kernel == "arfima" else "fbm"]
    displacement = _displacement(abs(edges[:, None] - edges), case, hurst, options.get("exposure", 0))
    signal = result.sigma**2 * case.step_variance(hurst) * ends @ (displacement / -2) @ ends.T
    if noise == "errors" or (noise, kind) in {("path", "path"), ("increments", "increments")}:
        shared = np.diag(errors**2 * (1 if is_path or noise == "errors" else np.diff(edges) / step))
    elif noise == "increments":  # it adds up along a path, and so is a part of it
        signal += result.noise**2 * np.minimum.outer(edges - edges[0], edges - edges[0]) / step
        shared = np.zeros((rows, rows))
    else:
        shared = ends @ ends.T
    measurement = result.noise**2 * shared

    # Condition on contrasts of the observed values. A path's level is unknown, so those are its increments.
    design = np.column_stack([ends @ edges] * drift + [exog])
    seen = np.flatnonzero(np.isfinite(y))
    observed = np.eye(rows)[seen]
    contrasts = np.diff(observed, axis=0) if is_path else observed
    anchors = np.tile(observed[0], (rows, 1)) if is_path else np.zeros((rows, rows))
    wanted, values = np.eye(rows) - anchors, np.append(np.nan_to_num(y), np.zeros(STEPS))
    own = contrasts @ (signal + measurement) @ contrasts.T
    cross = (wanted @ signal - anchors @ measurement) @ contrasts.T
    prior = wanted @ signal @ wanted.T + anchors @ measurement @ anchors.T
    # The future is what would be measured, so it has its own noise, which the last value may share.
    cross[count:] += measurement[count:] @ contrasts.T
    weights = np.linalg.solve(own, cross.T).T
    solved = np.linalg.solve(own, contrasts @ design)
    of_coefficients = np.linalg.inv(solved.T @ contrasts @ design)
    lever = (wanted - weights @ contrasts) @ design
    mean = anchors @ values + (weights + lever @ of_coefficients @ solved.T) @ contrasts @ values
    cov = prior - weights @ cross.T + lever @ of_coefficients @ lever.T
    return Record(result, exog[count:] if covariates else None, mean, cov, measurement[count:, count:])


def _displacement(lags, case, hurst, exposure):
    if case is CASES["fbm"] and not exposure:
        return lags ** (2 * hurst)
    return np.array(
        [_at_whole_lag(lag, case.process.name, hurst, exposure) for lag in range(int(lags.max()) + 1)]
    )[lags.astype(int)]


@cache
def _at_whole_lag(lag, name, hurst, exposure):
    with mpmath.workdps(30):
        return float(CASES[name].displacement(lag, hurst, exposure=exposure)) if lag else 0.0
