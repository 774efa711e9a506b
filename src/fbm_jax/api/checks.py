"""Residuals and diagnostics for each series of a fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fbm_jax.api.chunk import Member
from fbm_jax.api.study import Fields, Study
from fbm_jax.errors import InputError
from fbm_jax.estimation.diagnostics import Diagnostics, TestResult, check
from fbm_jax.estimation.problem import Problem
from fbm_jax.likelihood.choice import MAX_DENSE, solver_for
from fbm_jax.likelihood.sample import Layout

# Predicting from this many values rather than all moves a residual by under 0.01, which no test sees.
_MEMORY = 4096
_MOST_HOLE_VALUES = 2 * 10**8  # holes times steps that residuals may hold in memory
_QUICK_HOLE_VALUES = 2 * 10**6
_QUICK_DENSE = 2000


def residual_increments(problem: Problem, member: Member, coefficients: np.ndarray) -> np.ndarray:
    """Return a series' increments less the mean that the user's coefficients give, in the pool's units."""
    part, row = member.part, member.row
    slopes = (coefficients - problem.offsets[row, member.seat]) / problem.units[row, 0]
    if part.rotation is not None:
        slopes = np.linalg.solve(part.rotation, slopes)
    return (
        part.sample.increments[member.position] * part.factors[member.position]
        - slopes @ part.sample.regressors
    )


def one_step_errors(
    study: Study, fields: Fields, quick: bool, only: int | None = None
) -> Iterator[tuple[Member, np.ndarray]]:
    """Yield the errors of each series, or `only` one. `quick` trades a long past for speed."""
    for chunk in study.chunks():
        for member in chunk.members(only):
            assert chunk.problem is not None
            pool, sample, solver = chunk.pools[member.row], member.part.sample, member.part.solver
            x = residual_increments(chunk.problem, member, fields["coefficients"][pool, member.seat])
            if quick and (count := _quick_count(sample.layout)) < len(x):
                x, solver = x[:count], solver_for(sample.head(count))
            elif len(x) > MAX_DENSE and _hole_values(sample.layout)[-1] > _MOST_HOLE_VALUES:
                raise InputError(
                    f"{study.model.panel.name(member.series)} is too long for residuals with so many gaps: "
                    f"gaps times length may be at most {_MOST_HOLE_VALUES:,}. diagnostics() still works."
                )
            point = fields["hurst"][pool], fields["ratio"][pool]
            yield member, solver.innovations(*point, x, _MEMORY if quick else None) / fields["step_sd"][pool]


def _hole_values(layout: Layout) -> np.ndarray:
    """Return holes times steps up to each increment."""
    ends = layout.spans[1]
    return (ends - np.arange(1, layout.count + 1)) * ends


def _quick_count(layout: Layout) -> int:
    """Return how many leading increments can be checked in about a second."""
    if layout.edges is None:
        return layout.count
    on_grid = 0 if layout.grid_size is None else int((_hole_values(layout) <= _QUICK_HOLE_VALUES).sum())
    return max(on_grid, _QUICK_DENSE)


def residuals(study: Study, fields: Fields) -> Any:
    """Return the one-step errors, aligned with the increments of the input."""
    panel, design = study.model.panel, study.model.design
    skipped = int(design.kind != "increments" and design.origins is None)
    result = [np.full(max(length - skipped, 0), np.nan) for length in panel.lengths]
    for member, errors in one_step_errors(study, fields, quick=False):
        rows = member.source.rows
        result[member.series][slice(None) if rows is None else rows - skipped] = errors
    return np.reshape(result, (*panel.shape, len(result[0]))) if len(set(panel.lengths)) == 1 else result


def diagnostics(study: Study, fields: Fields) -> tuple[Diagnostics, np.ndarray]:
    """Return the tests, and how many increments of each series they used."""
    panel = study.model.panel
    table, used = np.full((3, 2, panel.count), np.nan), np.zeros(panel.count, dtype=int)
    fitted = study.model.unknowns if study.model.pools.shape[1] == 1 else 0
    for member, errors in one_step_errors(study, fields, quick=True):
        table[..., member.series], used[member.series] = check(errors, fitted), len(errors)
    tests = (TestResult(*(values.reshape(panel.shape)[()] for values in test)) for test in table)
    return Diagnostics(*tests), used
