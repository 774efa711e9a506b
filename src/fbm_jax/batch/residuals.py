"""Residuals and diagnostics for each series of a fit."""

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.batch.chunk import Member
from fbm_jax.batch.study import Study
from fbm_jax.data.sample import Layout
from fbm_jax.errors import InputError
from fbm_jax.estimation.estimates import Estimates
from fbm_jax.inference.diagnostics import Diagnostics, TestResult, check
from fbm_jax.likelihood.solvers.choice import MAX_DENSE, solver_for

# Predicting from this many values rather than all moves a residual by under 0.01, which no test sees.
_MEMORY = 4096
_MOST_HOLE_VALUES = 2 * 10**8  # holes times steps that residuals may hold in memory
_QUICK_HOLE_VALUES = 2 * 10**6
_QUICK_DENSE = 2000


def residuals(study: Study, estimates: Estimates) -> Floats | list[Floats]:
    """Return the one-step errors, aligned with the increments of the input."""
    panel, spent = study.setup.panel, study.setup.design.values_spent
    result = [np.full(max(length - spent, 0), np.nan) for length in panel.lengths]
    for member in study.members():
        layout, rows = member.part.sample.layout, member.source.rows
        if layout.count > MAX_DENSE and _hole_values(layout)[-1] > _MOST_HOLE_VALUES:
            raise InputError(
                f"{panel.name(member.series)} is too long for residuals with so many gaps: "
                f"gaps times length may be at most {_MOST_HOLE_VALUES:,}. diagnostics() still works."
            )
        errors = _one_step_errors(member, estimates, layout.count, memory=None)
        result[member.series][slice(None) if rows is None else rows - spent] = errors
    return np.reshape(result, (*panel.shape, len(result[0]))) if len(set(panel.lengths)) == 1 else result


def diagnostics(study: Study, estimates: Estimates) -> Diagnostics:
    """Return the tests of each series."""
    setup = study.setup
    table = np.full((len(Diagnostics._fields), len(TestResult._fields), setup.panel.count), np.nan)
    fitted = len(setup.model.free) if setup.pools.shape[1] == 1 else 0  # one of a pool hardly moves them
    for member in study.members():
        table[..., member.series] = check(quick_errors(member, estimates), fitted)
    return Diagnostics(*(TestResult(*test.reshape(len(test), *setup.panel.shape)) for test in table))


def quick_errors(member: Member, estimates: Estimates) -> Floats:
    """Return as many of the one-step errors as the checks use."""
    return _one_step_errors(member, estimates, quick_count(member.part.sample.layout), _MEMORY)


def quick_count(layout: Layout) -> int:
    """Return how many leading increments can be checked in about a second."""
    if layout.edges is None:
        return layout.count
    on_grid = 0 if layout.grid_size is None else int((_hole_values(layout) <= _QUICK_HOLE_VALUES).sum())
    return min(max(on_grid, _QUICK_DENSE), layout.count)


def _one_step_errors(member: Member, estimates: Estimates, count: int, memory: int | None) -> Floats:
    x, solver = member.less_mean(estimates.coefficients[member.pool, member.seat]), member.part.solver
    if count < len(x):
        solver = solver_for(member.part.sample.head(count), member.problem.model)
    errors = solver.innovations(estimates.point.take(member.pool), x[:count], memory)
    return errors / estimates.step_sd[member.pool]


def _hole_values(layout: Layout) -> Floats:
    """Return holes times steps up to each increment."""
    ends = layout.spans[1]
    return (ends - np.arange(1, layout.count + 1)) * ends
