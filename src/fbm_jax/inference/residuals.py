"""Residuals and diagnostics for each series of a fit."""

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.inference.diagnostics import Diagnostics, TestResult, check
from fbm_jax.inference.search import Estimates
from fbm_jax.likelihood.solvers.choice import predictor_for
from fbm_jax.runtime.chunk import Member
from fbm_jax.runtime.study import Study

# Predicting from this many values rather than all moves a residual by under 0.01, which no test sees.
_MEMORY = 4096


def residuals(study: Study, estimates: Estimates) -> Floats | list[Floats]:
    """Return the one-step errors, aligned with the increments of the input."""
    panel, spent = study.setup.panel, study.setup.design.values_spent
    result = [np.full(max(length - spent, 0), np.nan) for length in panel.lengths]
    for member in study.members():
        observed = slice(None) if member.source.rows is None else member.source.rows - spent
        result[member.series][observed] = quick_errors(member, estimates, memory=None)
    return np.reshape(result, (*panel.shape, len(result[0]))) if len(set(panel.lengths)) == 1 else result


def diagnostics(study: Study, estimates: Estimates) -> Diagnostics:
    """Return the tests of each series."""
    setup = study.setup
    table = np.full((len(Diagnostics._fields), len(TestResult._fields), setup.panel.count), np.nan)
    for member in study.members():
        table[..., member.series] = check(quick_errors(member, estimates), fitted_correlations(member))
    return Diagnostics(*(TestResult(*test.reshape(len(test), *setup.panel.shape)) for test in table))


def fitted_correlations(member: Member) -> int:
    """Return how many parameters have been fitted to a series' correlations. One of a pool hardly moves H."""
    problem = member.problem
    return problem.terms.lags + (len(problem.model.free) if problem.pools.size == 1 else 0)


def quick_errors(member: Member, estimates: Estimates, memory: int | None = _MEMORY) -> Floats:
    """Return a series' standardised one-step errors, each from the last `memory` values or else from all."""
    x = member.less_mean(estimates.coefficients[member.pool, member.place])
    predictor = predictor_for(member.layout, member.problem.model.kernel)
    errors = predictor.innovations(estimates.point.take(member.pool), x, memory)
    return errors / estimates.step_sd[member.pool]


def contrasts(member: Member, estimates: Estimates) -> Floats:
    """Return a short series' errors less what fitting its mean took, which leaves them independent."""
    predictor = predictor_for(member.layout, member.problem.model.kernel)
    point = estimates.point.take(member.pool)
    regressors = member.source.sample.regressors
    white = np.reshape([predictor.innovations(point, row, None) for row in regressors], regressors.shape)
    return quick_errors(member, estimates) @ np.linalg.qr(white.T, mode="complete").Q[:, len(white) :]
