"""What `fit` returns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, erf

from fbm_jax.arrays import Floats, Values
from fbm_jax.batch import forecasts, residuals
from fbm_jax.batch.study import Study
from fbm_jax.data import arguments
from fbm_jax.data.options import METHODS, Method
from fbm_jax.data.panel import Labels
from fbm_jax.errors import InputError
from fbm_jax.estimation.estimates import Estimates
from fbm_jax.estimation.parameters import PARAMETERS, PER_SERIES, Parameter, columns_of, reported
from fbm_jax.inference import likelihood_ratio
from fbm_jax.inference.diagnostics import Diagnostics, TestResult
from fbm_jax.inference.forecast import Forecast
from fbm_jax.inference.intervals import BY_LIKELIHOOD_RATIO, confidence_limits, exact_error
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.report.fit import glance_at_fit, summarise_fit
from fbm_jax.report.layout import Report
from fbm_jax.results.base import BatchResult
from fbm_jax.results.notes import bias_notes
from fbm_jax.results.series import SeriesFit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from fbm_jax.plots.pages import FanOptions

_ONE_SIGMA = float(erf(1 / np.sqrt(2)))


class FitResult(BatchResult):
    """Maximum likelihood estimates: scalars for one series, and otherwise arrays of the batch's shape.

    With `pool`, that axis is gone from everything that the series share. `mu`, `beta`, `gaps` and
    `series_status` keep it. Threads may share a result.

    Attributes:
        mu: The drift for each unit of time.
        sigma: The scale, for each unit of time to the power H.
        sigma2: Its square.
        hurst: H.
        noise: The standard deviation of the measurement noise, or with `errors` the factor on them.
        beta: The covariates' coefficients, on a last axis of their own.
        loglik: The log-density of the increments, or with REML the restricted one.
        method: "ml" or "reml".
    """

    def __init__(self, study: Study, estimates: Estimates, method: Method) -> None:
        super().__init__(study, estimates.hurst, estimates.on_boundary)
        self._estimates, self.method, setup = estimates, method, study.setup
        self._limits: dict[tuple[Parameter, float], Floats] = {}
        self.mu, self.beta = self._coefficient("mu"), self._coefficient("beta")
        self.hurst: Values = setup.by_pool(estimates.hurst)[()]
        self.sigma: Values = setup.by_pool(estimates.sigma)[()]
        self.noise: Values = setup.by_pool(estimates.noise)[()]
        if self._is_fixed("noise"):
            self.noise = self._fixed_value("noise")  # as it was given, with no rounding
        self.loglik: Values = setup.by_pool(estimates.loglik)[()]
        if method == "ml" and setup.design.drift and setup.pool_axes:
            self.notes += bias_notes(self._census.fitted[setup.pools].sum(axis=1), np.ravel(self.n))

    def _coefficient(self, name: Parameter) -> Values:
        drift = self._setup.design.drift
        if name == "mu" and not drift:
            return self._fixed_value(name)
        return self._arrange(name, self._estimates.coefficients[..., columns_of(name, drift)])[()]

    @property
    def sigma2(self) -> Values:
        """σ²."""
        return self.sigma**2

    @property
    def index(self) -> Labels | Hashable:
        """The labels along the batch's last axis: for `rolling`, the last index of each window."""
        about = self.description
        if not about.shape:
            return about.title
        return np.arange(about.shape[-1]) if about.labels[-1] is None else about.labels[-1]

    def estimate(self, name: Parameter) -> Values:
        """Return a parameter by its name."""
        return getattr(self, arguments.choice("name", name, PARAMETERS))

    def conf_int(self, name: Parameter, level: float = 0.95) -> tuple[Values, Values]:
        """Return the lower and upper confidence limits of a parameter.

        With H known these are the exact t and χ² intervals. With H estimated, those of μ, σ and
        the coefficients are mixed over the restricted likelihood of H, and those of H and the
        noise come from the restricted likelihood ratio. They are the same for both methods. A
        parameter that was fixed has its value as both limits.

        Args:
            name: "mu", "sigma", "sigma2", "hurst", "noise" or "beta".
            level: The chance that the interval covers the true value.
        """
        level = arguments.real("level", level, 0, 1)
        if self._is_fixed(name):
            return self._fixed_value(name), self._fixed_value(name)
        if name == "sigma2":
            lower, upper = self.conf_int("sigma", level)
            return lower**2, upper**2
        mixed = [other for other in self.description.estimated if other not in BY_LIKELIHOOD_RATIO]
        self._find_limits(mixed if name in mixed else [name], level)  # those share the costly grid
        lower, upper = self._limits[name, level].copy()
        return lower, upper

    def _find_limits(self, names: Sequence[Parameter], level: float) -> None:
        if missing := [name for name in names if (name, level) not in self._limits]:
            blanks = [self._setup.blank(name, 2) for name in missing]
            self._study.map(
                lambda chunk: confidence_limits(chunk.problem, missing, level), blanks, "Intervals"
            )
            for name, limits in zip(missing, blanks, strict=True):
                self._limits[name, level] = np.moveaxis(self._arrange(name, limits), -1, 0)

    def se(self, name: Parameter) -> Values:
        """Return a parameter's standard error.

        With H known and no noise it is the classical one. Otherwise it is half the width of the
        68.3% interval, which carries the uncertainty of H. If the edge of the parameter's range
        cuts that interval, it is the longer side.
        """
        if self._is_fixed(name):
            return 0 * self._fixed_value(name)
        if not self._setup.model.varying:
            errors = self._setup.blank(name)
            self._study.map(lambda chunk: [exact_error(chunk.problem, name)], [errors], "Standard errors")
            return self._arrange(name, errors)[()] * (1 if name in PER_SERIES else self.estimate(name))
        lower, upper = self.conf_int(name, _ONE_SIGMA)
        half = (upper - lower) / 2
        if name not in BY_LIKELIHOOD_RATIO:
            return half
        cut = (lower <= HURST_RANGE[0]) ^ (upper >= HURST_RANGE[1]) if name == "hurst" else lower == 0
        value = np.clip(self.estimate(name), lower, upper)
        return np.where(cut, np.maximum(upper - value, value - lower), half)[()]

    def test_hurst(self, value: float = 0.5) -> TestResult:
        """Test H = `value` by the restricted likelihood ratio. At ½ it asks whether there is memory."""
        value, found = arguments.real("value", value, 0, 1), self._setup.blank("hurst")
        self._study.map(
            lambda chunk: [likelihood_ratio.hurst_statistic(chunk.problem, value)], [found], "Testing"
        )
        statistic = self._setup.by_pool(found)[()]
        return TestResult(statistic, chdtrc(1, statistic))

    def profile(self, hurst: ArrayLike, *, method: Method | None = None) -> Values:
        """Return the log-likelihood at each H, maximised over all else, with `hurst`'s axes last.

        It is the likelihood that was fitted, unless `method` is given.
        """
        values = arguments.reals("hurst", hurst, 0, 1)
        restricted = arguments.choice("method", self.method if method is None else method, METHODS) == "reml"
        found = self._setup.blank("hurst", values.size)
        self._study.map(
            lambda chunk: [likelihood_ratio.profile(chunk.problem, values.ravel(), restricted)],
            [found],
            "Profiling",
        )
        return found.reshape(self.shape + values.shape)[()]

    def residuals(self) -> Floats | list[Floats]:
        """Return the standardised one-step prediction errors, one for each increment.

        If the model holds they are independent standard normals. A gap has NaN. Series of
        different lengths give a list.
        """
        return residuals.residuals(self._study, self._estimates)

    def diagnostics(self) -> Diagnostics:
        """Test each series' residuals for correlation, non-normality and changing variance."""
        return residuals.diagnostics(self._study, self._estimates)

    def forecast(self, steps: int, level: float = 0.95, *, exog: ArrayLike | None = None) -> Forecast:
        """Predict the values that follow the last row.

        Args:
            steps: How many. Off a grid, a step is the median interval between the times.
            level: The chance that a future value falls within its interval.
            exog: The covariates at those steps, of shape (steps, k), if the fit had any.
        """
        return forecasts.forecast(self._study, self._estimates, steps, level, exog)

    def series(self, position: int = 0) -> SeriesFit:
        """Return the series at a flat position of the batch, beside its fitted model."""
        position = arguments.whole_number("position", position, 0, self._setup.panel.count - 1)
        if position in self.refusals:
            raise InputError(self.refusals[position])
        return SeriesFit(self._study, self._estimates, next(self._study.members(only=position)))

    def to_columns(self, level: float | None = 0.95) -> dict[str, np.ndarray]:
        """Return the columns of `to_frame` as arrays, without loading pandas."""
        setup = self._setup
        others = reported(setup.model.holding("hurst").varying)
        names: tuple[Parameter, ...] = ("mu", "sigma", "hurst", *others, "beta")
        columns = {"n": setup.spread(self.n)}
        for name in names:
            columns |= self._columns(name, self.estimate(name))
        columns |= {"loglik": setup.spread(self.loglik), "status": np.ravel(self.series_status)}
        if np.any(self.gaps):
            columns["gaps"] = np.ravel(self.gaps)
        if level is not None:
            self._find_limits(self.description.estimated, arguments.real("level", level, 0, 1))  # in one pass
            for name in names:
                lower, upper = self.conf_int(name, level)
                columns |= self._columns(name, lower, "_lower") | self._columns(name, upper, "_upper")
        return columns

    def row_name(self, row: int) -> str:
        """Return what a summary calls a row of `to_frame`."""
        return self.series_name(row)

    def to_frame(self, level: float | None = 0.95) -> pd.DataFrame:
        """Return a DataFrame with a row for each series. `level=None` leaves out the intervals."""
        return self._frame(self.to_columns(level))

    def summary(self, level: float = 0.95) -> Report:
        """Return the estimates, their intervals, the model checks and notes, as text and as HTML."""
        return summarise_fit(self, arguments.real("level", level, 0, 1))

    def plot(self, *, series: int | None = None, **options: Unpack[FanOptions]) -> Figure:
        """Return a one-page Matplotlib figure. See `fbm_jax.plots.overview` for the options."""
        from fbm_jax.plots import overview

        return overview(self, series=series, **options)

    def __repr__(self) -> str:
        if self.shape:
            return f"{type(self).__name__}(shape={self.shape}, method={self.method!r})"
        mu = "" if np.ndim(self.mu) else f"mu={self.mu:.6g}, "
        fitted = f"{mu}sigma={self.sigma:.6g}, hurst={self.hurst:.6g}"
        return f"{type(self).__name__}({fitted}, n={self.n}, status={self.status!r})"

    def _repr_html_(self) -> str:
        return glance_at_fit(self)._repr_html_()
