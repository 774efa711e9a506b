"""Residuals and diagnostics for each series of a fit."""

import numpy as np

from fbm_jax.arrays import Floats, pieces
from fbm_jax.inference.blending import blends
from fbm_jax.inference.diagnostics import Diagnostics, TestResult, check
from fbm_jax.inference.search import Estimates
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import Point, TimeScales
from fbm_jax.likelihood.problem import Problem
from fbm_jax.likelihood.solvers.choice import predictor_for
from fbm_jax.likelihood.solvers.recursion.factor import Factor
from fbm_jax.runtime.chunk import Chunk, Group, Member
from fbm_jax.runtime.study import Study
from fbm_jax.series.sample import Layout

# Predicting from this many values rather than all moves a residual by under 0.01, which no test sees.
_MEMORY = 4096
_SERIES_AT_ONCE = 4096
# These keep the temporaries in the processor's cache.
_WHITENED_AT_ONCE = 2**11  # series times nodes
_TESTED_AT_ONCE = 2**15  # errors


def residuals(study: Study, estimates: Estimates) -> Floats | list[Floats]:
    """Return the one-step errors, aligned with the increments of the input."""
    panel, spent = study.setup.panel, study.setup.design.values_spent
    result = [np.full(max(length - spent, 0), np.nan) for length in panel.lengths]

    def fill(chunk: Chunk) -> None:
        for group in chunk.groups(study.setup.design, _SERIES_AT_ONCE):
            observed = slice(None) if group.source.rows is None else group.source.rows - spent
            for series, own in zip(group.source.series, errors_of(group, estimates, None), strict=True):
                result[series][observed] = own

    study.visit(fill, "Residuals")
    return np.reshape(result, (*panel.shape, len(result[0]))) if len(set(panel.lengths)) == 1 else result


def diagnostics(study: Study, estimates: Estimates) -> Diagnostics:
    """Return the tests of each series."""
    setup = study.setup
    table = np.full((len(Diagnostics._fields), len(TestResult._fields), setup.panel.count), np.nan)

    def fill(chunk: Chunk) -> None:
        for group in chunk.groups(setup.design, _SERIES_AT_ONCE):
            errors = errors_of(group, estimates)
            for some in pieces(len(errors), _TESTED_AT_ONCE / errors.shape[1]):
                table[..., group.source.series[some]] = check(
                    errors[some], fitted_correlations(chunk.problem)
                )

    study.visit(fill, "Checking")
    return Diagnostics(*(TestResult(*test.reshape(len(test), *setup.panel.shape)) for test in table))


def fitted_correlations(problem: Problem) -> int:
    """Return how many parameters have been fitted to a series' correlations. One of a pool hardly moves H."""
    return problem.terms.lags + (len(problem.model.free) if problem.pools.size == 1 else 0)


def errors_of(group: Group, estimates: Estimates, memory: int | None = _MEMORY) -> Floats:
    """Return some series' standardised one-step errors, each from the last `memory` values or from all."""
    x = group.less_mean(estimates.coefficients[group.pools, group.places])
    x /= estimates.step_sd[group.pools, None]
    problem, points = group.problem, estimates.point.take(group.pools)
    return whitened(x, group.source.sample.layout, problem.model.kernel, problem.scales, points, memory)


def whitened(
    x: Floats, layout: Layout, kernel: Kernel, scales: TimeScales, points: Point, memory: int | None = _MEMORY
) -> Floats:
    """Return the one-step errors of each row of x at its own point. x is less its mean, in a step's sd."""
    errors = np.empty(x.shape)
    alone = np.ones(len(x), dtype=bool)
    if not (layout.stationary and layout.count > _MEMORY):  # a long series is quicker by itself
        for nodes, series, weights in blends(kernel, scales, points.take((..., None))):
            if len(series) > 1:
                errors[series] = _blended_errors(Factor(layout, kernel), nodes, x[series], weights[:, 0])
                alone[series] = False
    predictor = predictor_for(layout, kernel)
    for i in np.flatnonzero(alone).tolist():
        errors[i] = predictor.innovations(points.take(i), x[i], memory)
    return errors


def _blended_errors(factor: Factor, nodes: Point, x: Floats, weights: Floats) -> Floats:
    """Return the errors of the rows of x at the nodes, blended by each row's weights."""
    columns, errors = x.T.copy(), np.zeros(x.shape[::-1])
    for some in pieces(nodes.size, _WHITENED_AT_ONCE / len(x)):
        own = weights[:, some].T.copy()
        for step, white in factor.whiten(nodes.take(some), lambda rows: columns[rows]):
            errors[step.rows] += np.einsum("gns,gs->ns", white, own)
    return errors.T


def contrasts(member: Member, estimates: Estimates) -> Floats:
    """Return a short series' errors less what fitting its mean took, which leaves them independent."""
    predictor = predictor_for(member.layout, member.problem.model.kernel)
    point = estimates.point.take(member.pool)
    regressors = member.source.sample.regressors
    white = np.reshape([predictor.innovations(point, row, None) for row in regressors], regressors.shape)
    return errors_of(member.alone, estimates)[0] @ np.linalg.qr(white.T, mode="complete").Q[:, len(white) :]
