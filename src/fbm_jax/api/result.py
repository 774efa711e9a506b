"""What `fit` returns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc, erf

from fbm_jax.api import checks, forecasting
from fbm_jax.api.base import BatchResult
from fbm_jax.api.intervals import PER_SERIES, confidence_limits, exact_errors
from fbm_jax.api.study import Fields, Study
from fbm_jax.data import arguments
from fbm_jax.estimation import likelihood_ratio
from fbm_jax.estimation.diagnostics import Diagnostics, TestResult
from fbm_jax.estimation.point import estimate
from fbm_jax.likelihood.axes import HURST_RANGE

if TYPE_CHECKING:
    from fbm_jax.api.report import Report

_ONE_SIGMA = float(erf(1 / np.sqrt(2)))


class FitResult(BatchResult):
    """Maximum likelihood estimates: scalars for one series, and otherwise arrays of the batch's shape.

    With `pool`, that axis is gone from everything that the series share. `mu`, `beta`, `gaps` and
    `series_status` keep it.

    Attributes:
        mu: The drift for each unit of time.
        sigma: The scale, for each unit of time to the power H.
        sigma2: Its square.
        hurst: H.
        noise: The standard deviation of the measurement noise.
        beta: The covariates' coefficients, on a last axis of their own.
        loglik: The log-density of the increments, or with REML the restricted one.
        method: "ml" or "reml".
    """

    def __init__(
        self, study: Study, method: str, rolling: bool = False, fields: Fields | None = None
    ) -> None:
        self._study, self.method, self._rolling = study, method, rolling
        self._limits: dict[tuple[str, float], Any] = {}
        if fields is None:
            fields = study.map(lambda problem: estimate(problem, method == "reml")._asdict(), "Fitting")
        self._fields = fields
        self.hurst, self.sigma, self.noise, self.loglik = (
            study.by_pool(fields.get(name)) for name in ("hurst", "sigma", "noise", "loglik")
        )
        coefficients, drift = fields.get("coefficients"), study.model.design.drift
        self.mu = self._arrange("mu", coefficients) if drift else self._fixed_value("mu")
        self.beta = self._arrange("beta", None if coefficients is None else coefficients[..., int(drift) :])
        if study.model.noise is not True:
            self.noise = self._fixed_value("noise")
        self._describe(fields.get("n"), fields.get("on_boundary"), self.hurst)
        self.notes += self._bias_notes()

    def _bias_notes(self) -> list[str]:
        """Warn of ML's bias from many drifts, which unlike its error does not shrink with pooling."""
        model = self._study.model
        if not model.pool_axes:
            return []
        members = self._study.present[model.pools].sum(axis=1)
        # ML's bias is about 3 / length for each fitted mean, and the standard error about 0.7 / √n.
        biased = (members > 3) & (3 * members > 0.7 * np.sqrt(np.ravel(self.n)))
        if self.method == "ml" and model.design.drift and biased.any():
            return [
                "Each of the pooled series has its own drift, which biases maximum likelihood by more "
                "than its "
                'standard error. Use method="reml", or drift=False if nothing drifts.'
            ]
        return []

    @property
    def sigma2(self) -> Any:
        """σ²."""
        return self.sigma**2

    @property
    def index(self) -> Any:
        """The labels along the batch's last axis: for `rolling`, the last index of each window."""
        panel = self._study.model.panel
        return np.arange(panel.shape[-1]) if panel.shape and panel.labels[-1] is None else panel.labels[-1]

    def conf_int(self, name: str, level: float = 0.95) -> tuple[Any, Any]:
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
        self._find_limits([name.removesuffix("2")], level)
        limits = self._limits[name.removesuffix("2"), level] ** (2 if name == "sigma2" else 1)
        return limits[..., 0][()], limits[..., 1][()]

    def _find_limits(self, names: Sequence[str], level: float) -> None:
        if missing := [name for name in names if (name, level) not in self._limits]:
            if "mu" in missing or "sigma" in missing:  # they share the costly grid
                missing = list({*missing, *(name for name in self._estimated if name in ("mu", "sigma"))})
            fields = self._study.map(lambda problem: confidence_limits(problem, missing, level), "Intervals")
            self._limits.update({(name, level): self._arrange(name, fields.get(name), 2) for name in missing})

    def se(self, name: str) -> Any:
        """Return a parameter's standard error.

        With H known and no noise it is the classical one. Otherwise it is half the width of the
        68.3% interval, which carries the uncertainty of H. If the edge of the parameter's range
        cuts that interval, it is the longer side.
        """
        model = self._study.model
        if self._is_fixed(name):
            return 0 * self._fixed_value(name)
        if model.hurst is not None and not model.noise:
            errors = self._arrange(name, self._study.map(exact_errors, "Standard errors").get(name))
            return errors if name in PER_SERIES else errors * getattr(self, name)
        lower, upper = self.conf_int(name, _ONE_SIGMA)
        half = (upper - lower) / 2
        if name not in ("hurst", "noise"):
            return half
        cut = (lower <= HURST_RANGE[0]) ^ (upper >= HURST_RANGE[1]) if name == "hurst" else lower == 0
        value = np.clip(getattr(self, name), lower, upper)
        return np.where(cut, np.maximum(upper - value, value - lower), half)[()]

    def test_hurst(self, value: float = 0.5) -> TestResult:
        """Test H = `value` by the restricted likelihood ratio. At ½ it asks whether there is memory."""
        value = arguments.real("value", value, 0, 1)
        fields = self._study.map(
            lambda problem: {"lr": likelihood_ratio.hurst_statistic(problem, value)}, "Testing"
        )
        statistic = self._study.by_pool(fields.get("lr"))
        return TestResult(statistic, chdtrc(1, statistic))

    def profile(self, hurst: Any) -> Any:
        """Return the log-likelihood at each H, maximised over all else, with `hurst`'s axes last."""
        return self._profile(hurst, self.method == "reml")

    def _profile(self, hurst: Any, restricted: bool) -> Any:
        values = arguments.reals("hurst", hurst, 0, 1)
        fields = self._study.map(
            lambda problem: {"profile": likelihood_ratio.profile(problem, values.ravel(), restricted)},
            "Profiling",
        )
        profile = self._study.by_pool(fields.get("profile"), values.size)
        return profile.reshape(self._study.model.shape + values.shape)[()]

    def residuals(self) -> Any:
        """Return the standardised one-step prediction errors, one for each increment.

        If the model holds they are independent standard normals. A gap has NaN. Series of
        different lengths give a list.
        """
        return checks.residuals(self._study, self._fields)

    def diagnostics(self) -> Diagnostics:
        """Test each series' residuals for correlation, non-normality and changing variance."""
        return checks.diagnostics(self._study, self._fields)[0]

    def forecast(self, steps: int, level: float = 0.95, *, exog: Any = None) -> forecasting.Forecast:
        """Predict the values that follow the last row.

        Args:
            steps: How many. Off a grid, a step is the median interval between the times.
            level: The chance that a future value falls within its interval.
            exog: The covariates at those steps, of shape (steps, k), if the fit had any.
        """
        return forecasting.forecast(self._study, self._fields, steps, level, exog)

    def _table(self, level: float | None) -> dict[str, np.ndarray]:
        """Return the columns of `to_frame`."""
        study, model = self._study, self._study.model
        names = ["mu", "sigma", "hurst", *["noise"] * bool(model.noise), "beta"]
        columns = {"n": study.spread_over_series(self.n)}
        for name in (*names, "loglik"):
            columns |= self._columns(name, getattr(self, name))
        columns["status"] = np.ravel(self.series_status)
        if study.gaps.any():
            columns["gaps"] = study.gaps
        if level is not None:
            self._find_limits(self._estimated, arguments.real("level", level, 0, 1))
            for name in names:
                lower, upper = self.conf_int(name, level)
                columns |= self._columns(name, lower, "_lower") | self._columns(name, upper, "_upper")
        return columns

    def _row_name(self, row: int) -> Any:
        return self._study.model.panel.name(row)

    def to_frame(self, level: float | None = 0.95) -> Any:
        """Return a DataFrame with a row for each series. `level=None` leaves out the intervals."""
        return self._frame(self._table(level), "end" if self._rolling else "series")

    def summary(self, level: float = 0.95) -> "Report":
        """Return the estimates, their intervals, the model checks and notes, as text and as HTML."""
        from fbm_jax.api.summaries import summarise_fit

        return summarise_fit(self, arguments.real("level", level, 0, 1))

    def plot(self, **options: Any) -> Any:
        """Return a one-page Matplotlib figure. See `fbm_jax.plots.overview` for the options."""
        from fbm_jax.plots import overview

        return overview(self, **options)

    def __repr__(self) -> str:
        if self._study.model.shape:
            return f"{type(self).__name__}(shape={self._study.model.shape}, method={self.method!r})"
        mu = "" if np.ndim(self.mu) else f"mu={self.mu:.6g}, "
        fitted = f"{mu}sigma={self.sigma:.6g}, hurst={self.hurst:.6g}"
        return f"{type(self).__name__}({fitted}, n={self.n}, status={self.status!r})"
