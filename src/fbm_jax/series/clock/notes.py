"""What to say of how times were read."""

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.series.clock.calendar import SECONDS, elapsed
from fbm_jax.series.clock.order import REVERSED_NOTE, RowNamer, order_of
from fbm_jax.series.clock.repeats import Merge
from fbm_jax.series.clock.spacing import Spacing, spacing_of
from fbm_jax.series.clock.stamps import Stamps
from fbm_jax.series.finding import Finding, Remedy
from fbm_jax.series.frames import show

REVERSED = Finding("reversed", REVERSED_NOTE)
_LONGEST_HOLIDAY = 10  # days for which a market closes
_MOST_HOLIDAYS = 0.12  # of the weekdays


def equal_steps(stamps: Stamps, name: str, column: str, is_path: bool) -> list[Finding]:
    """Say what is lost when rows count as equal steps, although they have these times.

    Args:
        stamps: One series' times, oldest first.
        name: What to call them.
        column: The value of `times` that would use them.
        is_path: Whether the values are a path, which may have any times.
    """
    if stamps.are_even or _are_trading_days(stamps.values):
        return []
    keys = stamps.keys
    if (unknown := keys != keys).any() or (keys.dtype.kind == "f" and np.isinf(keys).any()):
        found = f"{name} is missing in {max(unknown.sum(), 1):,} of the rows, so their order was not checked."
        return [Finding("disorder", found)]
    order = order_of(keys)
    if len(strays := order.strays) or order.backwards[0]:
        row = int(strays[0]) if len(strays) else 1
        found = f"{name}: {show(stamps.labels[row])} is out of order. The rows were fitted as they stand."
        return [Finding("disorder", found, rows=(row,))]
    if len(order.repeated):
        found = (
            f"{name}: {show(stamps.labels[order.repeated[0]])} repeats. All rows were fitted as equal steps, "
            f"the {len(order.repeated):,} that repeat a time too."
        )
        return [Finding("repeats", found, rows=tuple(order.repeated.tolist()))]

    since = elapsed(stamps.values)
    spacing = spacing_of([since.times], since.rounding, snap=True)
    counts = spacing.counts
    if (counts == 1).all():
        return []
    use_times = Remedy("To let that time pass, use {}", "times", column)
    opening = f"The rows count as equal steps, but {name}"
    if spacing.on_grid and not spacing.is_too_fine:
        holes = np.flatnonzero(counts > 1)
        first, last = (show(stamps.labels[int(counts.argmax()) + end]) for end in (0, 1))
        found = (
            f"{opening} has {counted(len(holes), 'hole')} ({counted(int((counts - 1).sum()), 'missing step')}"
            f"), the longest from {first} to {last}."
        )
        return [Finding("holes", found, (use_times,), rows=tuple((holes + 1).tolist()))]
    least, most = (duration(one * spacing.step, stamps.dated) for one in (counts.min(), counts.max()))
    found = f"{opening} is uneven: its intervals run from {least} to {most}."
    as_path = Remedy(
        "If each value sums up its own interval, fit their running sum as a path, with its times"
    )
    return [Finding("uneven_times", found, (use_times if is_path else as_path,))]


def _are_trading_days(dates: np.ndarray) -> bool:
    """Return whether rising dates lack only weekends and holidays, in which a market's time stands still."""
    if dates.dtype.kind != "M":
        return False
    # Days are counted from the first date, since in UTC a local midnight may fall on either side of a day.
    days = np.floor((dates - dates[0]) / np.timedelta64(1, "D") + 0.5)
    steps = days[1:] - days[:-1]
    if not (steps.min() >= 1 and steps.max() <= _LONGEST_HOLIDAY + 1):
        return False
    by_weekday = np.bincount((days.astype(int) + dates[0].astype("M8[D]").astype(int)) % 7, minlength=7)
    has_weekend = by_weekday[1:4].min() <= 0.1 * by_weekday.max()  # a Friday, a Saturday or a Sunday is free
    weekdays = (days[-1] - 2) * 5 / 7  # at least
    return bool(has_weekend and len(days) >= (1 - _MOST_HOLIDAYS) * weekdays)


def snapped(spacing: Spacing, step: str, moved: str) -> Finding:
    """Say that nearly even times were made even."""
    missing = int((spacing.counts - 1).sum())
    found = (
        f"The times are nearly even, so they count as steps of {step}, of which {missing or 'none':} "
        f"{'is' if missing < 2 else 'are'} missing. No interval changed by more than {moved}."
    )
    return Finding("snapped", found, (Remedy("To keep the exact times, use {}", "snap", "off"),))


def too_fine(spacing: Spacing, step: str, unit: float) -> Finding:
    """Say that the grid of a stationary series is mostly gaps. `unit` is the length of a unit of time."""
    counts: Floats = spacing.counts
    found = (
        f"Hardly any two values are neighbours on the grid that holds these times, whose step is {step}. "
        f"Each value was taken to cover one such step, with {int((counts - 1).sum()):,} missing between them."
    )
    typical = float(f"{np.median(counts) * spacing.step / unit:.4g}")
    remedy = Remedy(
        "If each covers a longer step, give its length, as in {}, or leave times out", "snap", typical
    )
    return Finding("fine_grid", found, (remedy,))


def merged(merge: Merge, rule: str, place: RowNamer) -> list[Finding]:
    """Say which rows were dropped as copies, and which were merged by a rule of `repeats`."""

    def some(rows: Ints) -> str:
        return (
            f"{counted(len(rows), 'row')} ({'the first is ' if len(rows) > 1 else ''}{place(int(rows[0]))})"
        )

    findings = []
    if len(merge.copies):
        findings.append(Finding("copies", f"Left out as an exact copy of another: {some(merge.copies)}."))
    if len(merge.clashes):
        found = f"The time of an earlier row is repeated in {some(merge.clashes)}."
        kept = "last row" if rule == "last" else "mean of its rows"
        findings.append(Finding("repeats", f"{found} Each time got the {kept}."))
    return findings


def duration(length: float, in_seconds: bool, year: float = SECONDS["years"]) -> str:
    """Return a length of time in words, in the largest unit that it fills if it is `in_seconds`."""
    if not in_seconds:
        return f"{length:.4g}"
    sizes = SECONDS | {"months": year / 12, "years": year}
    fitting = [unit for unit, size in sizes.items() if length >= 0.999 * size and unit != "weeks"]
    unit = fitting[-1] if fitting else "ns"
    number = f"{length / sizes[unit]:.4g}"
    return f"{number} {unit.removesuffix('s') if number == '1' and len(unit) > 2 else unit}"


def counted(count: int, noun: str) -> str:
    """Return a number of things in words."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
