"""How to read each series: its kind, its times and its covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fbm_jax.data import arguments
from fbm_jax.data.frames import column_values, dates_of, is_pandas, runs_backwards, show
from fbm_jax.data.panel import Panel, numeric
from fbm_jax.data.times import SECONDS, elapsed, on_grid
from fbm_jax.errors import InputError


@dataclass(frozen=True)
class Design:
    """The checked reading of a panel.

    `positions` and `covariates` hold one entry for all series or one for each, and series i
    uses entry i modulo their length.

    Attributes:
        kind: What the values are.
        drift: Whether μ is free.
        steps: The length of a step, for each series.
        origins: The value one step before the first, for each series.
        positions: The times, in steps.
        covariates: Of shape (values, k).
        covariate_names: One for each column.
        time_unit: The unit in which dates were counted, if the times were dates.
    """

    kind: str
    drift: bool
    steps: np.ndarray
    origins: np.ndarray | None = None
    positions: Sequence[np.ndarray] | None = None
    covariates: Sequence[np.ndarray] | None = None
    covariate_names: tuple[str, ...] = ()
    time_unit: str | None = None

    @property
    def shared(self) -> bool:
        """Whether all series have the same times and covariates."""
        return all(entries is None or len(entries) == 1 for entries in (self.positions, self.covariates))

    def positions_of(self, series: int) -> np.ndarray | None:
        """Return a series' times in steps, or None for consecutive steps."""
        return None if self.positions is None else self.positions[series % len(self.positions)]

    def covariates_of(self, series: int) -> np.ndarray | None:
        """Return a series' covariates."""
        return None if self.covariates is None else self.covariates[series % len(self.covariates)]


def make_design(
    panel: Panel,
    *,
    dt: Any,
    kind: Any,
    origin: Any,
    drift: Any,
    times: Any,
    time_unit: Any,
    exog: Any,
    pooled: bool,
) -> Design:
    """Check the arguments against the panel."""
    kind, dt = arguments.reading(kind, origin), arguments.real("dt", dt, 0)
    time_unit, origins = arguments.choice("time_unit", time_unit, list(SECONDS)), None
    if origin is not None:
        origins = arguments.reals("origin", origin, 0 if kind == "prices" else -np.inf)
        origins = arguments.one_each("origin", origins, panel.shape)
    steps, positions, dated = np.array([dt]), None, False
    if times is not None:
        if dt != 1:
            raise InputError("dt and times both set the time scale. Give one of them.")
        positions, steps, dated = _timelines(panel, times, time_unit, kind, pooled)
        if origin is not None and any((entry != np.round(entry)).any() for entry in positions):
            raise InputError(
                "origin stands one step before the first value, but these times have no regular step. "
                "Put the origin at the front of y, and its time at the front of times."
            )
    covariates, names = (None, ()) if exog is None else _covariates(panel, exog)
    return Design(
        kind,
        arguments.flag("drift", drift),
        np.full(panel.count, steps),
        origins,
        positions,
        covariates,
        names,
        time_unit if dated else None,
    )


def _entries(panel: Panel, name: str, value: Any, each: bool) -> list[tuple[Any, np.ndarray, bool]]:
    """Return each entry of an argument, the lengths that it must fit, and whether y was turned round."""
    if not each:
        if 0 < len(panel.backwards) < panel.count:
            raise InputError(
                f"Some series have the newest row first and others not, so one {name} cannot fit all."
            )
        return [(value, np.unique(panel.lengths), bool(panel.backwards))]
    if len(value) != panel.count:
        raise InputError(f"{name} has {len(value)} entries, but there are {panel.count} series.")
    lengths = panel.lengths
    return [(entry, lengths[i : i + 1], i in panel.backwards) for i, entry in enumerate(value)]


def _timelines(
    panel: Panel, times: Any, unit: str, kind: str, pooled: bool
) -> tuple[list[np.ndarray], np.ndarray, bool]:
    nested = isinstance(times, list | tuple | np.ndarray) and np.size(len(times) and times[0]) != 1
    entries = _entries(panel, "times", times, nested and bool(panel.shape))
    read = [elapsed(entry, unit, backwards) for entry, _, backwards in entries]
    if pooled:
        positions, step = on_grid([entry[0] for entry in read], max(entry[1] for entry in read))
        steps = [step]
    else:
        grids = [on_grid([entry[0]], entry[1]) for entry in read]
        positions, steps = [grid[0][0] for grid in grids], [grid[1] for grid in grids]
    for entry, (_, lengths, _) in zip(positions, entries, strict=True):
        for length in lengths:
            if len(entry) != length and not (kind == "increments" and len(entry) == length + 1):
                raise InputError(f"times has {len(entry)} entries, but the series has {length} values.")
            if kind == "increments" and len(entry) == length and (entry != np.round(entry)).any():
                raise InputError(
                    f"These times lie on no grid, so it is unknown how long each increment lasts. Give the "
                    f"{length + 1} times at which the {length} increments start and end, or leave times out."
                )
    return positions, np.array(steps), read[0][2]


def covariate_matrix(exog: Any) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return covariates as a matrix of floats with a row for each value, and their names."""
    if is_pandas(exog, "Series", "DataFrame"):
        columns = list(exog.items()) if exog.ndim == 2 else [("x1" if exog.name is None else exog.name, exog)]
        values = [numeric(column_values(column), f"exog's column {show(name)}") for name, column in columns]
        return np.array(values, dtype=float).reshape(-1, len(exog)).T, tuple(
            show(name) for name, _ in columns
        )
    matrix = np.ma.filled(numeric(exog, "exog").astype(float), np.nan)
    if matrix.ndim not in (1, 2):
        raise InputError(f"exog must have the shape (values, k), not {matrix.shape}.")
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    return matrix, tuple(f"x{j + 1}" for j in range(matrix.shape[1]))


def _covariates(panel: Panel, exog: Any) -> tuple[list[np.ndarray], tuple[str, ...]]:
    each = isinstance(exog, list | tuple | np.ndarray) and len(exog) > 0 and np.ndim(exog[0]) == 2
    matrices, all_names = [], set()
    for entry, lengths, backwards in _entries(panel, "exog", exog, each):
        matrix, names = covariate_matrix(entry)
        if (lengths != len(matrix)).any():
            length = lengths[lengths != len(matrix)][0]
            raise InputError(
                f"exog has the shape {matrix.shape}, but it needs a row for each of the {length} values."
            )
        if is_pandas(entry, "Series", "DataFrame") and dates_of(entry.index) is not None:
            backwards = runs_backwards(entry.index)
            dated = panel.index is not None and dates_of(panel.index) is not None
            if dated and not panel.index.equals(entry.index[::-1] if backwards else entry.index):
                raise InputError(
                    "exog and y have different dates. Align them first, with exog.reindex(y.index)."
                )
        matrices.append(matrix[::-1] if backwards else matrix)
        all_names.add(names)
    if len(all_names) > 1:
        raise InputError("exog must have the same columns for every series.")
    if len(set(names)) < len(names):
        raise InputError(f"exog has two columns with the same name: {', '.join(names)}.")
    return matrices, names
