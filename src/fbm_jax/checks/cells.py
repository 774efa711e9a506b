"""The checks of `residuals.examine` on every series of a batch at once, for the codes of their findings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.checks.collinear import collinear_points
from fbm_jax.checks.cycles import have_cycles
from fbm_jax.checks.gross_errors import Outliers, find_outliers, may_be_stuck, stuck_rows
from fbm_jax.checks.symptoms import symptoms_of
from fbm_jax.inference.residuals import errors_of, fitted_correlations
from fbm_jax.inference.search import Estimates
from fbm_jax.runtime.chunk import Chunk, Group
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.codes import undeclared_codes

_SERIES_AT_ONCE = 4096
_VALUES_AT_ONCE = 2**16  # keeps the temporaries in the processor's cache


class Residuals(NamedTuple):
    """Some series that were observed at the same times, in rows.

    Attributes:
        group: What they are a part of.
        series: Their numbers in the panel.
        pools: Those of their pools.
        deviations: Their increments less the fitted mean.
        errors: Their standardised one-step errors.
    """

    group: Group
    series: Ints
    pools: Ints
    deviations: Floats
    errors: Floats

    def outliers(self, setup: Setup) -> dict[int, Outliers]:
        """Return the outliers of the rows that have any."""
        has_lags = self.group.problem.terms.lags > 0
        return find_outliers(self.deviations, self.errors, setup.design.is_path, has_lags)


def residuals_in(chunk: Chunk, setup: Setup, estimates: Estimates) -> Iterator[Residuals]:
    """Yield the residuals of a chunk's series, a few at a time."""
    for group in chunk.groups(setup.design, _SERIES_AT_ONCE):
        errors = errors_of(group, estimates)
        deviations = group.less_mean(estimates.coefficients[group.pools, group.places])
        for some in pieces(len(errors), _VALUES_AT_ONCE / errors.shape[1]):
            yield Residuals(
                group, group.source.series[some], group.pools[some], deviations[some], errors[some]
            )


def collinear_rows(setup: Setup, series: Ints, values: np.ndarray) -> np.ndarray:
    """Return which values of some series that share their times were filled in by straight lines."""
    positions = setup.design.positions_of(int(series[0]))
    return collinear_points(values[:, None], None if positions is None else positions[-values.shape[1] :])


def misfit_codes(study: Study, estimates: Estimates) -> np.ndarray:
    """Return the code of each series' first finding. It is empty if there is none, or if there is no fit."""
    codes = np.full(study.setup.panel.count, "", dtype="U12")

    def fill(chunk: Chunk) -> None:
        for some in residuals_in(chunk, study.setup, estimates):
            codes[some.series] = _codes_of(some, study.setup, estimates)

    study.visit(fill, "Checking")
    for series in np.flatnonzero(study.read_report.suspect).tolist():
        if undeclared_codes(study.setup.panel.series(series).astype(float)):
            codes[series] = "missing_code"
    return codes


def _codes_of(some: Residuals, setup: Setup, estimates: Estimates) -> np.ndarray:
    """Return the codes of some series. Each fault overwrites the lesser ones."""
    problem, layout = some.group.problem, some.group.source.sample.layout
    is_plain = problem.model.is_plain and not problem.terms.lags and problem.pools.size == 1
    hurst = estimates.hurst[some.pools] if is_plain and layout.edges is None else None
    symptoms = symptoms_of(some.errors, fitted_correlations(problem), problem.model.kernel, hurst)
    if symptoms is None:
        return np.array("unchecked")
    codes = symptoms.codes.astype("U12")
    codes[have_cycles(some.errors, layout.spans)] = "cycle"
    for i, found in some.outliers(setup).items():
        codes[i] = "outlier" if len(found.values) else "jump"
    for places, values in setup.panel.blocks(some.series):
        codes[places[collinear_rows(setup, some.series, values).any(axis=1)]] = "collinear"
        for i in np.flatnonzero(may_be_stuck(values)).tolist():
            if stuck_rows(values[i]):
                codes[places[i]] = "stuck"
    return codes
