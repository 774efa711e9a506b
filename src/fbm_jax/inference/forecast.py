"""The law of future increments given the past.

Each future increment enters the regression as a zero with an indicator column of its own. That
column's coefficient is minus the best prediction, and its variance is the prediction's, with the
uncertainty of the drift and the covariates' coefficients included.
"""

from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from fbm_jax.arrays import Floats, pieces
from fbm_jax.inference.patch import near_peak
from fbm_jax.inference.posterior.draws import draw_scales
from fbm_jax.inference.posterior.grid import PosteriorGrid, over_grids
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.kernels.feedback import fed_back
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.solvers.choice import solver_for
from fbm_jax.numerics.distributions import student_cdf
from fbm_jax.numerics.mixtures import mixture_quantiles
from fbm_jax.series.matching import as_index
from fbm_jax.series.panel import Labels
from fbm_jax.series.sample import Layout, Sample

if TYPE_CHECKING:
    import pandas as pd

_SCENARIOS = 34  # values of the shape parameters that an interval mixes over, on a Fibonacci lattice
_LATTICE = (np.arange(_SCENARIOS) * np.array([[1], [21], [13]]) % _SCENARIOS + 0.5) / _SCENARIOS
_COVARIANCES_AT_ONCE = 2**20
_NORMAL_DF = 1e9


class _Law(NamedTuple):
    mean: Floats
    sd: Floats
    lower: Floats
    upper: Floats


class Forecast(_Law):
    """The law of each future value, with the steps on the last axis. It is a named tuple.

    Attributes:
        mean: The conditional mean at the estimates. For prices it is the log-normal mean.
        sd: The standard deviation at the estimates, with the uncertainty of the mean's coefficients.
        lower: The interval's lower limit. It also carries the uncertainty of σ, H and the noise.
        upper: The upper limit.
        labels: For each axis of a batch, its labels or None.
    """

    labels: "tuple[Labels | None, ...]" = ()

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame with a row for each step, and in a batch for each series by its label."""
        import pandas as pd

        *shape, count = self.mean.shape
        index: pd.Index = pd.RangeIndex(1, count + 1, name="step")
        if shape:
            series: pd.Index = pd.RangeIndex(self.mean.size // count)
            if any(labels is not None for labels in self.labels):
                axes = [
                    range(size) if own is None else own for own, size in zip(self.labels, shape, strict=True)
                ]
                series = as_index(axes[0] if len(axes) == 1 else list(product(*axes))).to_flat_index()
            index = pd.MultiIndex.from_product([series, index], names=["series", "step"])
        return pd.DataFrame({name: values.ravel() for name, values in self._asdict().items()}, index)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=30)


class Scenarios(NamedTuple):
    """Equally likely parameters of shape (rows, scenarios), and each row's degrees of freedom given one."""

    point: Point
    step_sd: Floats
    df: Floats


def scenarios(problem: Problem) -> Scenarios:
    """Return the parameters that a forecast's interval mixes over.

    Given the shape, σ integrates out to a t law. A tied ν moves with σ, so then the scenarios carry both.
    """
    problem = near_peak(problem, float(ndtri(_LATTICE.max())))
    tied = problem.model.tied
    count = _SCENARIOS if problem.model.varying else 1
    names = [parameter.name for parameter in problem.model.kernel.parameters]

    def on_grid(grid: PosteriorGrid) -> list[Floats]:
        uniforms = np.broadcast_to(_LATTICE[:, None, :count], (3, len(grid.rows), count))
        rows, point, step_sd = draw_scales(grid, uniforms)
        if not tied:
            step_sd = problem.step_sd(rows, point, problem.gls(rows, point), restricted=True)
        return [values.reshape(-1, count) for values in (step_sd, *map(point.__getitem__, names))]

    step_sd, *values = over_grids(Integrand(problem, Prior()), on_grid)
    point = Point(zip(names, values, strict=True))
    return Scenarios(point, step_sd, np.where(tied, _NORMAL_DF, problem.contrasts))


class Feedback(NamedTuple):
    """The autoregressive coefficients, as `removed + slopes @` the sample's, and the lags' `centre`."""

    removed: Floats
    slopes: Floats
    centre: float


class Future(NamedTuple):
    """The increments to predict.

    Attributes:
        spans: Their starts and ends, in the sample's steps.
        covariates: Of shape (k, steps), on the footing of the sample's.
        removed: The fit that was taken from the sample, carried on to them.
        cumulative: Whether their running sums are wanted.
        feedback: How they bear on each other.
    """

    spans: Floats
    covariates: Floats
    removed: Floats
    cumulative: bool
    feedback: Feedback


def predict(sample: Sample, kernel: Kernel, future: Future, points: Point) -> tuple[Floats, Floats]:
    """Return one series' conditional means, and their sd for each unit of step sd, as (grid, steps)."""
    steps = future.spans.shape[1]
    if (errors := sample.layout.errors) is not None:  # future values have the typical one
        errors = np.pad(errors, [(0, 0), (0, steps)], constant_values=1)
        errors[0, -steps] = errors[1, -steps - 1]
    starts, ends = np.hstack([sample.layout.spans, future.spans])
    extended = Sample(
        layout=Layout.from_spans(starts, ends, errors),
        increments=np.pad(sample.increments, [(0, 0), (0, steps)]),
        covariates=np.hstack([sample.covariates, future.covariates]),
        drift=sample.drift,
        unknown=steps,
    )
    solver = solver_for(extended, kernel)
    result = np.empty((2, points.size, steps))
    for some in pieces(points.size, _COVARIANCES_AT_ONCE / steps**2):
        gls = solver.gls(points.take(some), np.zeros(1, dtype=int))
        coefficients, covariance = gls.coefficients[:, 0], gls.covariance[:, 0]
        mean: Floats = future.removed - coefficients[:, :steps]
        if len(future.feedback.removed):
            mean, covariance = _with_feedback(future.feedback, mean, coefficients[:, steps:], covariance)
        covariance = covariance[:, :steps, :steps]
        if future.cumulative:
            mean, covariance = mean.cumsum(axis=1), covariance.cumsum(axis=1).cumsum(axis=2)
        result[:, some] = mean, np.sqrt(covariance.diagonal(0, 1, 2))
    return result[0], result[1]


def _with_feedback(
    feedback: Feedback, means: Floats, coefficients: Floats, covariances: Floats
) -> tuple[Floats, Floats]:
    """Let each future increment act on the later ones, at each point. φ's error counts to first order."""
    steps = means.shape[1]
    lags = len(feedback.removed)
    centred, spread = np.empty(means.shape), np.empty((len(means), steps, steps))
    for i, ar in enumerate(feedback.removed + coefficients @ feedback.slopes.T):
        centred[i] = fed_back(means[i] - feedback.centre, ar)
        earlier = np.pad(centred[i], (lags, 0))[np.arange(steps)[:, None] + np.arange(lags)[::-1]]
        pull = earlier @ feedback.slopes  # of the coefficients on each step, through lags that are forecasts
        half = fed_back((pull @ covariances[i, steps:] - covariances[i, :steps]).T, ar)
        spread[i] = fed_back((pull @ half[steps:] - half[:steps]).T, ar)
    return feedback.centre + centred, spread


def predictive_quantile(means: Floats, sds: Floats, df: float, probability: float) -> Floats:
    """Return a quantile at each step of an even mixture of t laws, given as (components, steps)."""
    if len(means) == 1:
        return means[0] + stdtrit(df, probability) * sds[0]
    means, sds = means.T, sds.T
    return mixture_quantiles(
        lambda lines, x: student_cdf((x - means[lines]) / sds[lines], np.full(len(lines), df)),
        np.full(means.shape, 1 / means.shape[1]),
        means,
        sds,
        [probability],
    )[:, 0]
