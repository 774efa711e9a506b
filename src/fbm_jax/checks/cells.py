"""The checks of `residuals.examine` on every series of a batch at once, for the codes of their findings."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints, pieces
from fbm_jax.checks.collinear import collinear_rows
from fbm_jax.checks.cycles import have_cycles
from fbm_jax.checks.outliers import Steps, find_outliers
from fbm_jax.checks.stuck import may_be_stuck, stuck_rows
from fbm_jax.checks.symptoms import symptoms_of
from fbm_jax.inference.diagnostics import FEWEST_ERRORS
from fbm_jax.inference.quick_errors import has_quick_errors, quick_errors
from fbm_jax.inference.residuals import fitted_correlations, whitened
from fbm_jax.inference.search import Estimates
from fbm_jax.likelihood.problem import Problem
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.codes import undeclared_codes
from fbm_jax.series.sample import Layout

_SERIES_AT_ONCE = 4096
_VALUES_AT_ONCE = 2**16  # keeps the temporaries in the processor's cache
_FFT_LANES = 8  # SciPy transforms so many rows at once with the processor's vector instructions
_CODE = "U12"


class _Alike(NamedTuple):
    """Series that were observed at the same times: their numbers, pools, and increments less the mean."""

    layout: Layout
    series: Ints
    pools: Ints
    deviations: Floats


class _Errors(NamedTuple):
    """The one-step errors `of` some series, and the increments that they belong to."""

    of: _Alike
    values: Floats
    kept: Bools | slice


def misfit_codes(study: Study, estimates: Estimates) -> np.ndarray:
    """Return the code of each series' first finding. It is empty if there is none, or if there is no fit."""
    setup = study.setup
    faults = np.full(setup.panel.count, "", _CODE)
    symptoms = faults.copy()

    def fill(chunk: Chunk) -> None:
        problem = chunk.problem
        # Series with gaps of their own come one by one, so those with equally many errors are gathered.
        waiting = defaultdict[int, list[_Errors]](list)
        for alike in _alike_in(chunk, setup, estimates):
            for errors in _errors_of(alike, problem, estimates):
                faults[errors.of.series] = _faults(errors, setup, has_lags=problem.terms.has_short_memory)
                if alike.layout.edges is None or len(alike.series) > 1:
                    symptoms[errors.of.series] = _symptoms([errors], problem, estimates)
                else:
                    waiting[errors.values.shape[1]].append(errors)
        for parts in waiting.values():
            symptoms[[part.of.series[0] for part in parts]] = _symptoms(parts, problem, estimates)

    study.visit(fill, "Checking")
    for series in np.flatnonzero(study.read_report.suspect).tolist():
        if undeclared_codes(setup.panel.series(series).astype(float)):
            faults[series] = "missing_code"
    return np.where(faults == "", symptoms, faults)


def _alike_in(chunk: Chunk, setup: Setup, estimates: Estimates) -> Iterator[_Alike]:
    """Yield a chunk's series. Complete ones of a length come together, even if their covariates differ."""
    complete = defaultdict[int, list[_Alike]](list)
    for group in chunk.groups(setup.design, _SERIES_AT_ONCE):
        layout = group.source.sample.layout
        deviations = group.less_mean(estimates.coefficients[group.pools, group.places])
        alike = _Alike(layout, group.source.series, group.pools, deviations)
        if layout.stationary:
            complete[layout.count].append(alike)
        else:
            yield alike
    for parts in complete.values():
        _, *fields = zip(*parts, strict=True)
        yield _Alike(parts[0].layout, *map(np.concatenate, fields)) if parts[1:] else parts[0]


def _errors_of(alike: _Alike, problem: Problem, estimates: Estimates) -> Iterator[_Errors]:
    """Yield the errors of a few series at a time: the quick ones where they serve, and else the exact."""
    layout, series, pools, deviations = alike
    kernel = problem.model.kernel
    exact = None
    if not has_quick_errors(layout, kernel, estimates.hurst[pools]):
        x = deviations / estimates.step_sd[pools, None]
        exact = whitened(x, layout, kernel, problem.scales, estimates.point.take(pools))
    for rows in pieces(len(series), _FFT_LANES * max(_VALUES_AT_ONCE // (_FFT_LANES * layout.count), 1)):
        some = _Alike(layout, series[rows], pools[rows], deviations[rows])
        if exact is None:
            yield _Errors(some, *quick_errors(some.deviations, layout, kernel, estimates.hurst[some.pools]))
        else:
            yield _Errors(some, exact[rows], slice(None))


def _symptoms(parts: list[_Errors], problem: Problem, estimates: Estimates) -> np.ndarray:
    """Return the codes that the tests give some series with equally many errors."""
    first = parts[0].of
    is_plain = problem.model.is_plain and not problem.terms.lags and problem.pools.size == 1
    hurst = estimates.hurst[first.pools] if is_plain and first.layout.edges is None else None
    errors = np.concatenate([part.values for part in parts])
    found = symptoms_of(errors, fitted_correlations(problem), problem.model.kernel, hurst)
    return np.array("unchecked") if found is None else found.codes


def _faults(errors: _Errors, setup: Setup, has_lags: bool) -> np.ndarray:
    """Return the codes of what is wrong with the data themselves. Each fault overwrites the lesser ones."""
    (layout, series, _, deviations), values, kept = errors
    codes = np.full(len(series), "", _CODE)
    if values.shape[1] < FEWEST_ERRORS:
        return codes
    codes[have_cycles(values, layout.spans[:, kept])] = "cycle"
    steps = Steps(setup.design.is_path, bool(setup.design.added), has_lags)
    for i, found in find_outliers(deviations[:, kept], values, steps).items():
        codes[i] = "outlier" if len(found.values) else "jump"
    for places, block in setup.panel.blocks(series):
        codes[places[collinear_rows(setup.design, series, block).any(axis=1)]] = "collinear"
        for i in np.flatnonzero(may_be_stuck(block)).tolist():
            if stuck_rows(block[i]):
                codes[places[i]] = "stuck"
    return codes
