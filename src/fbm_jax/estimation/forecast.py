"""The law of future increments given the past.

Each future increment enters the regression as a zero with an indicator column of its own. That
column's coefficient is minus the best prediction, and its variance is the prediction's, with the
uncertainty of the drift and the covariates' coefficients included.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from fbm_jax.estimation.laws import student_cdf
from fbm_jax.estimation.marginals import mixture_quantile
from fbm_jax.likelihood.choice import solver_for
from fbm_jax.likelihood.sample import Layout, Sample


class Future(NamedTuple):
    """The increments to predict.

    Attributes:
        spans: Their starts and ends, in the sample's steps.
        covariates: Of shape (k, steps), on the footing of the sample's.
        cumulative: Whether their running sums are wanted.
    """

    spans: np.ndarray
    covariates: np.ndarray
    cumulative: bool


def predict(
    sample: Sample, future: Future, hurst: np.ndarray, ratio: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return one series' conditional means, and their sd for each unit of step sd, as (grid, steps)."""
    steps = future.spans.shape[1]
    extended = Sample(
        Layout.from_spans(*np.hstack([sample.layout.spans, future.spans])),
        np.pad(sample.increments, [(0, 0), (0, steps)]),
        np.hstack([sample.covariates, future.covariates]),
        sample.drift,
        unknown=steps,
    )
    solver, result = solver_for(extended), np.empty((2, len(hurst), steps))
    for i in range(len(hurst)):
        gls = solver.gls(hurst[i : i + 1], ratio[i : i + 1], np.zeros(1, dtype=int))
        mean, covariance = -gls.coefficients[0, 0, -steps:], gls.covariance[0, -steps:, -steps:]
        if future.cumulative:
            mean, covariance = mean.cumsum(), covariance.cumsum(axis=0).cumsum(axis=1)
        result[:, i] = mean, np.sqrt(covariance.diagonal())
    return result[0], result[1]


def predictive_quantile(means: np.ndarray, sds: np.ndarray, df: float, probability: float) -> np.ndarray:
    """Return a quantile at each step of an even mixture of t laws, given as (components, steps)."""
    if len(means) == 1:
        return means[0] + stdtrit(df, probability) * sds[0]
    means, sds = means.T, sds.T
    return mixture_quantile(
        lambda lines, x: student_cdf((x - means[lines]) / sds[lines], np.full(len(lines), df)),
        np.full(means.shape, 1 / means.shape[1]),
        means,
        sds,
        probability,
    )
