"""What a batch's times come to: the position of each row, the length of a step, and what to say of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError
from fbm_jax.series import arguments
from fbm_jax.series.clock import notes
from fbm_jax.series.clock.calendar import DAY, SECONDS, elapsed, stated_unit, year_of
from fbm_jax.series.clock.rows import TimedRows, one_for_each_time, own_stamps
from fbm_jax.series.clock.spacing import Spacing, spacing_of
from fbm_jax.series.clock.stamps import Stamps
from fbm_jax.series.finding import Finding, Remedy
from fbm_jax.series.options import REPEATS, ModelOptions
from fbm_jax.series.panel import Panel, RowLabels

_MOST_COMPOSITES = 100  # in a year
_WHOLE_ROWS = 3e-3  # such a year is a whole number of rows to within this share


class GivenTimes(NamedTuple):
    """A series' times as the user gave them, oldest first, and their positions in steps."""

    labels: RowLabels
    positions: Floats


class Timeline(NamedTuple):
    """How time passes in a batch. By default its rows are equal steps, of which nothing more is known.

    Attributes:
        times: The times that were given, for all series or for each. Windows keep those of the whole series.
        steps: How long a step of each of those lasts.
        unit: The unit of time, if it is known.
        words: What was decided, in one line. It is empty if no times were given.
        calendar: The steps in a year, a week and a day, if the rows have dates.
        findings: What needs a look.
    """

    times: Sequence[GivenTimes] = ()
    steps: Sequence[float] = ()
    unit: str | None = None
    words: str = ""
    calendar: tuple[float, ...] = ()
    findings: tuple[Finding, ...] = ()


def read_clock(
    rows: TimedRows, options: ModelOptions, is_path: bool, pooled: bool
) -> tuple[TimedRows, Timeline]:
    """Return the rows with one for each time, and their timeline. They have stamps if times were given."""
    _check_options(options)
    timed = bool(rows.stamps)
    if not timed:
        rows = rows._replace(stamps=own_stamps(rows.panel))
    rows, merged = one_for_each_time(rows, options["repeats"], timed)
    if timed:
        given = [one for one in rows.stamps if one is not None]
        timeline = _of_given_times(rows.panel, given, options, is_path, pooled)
    else:
        timeline = _of_equal_steps(rows.panel, rows.stamps, options, is_path)
    return rows, timeline._replace(findings=(*merged, *timeline.findings))


def _of_equal_steps(
    panel: Panel, stamps: Sequence[Stamps | None], options: ModelOptions, is_path: bool
) -> Timeline:
    """Return the timeline of rows that count as equal steps, whatever `stamps` their labels have."""
    known = [(series, one) for series, one in enumerate(stamps) if one is not None]
    if options["snap"] not in ("auto", "off"):
        raise InputError("snap is the step that times are rounded to, so it needs times.")
    if options["repeats"] in ("last", "mean") and not known:
        raise InputError("repeats merges the rows that share a time, so it needs times, or rows with dates.")
    findings = _unused_unit(options, "no times were given")
    for series, one in known:
        name = getattr(one.labels, "name", None)
        if found := notes.equal_steps(one, str(name or "the index"), str(name or "index"), is_path):
            if len(stamps) > 1:
                words = f"{found[0].found} One such series is {panel.name(series)}."
                found = [Finding(found[0].code, words, found[0].remedies, (series,), found[0].rows)]
            findings += found
            break
    return Timeline(calendar=_calendar_of_rows(known[0][1]) if known else (), findings=tuple(findings))


def _of_given_times(
    panel: Panel, stamps: Sequence[Stamps], options: ModelOptions, is_path: bool, pooled: bool
) -> Timeline:
    """Return the timeline of rising times. Series that are `pooled` share their step."""
    dated = stamps[0].dated
    if any(one.dated != dated for one in stamps):
        raise InputError("times has dates for some series and numbers for others. Give all in one way.")
    units = getattr(options["times"], "attrs", {}).get("units")
    own_unit = (
        "seconds" if dated else stated_unit(units or (panel.dimensions and panel.dimensions.time_units))
    )
    unit = own_unit and (options["time_unit"] or ("days" if dated else own_unit))
    findings = [] if own_unit else _unused_unit(options, "the times are plain numbers")
    bounded = _are_bounds(panel, stamps, is_path)

    clocks = [elapsed(one.values) for one in stamps]
    scale = 1.0 if not (unit and own_unit) else clocks[0].seconds_in(unit) / clocks[0].seconds_in(own_unit)
    spacings = list[Spacing]()
    for sharing in [range(len(clocks))] if pooled else [[i] for i in range(len(clocks))]:
        snap = _snap(options["snap"], scale, unasked=not (is_path or bounded[sharing[0]]))
        rounding = max(clocks[i].rounding for i in sharing)
        spacings.append(spacing_of([clocks[i].times for i in sharing], rounding, snap))
    positions = [own for spacing in spacings for own in spacing.positions]

    def in_words(length: float) -> str:
        seconds = length * clocks[0].seconds_in(own_unit) if own_unit else length
        return notes.duration(seconds, bool(own_unit), clocks[0].year)

    if not is_path:
        _require_grid(positions, bounded)
    if not is_path and options["snap"] == "auto":
        unbounded = [one for one, has_bounds in zip(spacings, bounded, strict=False) if not has_bounds]
        moved = [
            notes.snapped(one, in_words(one.step), in_words(one.moved)) for one in unbounded if one.moved
        ]
        fine = [notes.too_fine(one, in_words(one.step), scale) for one in unbounded if one.is_too_fine]
        findings += moved[:1] + fine[:1]
    first = spacings[0]
    words = f"time in {unit or 'the units of times'}"
    if stamps[0].packed:
        words += f", from dates such as {stamps[0].labels[0]:.15g}"
    if not all(one.on_grid for one in spacings):
        words += ", at uneven intervals"
    elif all(one.step == first.step for one in spacings):
        words += f", {'rounded to' if first.moved else 'in'} steps of {in_words(first.step)}"
    labels = [one.values if one.packed else one.labels for one in stamps]
    return Timeline(
        times=list(map(GivenTimes, labels, positions)),
        steps=[one.step / scale for one in spacings],
        unit=unit,
        words=words,
        calendar=_calendar(clocks[0].year, first.step * clocks[0].seconds_in(own_unit)) if own_unit else (),
        findings=tuple(findings),
    )


def _check_options(options: ModelOptions) -> None:
    """Refuse values of `time_unit`, `snap` and `repeats` that mean nothing."""
    if options["time_unit"] is not None:
        arguments.choice("time_unit", options["time_unit"], list(SECONDS))
    if isinstance(options["snap"], str | bool):
        if options["snap"] not in ("auto", "off"):
            raise InputError(f"snap is {options['snap']!r}, but it must be 'auto', 'off' or a step's length.")
    else:
        arguments.real("snap", options["snap"], 0)
    arguments.choice("repeats", options["repeats"], REPEATS)


def off_grid(positions: Floats) -> bool:
    """Return whether times in steps lie on no grid."""
    return bool((positions != np.round(positions)).any())


def _snap(option: str | float, scale: float, unasked: bool) -> bool | float:
    """Return the option `snap` as `spacing_of` takes it. `unasked` is what "auto" comes to."""
    return (option == "auto" and unasked) if isinstance(option, str) else float(option) * scale


def _are_bounds(panel: Panel, stamps: Sequence[Stamps], is_path: bool) -> list[bool]:
    """Return for each entry of the times whether it has one more than the increments that it bounds."""
    found = []
    for i, one in enumerate(stamps):
        lengths = panel.lengths[i : i + 1] if len(stamps) > 1 else panel.lengths
        extra = len(one.values) - lengths
        if (wrong := (extra != 0) & ((extra != 1) | is_path)).any():
            raise InputError(
                f"times has {len(one.values)} entries, but the series has {lengths[wrong][0]} values."
            )
        found.append(bool(extra.all()))
    return found


def _require_grid(positions: Sequence[Floats], bounded: Sequence[bool]) -> None:
    for own, has_bounds in zip(positions, bounded, strict=True):
        if not has_bounds and off_grid(own):
            raise InputError(
                "These times lie on no grid, so it is unknown how long each increment lasts. Give the "
                f"{len(own) + 1} times at which the {len(own)} increments start and end, or a step to round "
                "them to with snap=, or leave times out."
            )


def _unused_unit(options: ModelOptions, cause: str) -> list[Finding]:
    """Say so if `time_unit` has nothing to convert. Days are what dates get anyway, so they pass."""
    if options["time_unit"] in (None, "days"):
        return []
    remedy = Remedy("It converts times that are dates, or that state their unit")
    return [Finding("time_unit", f"The unit {options['time_unit']} has no effect, since {cause}.", (remedy,))]


def _calendar(year: float, step: float) -> tuple[float, ...]:
    """Return how many steps of so many seconds a year, a week and a day have, if that is at least two."""
    return tuple(length / step for length in (year, 7 * DAY, DAY) if length >= 1.99 * step)


def _calendar_of_rows(stamps: Stamps) -> tuple[float, ...]:
    """Return the `_calendar` of dated rows that count as equal steps."""
    values = stamps.values
    if not stamps.dated or len(values) < 2 or not values[-1] > values[0]:
        return ()
    span = np.array(values[-1] - values[0], "m8[us]") if values.dtype == object else _span(values)
    if not (seconds := float(span / np.timedelta64(1, "s"))):
        return ()
    periods = _calendar(year_of(values), seconds / (len(values) - 1))
    return tuple(_whole_if_uneven(period, stamps) for period in periods)


def _span(times: np.ndarray) -> np.ndarray:
    ends = times[[0, -1]].astype(f"{times.dtype.kind}8[us]")  # nanoseconds overflow after 292 years
    return np.diff(ends)[0]


def _whole_if_uneven(period: float, stamps: Stamps) -> float:
    """Round the rows in a year of months or of composites, whose mean length depends on where they end."""
    whole = round(period)
    is_near = whole != period and whole <= _MOST_COMPOSITES and abs(whole / period - 1) < _WHOLE_ROWS
    return float(whole) if is_near and not stamps.are_even else period
