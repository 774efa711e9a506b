"""How to read each series: its kind, its times and the terms of its mean."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.series import arguments
from fbm_jax.series.clock.order import runs_backwards
from fbm_jax.series.clock.rows import TimedRows, given_stamps
from fbm_jax.series.clock.timeline import GivenTimes, Timeline, off_grid, read_clock
from fbm_jax.series.cycles import harmonics, overlong_cycle
from fbm_jax.series.frames import (
    as_pandas,
    column_values,
    dates_of,
    has_index,
    is_series,
    show,
)
from fbm_jax.series.kinds import Kind, checked_kind, values_spent
from fbm_jax.series.known_errors import known_errors, typical_errors
from fbm_jax.series.matching import by_row, by_series, check_same_dates, entries_of, has_entry_for_each
from fbm_jax.series.options import DEFAULTS, ModelOptions
from fbm_jax.series.panel import Panel, numeric, unmasked
from fbm_jax.series.terms import Terms

_MOST_LAGS = 100
_EQUAL_STEPS = Timeline()
_CLOCK_OPTIONS = ("times", "time_unit", "snap", "repeats")


@dataclass(frozen=True)
class Design:
    """The checked reading of a panel.

    `positions`, `covariates` and `errors` hold one entry for all series or one for each, and series
    i uses entry i modulo their length.

    Attributes:
        kind: What the values are.
        terms: The terms of the mean. If the series differ in their orders or shifts, it has the most of each.
        steps: The length of a step, for each series.
        origins: The value one step before the first, for each series.
        positions: The times, in steps. None stands for consecutive steps.
        covariates: The columns of exog, of shape (values, k).
        skipped: How many of the first increments are only conditioned on.
        shifts: The first row after each jump, for all series or for each. A series that lacks one has −1.
        errors: Each value's known standard deviation.
        error_units: The typical error in each series' pool, or 1 if there are none.
        error_factor: The known factor on the errors, or None if it is estimated.
        timeline: How the times were read.
    """

    kind: Kind
    terms: Terms
    steps: Floats
    error_units: Floats
    origins: Floats | None = None
    positions: Sequence[Floats | None] | None = None
    covariates: Sequence[Floats] | None = None
    skipped: int = 0
    shifts: Ints | None = None
    errors: Sequence[Floats] | None = None
    error_factor: float | None = 1.0
    timeline: Timeline = _EQUAL_STEPS

    @property
    def times(self) -> Sequence[GivenTimes]:
        """The times that were given, for all series or for each."""
        return self.timeline.times

    @property
    def timed(self) -> bool:
        """Whether the times were given, rather than the length of a step."""
        return bool(self.times)

    @property
    def shared(self) -> bool:
        """Whether all series have the same times and covariates."""
        return all(entries is None or len(entries) == 1 for entries in (self.positions, self.covariates))

    @property
    def is_regular(self) -> bool:
        """Whether all series have consecutive steps, no errors of their own and the same regressors."""
        has_own_shifts = self.shifts is not None and len(self.shifts) > 1
        return self.positions is None and self.errors is None and self.shared and not has_own_shifts

    @property
    def has_steps(self) -> bool:
        """Whether the times lie on a grid whose step is their shortest interval."""
        timelines = [one for one in self.positions or () if one is not None and len(one) > 1]
        shortest = min((np.diff(one).min() for one in timelines), default=1)
        return shortest == 1 and not any(map(off_grid, timelines))

    @property
    def is_path(self) -> bool:
        """Whether the increments are differences of the values."""
        return self.kind != "increments"

    @property
    def added(self) -> int:
        """How many values are put before the given ones: 1 if there are origins."""
        return int(self.origins is not None)

    @property
    def drift(self) -> bool:
        """Whether μ is free."""
        return self.terms.drift

    @property
    def values_spent(self) -> int:
        """How many fewer increments than values a complete series has."""
        return values_spent(self.kind, self.origins)

    def positions_of(self, series: int) -> Floats | None:
        """Return a series' times in steps, or None for consecutive steps."""
        return None if self.positions is None else self.positions[series % len(self.positions)]

    def spans_of(self, series: int, length: int) -> Floats:
        """Return `value_spans` of a series, counted so that its first row's step starts at −1."""
        spans = value_spans(self.positions_of(series), length, self.added)
        return spans - (spans[0, self.added] + 1)

    def overlong_cycle(self, series: int, values: Floats) -> str:
        """Return what to say if a cycle lasts longer than a series' observed values, or else nothing."""
        spans = value_spans(self.positions_of(series), len(values), added=0)
        steps = np.ptp(spans[:, ~np.isnan(values)])
        return overlong_cycle(self.terms.periods, float(steps), self.steps[series], self.timeline.unit)

    def with_lags(self, lags: int, skipped: int | None = None) -> "Design":
        """Return the design in which all series have so many lags, and skip as many increments or more."""
        skipped = lags if skipped is None else skipped
        return replace(self, terms=replace(self.terms, lags=lags), skipped=skipped)

    def with_filter(self, orders: tuple[int, int]) -> "Design":
        """Return the design in which all series have an exact filter of these orders, and no lags."""
        return replace(self, terms=replace(self.terms, lags=0, arma=orders), skipped=0)

    def with_shifts(self, rows: Ints) -> "Design":
        """Return the design with these `shifts`."""
        return replace(self, terms=replace(self.terms, shifts=rows.shape[1]), shifts=rows)

    def shifts_of(self, series: int) -> Ints:
        """Return the first row after each of a series' jumps."""
        rows = np.empty(0, dtype=int) if self.shifts is None else self.shifts[series % len(self.shifts)]
        return rows[rows >= 0]

    def covariates_of(self, series: int) -> Floats | None:
        """Return a series' covariates."""
        return None if self.covariates is None else self.covariates[series % len(self.covariates)]


def value_spans(positions: Floats | None, length: int, added: int) -> Floats:
    """Return the start and the end of each value's step, which is one long unless the times bound it."""
    if positions is not None and len(positions) > length:
        return np.array([positions[:-1], positions[1:]])
    ends = np.arange(float(length)) if positions is None else positions
    ends = np.append(ends[0] - 1, ends) if added else ends
    return np.array([ends - 1, ends])


def make_design(panel: Panel, options: ModelOptions, pools: Ints) -> tuple[Panel, Design]:
    """Check a complete set of options against the panel, whose series form the rows of `pools`.

    The panel comes back with its rows in time order, and with one for each time.
    """
    kind = checked_kind(options["kind"], options["origin"])
    dt = arguments.real("dt", options["dt"], 0)
    origins = None if options["origin"] is None else _origins(panel, options["origin"], kind)
    timed = options["times"] is not None
    if timed and dt != 1:
        raise InputError("dt and times both set the time scale. Give one of them.")
    has_labels = panel.index is not None or bool(panel.own_indexes and not panel.holds_tracks)
    has_clock = has_labels or any(options.get(name) is not DEFAULTS.get(name) for name in _CLOCK_OPTIONS)

    panel, given = given_stamps(panel, options["times"]) if timed else (panel, [])
    covariates, names = (None, ()) if options["exog"] is None else covariates_for(panel, options["exog"])
    errors = None if options["errors"] is None else known_errors(panel, options["errors"])
    rows, timeline = TimedRows(panel, given, covariates, errors), _EQUAL_STEPS
    if has_clock:
        rows, timeline = read_clock(rows, options, is_path=kind != "increments", pooled=pools.shape[1] > 1)
    if origins is not None and any(off_grid(one.positions) for one in timeline.times):
        raise InputError(
            "origin stands one step before the first value, but these times have no regular step. "
            "Put the origin at the front of y, and its time at the front of times."
        )

    steps = timeline.steps or [dt]
    terms = _terms(options, kind, max(steps), names)
    return rows.panel, Design(
        kind=kind,
        terms=terms,
        steps=np.full(panel.count, steps),
        origins=origins,
        positions=[one.positions for one in timeline.times] or None,
        covariates=rows.covariates,
        skipped=terms.lags,
        errors=rows.errors,
        error_units=typical_errors(rows.panel, rows.errors, pools) if rows.errors else np.ones(panel.count),
        timeline=timeline,
    )


def _origins(panel: Panel, origin: object, kind: Kind) -> Floats:
    """Return the `origin` option with one value for each series."""
    matched = by_series("origin", origin, panel.series_labels)
    origins = arguments.reals("origin", matched, 0 if kind == "prices" else -np.inf)
    return arguments.one_each("origin", origins, panel.shape)


def _terms(options: ModelOptions, kind: Kind, step: float, covariates: tuple[str, ...]) -> Terms:
    """Return the terms of the mean that the options ask for. `step` is the longest of any series."""
    trend = arguments.flag("trend", options["trend"])
    if trend and kind != "increments":
        raise InputError(
            f'trend=True is for a stationary series, with kind="increments". With kind="{kind}" the linear '
            "trend is the drift mu, which is there already."
        )
    ar = options["ar"]
    if isinstance(ar, str) and ar != "auto":
        raise InputError(f'ar is {ar!r}, but it must be a whole number or "auto".')
    periods, waves = ((), ()) if options["seasonal"] is None else harmonics(options["seasonal"], step)
    drift = arguments.flag(
        "drift", not options["reversion"] if options["drift"] is None else options["drift"]
    )
    lags = 0 if isinstance(ar, str) else arguments.whole_number("ar", ar, 0, _MOST_LAGS)
    if trend and not drift and (lags or isinstance(ar, str)) and options["shifts"] is None:
        raise InputError(
            "trend=True with ar cannot go with drift=False: the earlier values of a trend add a constant to "
            "the regression, so the level must be fitted too. Leave drift=False out. Then mu is the level "
            "at the first row, and its interval shows whether that may be 0."
        )
    return Terms(drift=drift, trend=trend, periods=periods, waves=waves, covariates=covariates, lags=lags)


def covariate_matrix(exog: object) -> tuple[Floats, tuple[str, ...]]:
    """Return covariates as a matrix of floats with a row for each value, and their names."""
    exog = as_pandas(exog)
    if has_index(exog):
        frame = exog.to_frame("x1" if exog.name is None else exog.name) if is_series(exog) else exog
        columns = list(frame.items())
        values = [numeric(column_values(column), f"exog's column {show(name)}") for name, column in columns]
        names = tuple(show(name) for name, _ in columns)
        return np.array(values, dtype=float).reshape(-1, len(exog)).T, names
    matrix = unmasked(numeric(exog, "exog")).astype(float)
    if matrix.ndim not in (1, 2):
        raise InputError(f"exog must have the shape (values, k), not {matrix.shape}.")
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    return matrix, tuple(f"x{j + 1}" for j in range(matrix.shape[1]))


def covariate_matrices(tables: Sequence[object]) -> tuple[Sequence[Floats], tuple[str, ...]]:
    """Return several series' covariates as matrices, and the names that their columns must share."""
    matrices, names = zip(*map(covariate_matrix, tables), strict=True)
    if len(set(names)) > 1:
        raise InputError("exog must have the same columns for every series.")
    return matrices, names[0]


def covariates_for(panel: Panel, exog: object) -> tuple[list[Floats], tuple[str, ...]]:
    """Return the `exog` option as one matrix for all series or one for each, and its columns' names."""
    exog = by_row("exog", exog, panel)
    entries = entries_of("exog", exog, panel, for_each=has_entry_for_each(exog, 2))
    matrices, names = covariate_matrices([entry.value for entry in entries])
    in_time_order = []
    for matrix, (entry, lengths, backwards) in zip(matrices, entries, strict=True):
        if (lengths != len(matrix)).any():
            length = lengths[lengths != len(matrix)][0]
            raise InputError(
                f"exog has the shape {matrix.shape}, but it needs a row for each of the {length} values."
            )
        if has_index(entry) and dates_of(entry.index) is not None:
            backwards = runs_backwards(entry.index)
            check_same_dates("exog", entry.index[::-1] if backwards else entry.index, panel)
        in_time_order.append(matrix[::-1] if backwards else matrix)
    if len(set(names)) < len(names):
        raise InputError(f"exog has two columns with the same name: {', '.join(names)}.")
    return in_time_order, names
