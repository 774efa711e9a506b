"""Times of any type as an array of dates, durations or numbers. Nothing here imports pandas needlessly."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.series.frames import dates_of, in_model_calendar, is_index, is_series, numpy_times, plain_index

if TYPE_CHECKING:
    import pandas as pd

YEARS = (1000, 2200)  # where only their values show that numbers are years
_TIME_NAMES = ("year", "date", "time")
_FEWEST_PACKED = 13  # fewer numbers may look like dates by chance
_PACKED_TIME = ((24, 3600), (60, 60), (61, 1))  # the largest hour, minute and second, and their lengths


class Stamps(NamedTuple):
    """The times of one series.

    Attributes:
        values: NumPy's dates in UTC, cftime's dates, durations or numbers.
        labels: The same times as the user gave them, for messages.
        packed: Whether the dates were numbers such as 19900131.
    """

    values: np.ndarray
    labels: "pd.Index | np.ndarray"
    packed: bool = False

    @classmethod
    def of(cls, times: object) -> "Stamps":
        """Read an index, a Series, an array or a list. What is no time stays as it is, to be refused."""
        if is_series(times) or is_index(times):
            import pandas as pd

            index = times if is_index(times) else pd.Index(times)
            values = np.asarray(index.values) if isinstance(index.dtype, np.dtype) else numpy_times(index)
            labels: pd.Index | np.ndarray = index
        else:
            labels = values = np.asarray(times)
        if values.dtype.kind in "OU" and values.ndim == 1:
            values = numpy_times(values)
        if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] in "YM":
            values = values.astype(f"{values.dtype.kind}8[s]")
        may_be_packed = values.dtype.kind in "iuf" and values.ndim == 1 and len(values) >= _FEWEST_PACKED
        dates = unpacked_dates(values) if may_be_packed else None
        if dates is None or dates[0].astype("M8[M]") == dates[-1].astype("M8[M]"):  # they only count up
            return cls(values, labels)
        return cls(_as_quarters(dates) if values[0] < 1e6 else dates, labels, packed=True)

    @property
    def dated(self) -> bool:
        """Whether these are dates or durations, which have a unit of their own."""
        return self.values.dtype.kind in "Mm" or in_model_calendar(self.values)

    @property
    def keys(self) -> np.ndarray:
        """Values that sort as the times do, and that NumPy compares quickly. A missing one is NaN or NaT."""
        if in_model_calendar(self.values):
            return (self.values - self.values[0]).astype("m8[us]")
        return self.values

    @property
    def are_even(self) -> bool:
        """Whether the times rise in exactly equal steps."""
        keys = self.keys
        if len(keys) < 2:
            return True
        steps = keys[1:] - keys[:-1]
        return bool(keys[1] > keys[0] and (steps == steps[0]).all())

    def take(self, rows: np.ndarray | slice) -> "Stamps":
        """Return the times of some rows."""
        return Stamps(self.values[rows], self.labels[rows], self.packed)


def _as_quarters(dates: np.ndarray) -> np.ndarray:
    """Return months as quarters if none is after the fourth, as when 195004 is followed by 195101."""
    years, months = np.divmod(dates.astype("M8[M]").astype(int), 12)
    return (12 * years + 3 * months).astype("M8[M]").astype(dates.dtype) if months.max() == 3 else dates


def is_time_label(name: object) -> bool:
    """Return whether an index of numbers that has this name holds times."""
    return str(name).casefold() in _TIME_NAMES


def stamps_of_index(index: "pd.Index", is_time: bool = False) -> Stamps | None:
    """Return the times in an index: its dates, or its numbers if it `is_time` or is called a time.

    Of several levels, that is the one which tells all rows apart.
    """
    if index.nlevels > 1:
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        varying = [level for level in levels if level.nunique() > 1]
        found = (stamps_of_index(level) for level in varying if len(varying) == 1 or level.is_unique)
        return next((stamps for stamps in found if stamps is not None), None)
    if index.dtype.kind not in "iufMm":
        index = plain_index(index)
    if index.dtype.kind in "iuf":
        return Stamps.of(index) if is_time or is_time_label(index.name) else None
    return Stamps.of(index) if index.dtype.kind in "Mm" or dates_of(index) is not None else None


def unpacked_dates(numbers: np.ndarray) -> np.ndarray | None:
    """Return numbers such as 199001, 19900131, 19900131.5 or 199001311200 as dates, if all of them can be."""
    pairs = int(np.log10(numbers[0])) // 2 - 1 if 1e5 < numbers[0] < 1e14 else 0  # of digits, after the year
    if not pairs or not YEARS[0] <= float(numbers[0]) / 100**pairs <= YEARS[1]:
        return None
    values: Floats = numbers.astype(float)
    if not np.isfinite(values).all() or (pairs != 2 and (values % 1).any()):
        return None
    year = values // 100**pairs
    month, *finer = (values // 100**place % 100 for place in reversed(range(pairs)))
    day, *time = finer or [np.ones(1)]
    parts = list(zip(time, _PACKED_TIME, strict=False))
    if not (year.min() >= 0 and year.max() <= 9999 and month.min() >= 1 and month.max() <= 12):
        return None
    if any(part.max() > largest for part, (largest, _) in parts):
        return None
    months = (12 * (year - 1970) + month - 1).astype(int).astype("M8[M]")
    days = months + (day - 1).astype(int).astype("m8[D]")
    if (days.astype("M8[M]") != months).any():
        return None
    seconds = sum((part * length for part, (_, length) in parts), values % 1 * 86400)
    return (days + np.round(seconds).astype(int).astype("m8[s]")).astype("M8[us]")
