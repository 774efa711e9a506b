"""What forecasting and smoothing return."""

from collections.abc import Callable
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fbm_jax.arrays import ByRow, Floats
from fbm_jax.caching import lazy
from fbm_jax.errors import InputError
from fbm_jax.series.matching import as_index
from fbm_jax.series.panel import Labels, RowLabels

if TYPE_CHECKING:
    import pandas as pd


class _Law(NamedTuple):
    mean: Floats
    sd: Floats
    lower: Floats
    upper: Floats


class Forecast(_Law):
    """The law of each future value, with the steps on the last axis. It is a named tuple of the first four.

    Attributes:
        mean: The conditional mean at the estimates. For prices it is the log-normal mean.
        sd: The standard deviation at the estimates, with the uncertainty of the mean's coefficients.
        lower: The interval's lower limit. It also carries the uncertainty of σ, H and the noise. With
            `level=None` it is NaN.
        upper: The upper limit.
        labels: For each axis of a batch, its labels or None.
    """

    labels: "tuple[Labels | None, ...]" = ()
    _find_cov: Callable[[], Floats] | None = None
    _find_times: Callable[[], RowLabels] | None = None

    def with_details(self, cov: Callable[[], Floats], times: Callable[[], RowLabels]) -> "Forecast":
        """Return the forecast, which calls these functions when its `cov` or its `times` are first wanted."""
        self._find_cov, self._find_times = cov, times
        return self

    @lazy
    def cov(self) -> Floats:
        """The steps' covariance at the estimates, on the last two axes. Its diagonal is `sd` squared."""
        return (self._find_cov or _no_details)()

    @lazy
    def times(self) -> RowLabels:
        """The time of each step, as the data's own rows are labelled. It is NaT or NaN if it cannot be known.

        It has an entry for each step if all series end together, and otherwise the shape of `mean`.
        """
        return (self._find_times or _no_details)()

    def to_frame(self, *, times: bool = False) -> "pd.DataFrame":
        """Return a DataFrame with a row for each step, and in a batch for each series by its label.

        With `times` it has those in a last column, `time`.
        """
        import pandas as pd

        *shape, count = self.mean.shape
        index: pd.Index = pd.RangeIndex(1, count + 1, name="step")
        if shape:
            series: pd.Index = pd.RangeIndex(self.mean.size // count)
            if any(labels is not None for labels in self.labels):
                axes = [
                    range(size) if own is None else own for own, size in zip(self.labels, shape, strict=True)
                ]
                series = as_index(axes[0] if len(axes) == 1 else list(product(*axes))).to_flat_index()
            index = pd.MultiIndex.from_product([series, index], names=["series", "step"])
        frame = pd.DataFrame({name: values.ravel() for name, values in self._asdict().items()}, index)
        if times:
            flat = self.times.ravel() if isinstance(self.times, np.ndarray) else self.times.to_flat_index()
            frame["time"] = pd.Index(flat)[np.arange(len(frame)) % len(flat)]
        return frame

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=30)


def _no_details() -> Floats:
    raise InputError("This forecast is not as a fit gave it, so it has no cov or times. Call forecast again.")


class _Moments(NamedTuple):
    mean: ByRow
    sd: ByRow


class Smoothed(_Moments):
    """The law of each row's value without its noise, given all the data: a named tuple of the first two.

    Attributes:
        mean: The conditional mean at the estimates. For prices it is the log-normal mean.
        sd: The standard deviation at the estimates, with the uncertainty of the mean's coefficients. It is 0
            for a value that was observed without noise.
        lower: The lower limit, if a `level` was given. It also carries the uncertainty of σ, H and the noise.
        upper: The upper limit.
    """

    lower: ByRow | None = None
    upper: ByRow | None = None
    _tabulate: Callable[[dict[str, ByRow], bool], "pd.DataFrame"] | None = None

    def with_labels(self, tabulate: Callable[[dict[str, ByRow], bool], "pd.DataFrame"]) -> "Smoothed":
        """Return the law, which calls this function to put the rows' labels on its columns."""
        self._tabulate = tabulate
        return self

    def to_frame(self, *, times: bool = False) -> "pd.DataFrame":
        """Return a DataFrame that is indexed by the rows' labels, and in a batch by the series' too.

        With `times`, a fit that was given `times` takes those as its labels, in place of the data's index.
        """
        if self._tabulate is None:
            raise InputError(
                "These values are not as a fit gave them, so they have no labels. Call smooth again."
            )
        columns = {"mean": self.mean, "sd": self.sd, "lower": self.lower, "upper": self.upper}
        return self._tabulate({name: values for name, values in columns.items() if values is not None}, times)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=30)


def as_prices(mean: Floats, sd: Floats, lower: Floats, upper: Floats) -> tuple[Floats, ...]:
    """Return the log-normal law of prices, given the normal law of their logarithms."""
    with np.errstate(over="ignore"):  # far ahead these pass float64's range, and are infinite
        price = np.exp(mean + sd**2 / 2)
        return price, price * np.sqrt(np.expm1(sd**2)), np.exp(lower), np.exp(upper)
