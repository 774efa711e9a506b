"""What a fit says of fBm's rivals: its shifts and modes, its tests for a shift and a pull, and its AIC."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fbm_jax.arrays import Ints, Values
from fbm_jax.errors import InputError
from fbm_jax.inference.diagnostics import TestResult
from fbm_jax.inference.reversion_test import reversion_test
from fbm_jax.inference.search import modes_of
from fbm_jax.inference.shift_search import shift_test
from fbm_jax.inference.starts import has_twins
from fbm_jax.results.row_labels import labels_of_rows
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.rivals import check_may_revert
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.terms import SIDES

if TYPE_CHECKING:
    import pandas as pd

_LISTED_MODES = 10.0  # in log-likelihood, below the best


class ShiftTest(NamedTuple):
    """The test of one shift at an unknown time. A series that is too short for one has NaN.

    Attributes:
        statistic: Twice what the likeliest shift adds to the full log-likelihood.
        pvalue: The chance that the fitted model with no shift gives so large a one, at any time.
        time: The label of the first row after that shift.
    """

    statistic: Values
    pvalue: Values
    time: Hashable | np.ndarray


def test_shift(setup: Setup) -> ShiftTest:
    """Test each series for a shift beside those that were given."""
    if setup.pool_axes:
        raise InputError("test_shift is for series that are fitted apart. Leave pool out.")
    setup = replace(setup.with_exact_filter("test_shift"), panel=setup.panel.on_host())
    if setup.rivals.auto_shifts:
        terms = replace(setup.design.terms, shifts=0)
        setup = replace(setup, design=replace(setup.design, terms=terms, shifts=None))
    ratios, pvalues, rows = shift_test(setup)
    found = labels_of_rows(setup, np.arange(len(rows)), np.maximum(rows, 0))
    times = found if (rows >= 0).all() else found.where(rows >= 0)
    time = np.asarray(times).reshape(setup.shape) if setup.shape else times.tolist()[0]
    return ShiftTest(setup.by_pool(ratios)[()], setup.by_pool(pvalues)[()], time)


def test_reversion(study: Study) -> TestResult:
    """Test each pool for a pull to a level."""
    setup = study.setup
    check_may_revert(setup.design, setup.rivals, setup.model.kernel.process.name, "test_reversion")
    blanks = [setup.blank("hurst"), setup.blank("hurst")]
    found = study.map(lambda chunk: reversion_test(chunk.problem), blanks, "Simulating")
    return TestResult(*(setup.by_pool(one)[()] for one in found))


def shifts_frame(setup: Setup, sizes: Values, limits: tuple[Values, Values]) -> pd.DataFrame:
    """Return a row for each shift that was fitted, given their sizes and limits as a result has them."""
    import pandas as pd

    from fbm_jax.results.labels import series_index

    rows = setup.shift_rows
    size, lower, upper = (np.reshape(one, rows.shape) for one in (sizes, *limits))
    series, numbers = places = np.nonzero(np.isfinite(size))
    index = series_index(setup)[series] if setup.panel.shape else pd.Index(numbers + 1, name="shift")
    times = labels_of_rows(setup, series, rows[places])
    return pd.DataFrame(
        {"time": times, "size": size[places], "lower": lower[places], "upper": upper[places]}, index
    )


def largest_shifts(setup: Setup, columns: dict[str, np.ndarray], suffixes: tuple[str, ...]) -> None:
    """Replace a table's columns for the shifts, whose number the data decide, by those of the largest."""
    rows = setup.shift_rows
    tables = {
        suffix: np.column_stack(
            [
                np.full(len(rows), np.nan),
                *(columns.pop(name + suffix) for name in setup.design.terms.labels("shifts")),
            ]
        )
        for suffix in suffixes
    }
    largest = np.arange(len(rows)), np.nan_to_num(abs(tables[""])).argmax(axis=1)
    columns["shift_row"] = np.column_stack([np.full(len(rows), np.nan), rows])[largest]
    columns |= {f"shift_size{suffix}": table[largest] for suffix, table in tables.items()}


def parameter_counts(study: Study) -> Ints:
    """Return how many parameters each pool has fitted. A shift that was searched for has a date too."""
    setup, terms = study.setup, study.setup.design.terms
    members = study.read_report.fitted[setup.pools].sum(axis=1)
    p, q, shifts = (*terms.orders, terms.shifts) if setup.variants is None else setup.variants.T
    own = terms.count - terms.lags - terms.shifts + shifts * (1 + setup.rivals.auto_shifts)
    return members * own + (p + q) * (members if terms.lags else 1) + 1 + len(setup.model.free)


def modes_frame(study: Study, restricted: bool) -> pd.DataFrame:
    """Return a row for each local maximum of each pool, from its highest down."""
    import pandas as pd

    from fbm_jax.results.labels import pool_index

    setup = study.setup
    parts = list[pd.DataFrame]()

    def work(chunk: Chunk) -> None:
        problem = chunk.problem
        modes = modes_of(problem, restricted or has_twins(problem)).within(_LISTED_MODES)
        step = problem.units.step[modes.owners]
        columns = {"below_best": modes.values[modes.firsts] - modes.values}
        columns |= {
            one.name: modes.point[one.name] * one.unit(step) for one in setup.model.kernel.process.parameters
        }
        for side in SIDES:
            if problem.terms.in_filter(side):
                found = problem.filter_coefficients(side, modes.point)[:, 0]
            else:  # each member of a pool has lags of its own
                each = problem.coefficients(modes.owners, modes.point)[0][..., problem.terms.columns(side)]
                found = each.sum(axis=1) / problem.members[modes.owners, None]
            columns |= {f"{side}_{lag + 1}": column for lag, column in enumerate(found.T)}
        parts.append(pd.DataFrame(columns, chunk.pools[modes.owners]))

    study.visit(work, "Finding modes")
    table = (
        pd.concat(parts or [pd.DataFrame(index=np.empty(0, dtype=int))]).fillna(0.0).sort_index(kind="stable")
    )
    return table.set_axis(pool_index(setup)[table.index]) if setup.shape else table.reset_index(drop=True)
