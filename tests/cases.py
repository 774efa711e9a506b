"""Series with any mix of features, beside their dense references."""

import numpy as np
import reference

STEPS = 3


def build(features, n):
    """Return y and fit's options, and each series with STEPS future values as a dense Gaussian."""
    rng, kind = np.random.default_rng(n), "increments" if "increments" in features else "path"
    points, intervals = n + (kind == "increments"), np.ones(n - (kind == "path"))
    if "grid" in features:
        intervals[[5, 17, 30]] = 2, 3, 2
    if "irregular" in features:
        intervals = rng.uniform(0.3, 2, len(intervals))
    step = np.median(intervals)
    times = 0.5 * np.cumsum(np.r_[0, intervals, [step] * STEPS])
    factor = np.linalg.cholesky(reference.path_covariance(times[1:], 0.65))
    y = np.pad(rng.normal(size=(2, len(times) - 1)) @ factor.T, [(0, 0), (1, 0)]) + np.outer(
        [0.2, -0.1], times
    )
    y += 0.5 * rng.normal(size=y.shape) * bool({"noise", "known_noise"} & features)
    y = (np.diff(y) if kind == "increments" else y)[: 1 + ("pool" in features)]
    exog = (
        np.c_[np.arange(n + STEPS) > n / 2, 50 + np.sin(np.arange(n + STEPS))] if "exog" in features else None
    )
    if "gaps" in features:
        y[0, [0, 8, 9, 20, n - 1]] = y[-1, [12, 33]] = np.nan
    errors = None
    if "errors" in features:
        errors = rng.uniform(0.1, 0.8, y.shape)
        errors[:, n:] = np.median(errors[:, :n][np.isfinite(y[:, :n])])  # forecasts assume the typical one
        y += errors * rng.normal(size=y.shape)
    options = {
        "kind": kind,
        "drift": "no_drift" not in features,
        "noise": 0.5 if "known_noise" in features else "noise" in features,
    }
    options |= {"times": times[:points]} if {"grid", "irregular"} & features else {"dt": 0.5}
    options |= {"exog": None if exog is None else exog[:n], "pool": 0 if "pool" in features else None}
    options["exposure"] = exposure = 0.8 * ("blur" in features)
    wholes, pasts = [], []
    for i, row in enumerate(y):
        own, early = (None, None) if errors is None else (errors[i], errors[i, :n])
        wholes.append(reference.Gaussian(row, times, kind, exog, options["drift"], own, 0.5 * exposure))
        pasts.append(
            reference.Gaussian(
                row[:n], times[:points], kind, options["exog"], options["drift"], early, 0.5 * exposure
            )
        )
    if errors is not None:
        options["errors"] = errors[:, :n] if "pool" in features else errors[0, :n]
    return (
        y[:, :n] if "pool" in features else y[0, :n],
        options,
        pasts,
        wholes,
        None if exog is None else exog[n:],
    )
