"""What `fit` returns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, erf

from fbm_jax.arrays import Floats, Values
from fbm_jax.caching import lazy
from fbm_jax.checks.bias import Bias, measured_bias, median_hurst
from fbm_jax.checks.cells import misfit_codes
from fbm_jax.checks.estimates import outside_interval
from fbm_jax.checks.screening import screen_fit
from fbm_jax.checks.verdicts import Verdict, check_model
from fbm_jax.devices.questions import Limits, TrendScore
from fbm_jax.errors import InputError, warn
from fbm_jax.inference import likelihood_ratio, residuals
from fbm_jax.inference.diagnostics import Diagnostics, TestResult
from fbm_jax.inference.intervals import confidence_limits, exact_error, trend_score
from fbm_jax.inference.orders import most_orders
from fbm_jax.inference.prediction.laws import Forecast, Smoothed
from fbm_jax.inference.sandwich import RobustFactors
from fbm_jax.inference.scores import robust_factors
from fbm_jax.inference.search import Estimates, fit_on_host
from fbm_jax.kernels.arma import Arma
from fbm_jax.kernels.parameters import HURST
from fbm_jax.kernels.reversion import RATE, half_life, unit_plateau
from fbm_jax.population.pooling import check_pools
from fbm_jax.population.sharing import PoolTests
from fbm_jax.report.fit import glance_at_fit, summarise_fit
from fbm_jax.report.layout import Report
from fbm_jax.results import predictions, rivals
from fbm_jax.results.base import BatchResult
from fbm_jax.results.row_labels import dropped_labels, labelled_rows
from fbm_jax.results.series import SeriesFit
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.study import Study
from fbm_jax.series import arguments
from fbm_jax.series.finding import Finding
from fbm_jax.series.options import METHODS, Method
from fbm_jax.series.panel import Labels
from fbm_jax.series.parameter_names import PARAMETERS, PER_SERIES, Parameter
from fbm_jax.series.terms import SIDES

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from jax import Device
    from matplotlib.figure import Figure

    from fbm_jax.plots.pages import PageOptions
    from fbm_jax.results.membership import Membership
    from fbm_jax.results.population import Population
    from fbm_jax.results.segmentation import Segmentation

_ONE_SIGMA = float(erf(1 / np.sqrt(2)))
_NO_MEAN = 'A path has no level, but a drift, mu. mean is for kind="stationary".'


class FitResult(BatchResult):
    """Maximum likelihood estimates: scalars for one series, and otherwise arrays of the batch's shape.

    With `pool`, that axis is gone from everything that the series share. The mean's coefficients,
    `gaps` and `series_status` keep it. Threads may share a result.

    Attributes:
        mu: The drift for each unit of time.
        mean: The level of a stationary series in its own unit, whatever the unit of time.
        sigma: The scale, for each unit of time to the power H.
        sigma2: Its square.
        hurst: H.
        d: H − ½, the order of fractional integration.
        noise: The standard deviation of the measurement noise, or with `errors` the factor on them.
        trend: How much a stationary series rises in a unit of time.
        seasonal: The coefficients of the harmonics' cosines and sines, on a last axis of their own.
        beta: The covariates' coefficients, on a last axis.
        ar: The autoregressive coefficients, on a last axis. Those of lags that BIC did not choose are 0.
        ma: The same of the moving average, with statsmodels' signs.
        reversion: The rate at which the path is pulled back, for each unit of time.
        half_life: The time in which that pull halves a displacement.
        plateau: The level at which the mean squared displacement ends, without any noise or blur.
        shifts: A table of the jumps in the level.
        loglik: The log-density of the increments, or with REML the restricted one.
        aic: Akaike's criterion, from the full likelihood's maximum whatever the method.
        bic: Schwarz's.
        method: "ml" or "reml".
        options: Every argument but the data and the devices, so that `fit(y, **result.options)` repeats the
            fit. So do `rolling` and `fit_tracks` with theirs. Arrays are yours, and not copies.
    """

    def __init__(self, study: Study, estimates: Estimates, method: Method) -> None:
        super().__init__(study, estimates.hurst, estimates.on_boundary, estimates.rival)
        setup = study.setup
        self._estimates = estimates
        self.method = method
        self._limits: dict[tuple[Parameter, float, bool], Floats] = {}
        self._means = self._reported_coefficients()
        self.hurst: Values = setup.by_pool(estimates.hurst)[()]
        self.sigma: Values = setup.by_pool(estimates.sigma)[()]
        self.loglik: Values = setup.by_pool(estimates.loglik)[()]
        self.findings += screen_fit(self, study, self._measure_bias)

    @lazy
    def noise(self) -> Values:
        """The standard deviation of the measurement noise, or with `errors` the factor on them."""
        if self._is_fixed("noise"):
            return self._fixed_value("noise")  # as it was given, with no rounding
        return self._setup.by_pool(self._estimates.noise)[()]

    @lazy
    def mu(self) -> Values:
        """The drift for each unit of time."""
        return self._term("mu")

    @property
    def mean(self) -> Values:
        """The level of a stationary series in its own unit: μ times the length of a step."""
        if self._setup.design.is_path:
            raise AttributeError(_NO_MEAN)
        return self._over_a_step(self.mu)

    def _over_a_step(self, rates: Values) -> Values:
        """Turn values of μ into those of the mean."""
        if self._setup.design.is_path:
            raise InputError(_NO_MEAN)
        return rates * self._setup.design.steps.reshape(self._setup.panel.shape)

    @lazy
    def outliers(self) -> pd.Index:
        """The labels of the rows that outliers="drop" made gaps. A batch has their series' too."""
        return dropped_labels(self._setup)

    @lazy
    def trend(self) -> Values:
        """How much a stationary series rises in a unit of time."""
        return self._term("trend")

    @lazy
    def seasonal(self) -> Values:
        """The coefficients of the harmonics' cosines and sines, on a last axis of their own."""
        return self._term("seasonal")

    @lazy
    def beta(self) -> Values:
        """The covariates' coefficients, on a last axis."""
        return self._term("beta")

    @lazy
    def ar(self) -> Values:
        """The autoregressive coefficients, on a last axis."""
        return self._term("ar")

    @lazy
    def ma(self) -> Values:
        """The moving-average coefficients, on a last axis."""
        return self._term("ma")

    @property
    def reversion(self) -> Values:
        """The rate at which the path is pulled back, for each unit of time. It is 0 if there is no pull."""
        return self.estimate(RATE) if self.description.reverts else self._fixed_value(RATE)

    @property
    def half_life(self) -> Values:
        """The time in which the pull halves a displacement: log 2 over the rate."""
        return half_life(self.reversion)[()]

    @property
    def plateau(self) -> Values:
        """The mean squared displacement at long lags, which is twice the variance about the level."""
        if not self.description.reverts:
            return self._fixed_value("plateau")
        return self._coordinates * self.sigma2 * unit_plateau(self.hurst, self.reversion)

    @property
    def shifts(self) -> pd.DataFrame:
        """A row for each shift: the `time` of the first row after it, and its `size` with 95% limits."""
        return rivals.shifts_frame(self._setup, self._term("shifts"), self.conf_int("shifts"))

    @lazy
    def _deviance(self) -> Values:
        return self._full_deviance()

    def _full_deviance(self) -> Values:
        """Return minus twice the full likelihood's maximum."""
        full = self._estimates if self.method == "ml" else fit_on_host(self._study, restricted=False)
        return -2 * self._setup.by_pool(full.loglik)

    @property
    def aic(self) -> Values:
        """Akaike's information criterion. It compares fits that have the same `n`."""
        return self._deviance + 2 * self._parameter_counts

    @property
    def bic(self) -> Values:
        """Schwarz's Bayesian information criterion. It compares fits that have the same `n`."""
        return (self._deviance + np.log(np.maximum(self.n, 1)) * self._parameter_counts)[()]

    @property
    def _parameter_counts(self) -> Values:
        return self._setup.by_pool(rivals.parameter_counts(self._study))

    def _term(self, name: Parameter) -> Values:
        """Return the coefficients of one term of the mean, in the shape that users see."""
        if self._is_fixed(name):
            return self._fixed_value(name)
        terms = self._setup.design.terms
        values = self._means[..., terms.columns(name)]
        if name in SIDES:  # a pool has lags or a filter, and zeros for the other
            process = self._setup.fullest_kernel.process
            assert isinstance(process, Arma)
            of_filter = process.coefficients(name, self._estimates.point)[:, None]
            values = of_filter + (values if terms.lags else np.zeros((*values.shape[:2], 1)))
        return self._arrange(name, values)[()]

    @lazy
    def _pool_tests(self) -> PoolTests:
        return check_pools(self._study)

    @lazy
    def _bias(self) -> Bias:
        return measured_bias(self._study, self._estimates)

    @property
    def _measure_bias(self) -> Callable[[], Bias] | None:
        """What fits again by REML, once, or None if this fit is by REML."""
        return (lambda: self._bias) if self.method == "ml" else None

    def _reported_coefficients(self) -> Floats:
        """Return the coefficients of the process's mean. With lags they differ from the regression's."""
        coefficients = self._estimates.coefficients
        if not self._setup.design.terms.lags:
            return coefficients

        def work(chunk: Chunk) -> list[Floats]:
            problem = chunk.problem
            own = coefficients[chunk.pools, :, : problem.terms.count]
            return [problem.autoregression(problem.rows).solved(own)[0]]

        return self._study.map(work, [coefficients.copy()], "Means")[0]

    @property
    def sigma2(self) -> Values:
        """The square of the scale σ."""
        return self.sigma**2

    @property
    def d(self) -> Values:
        """The order of fractional integration, H − ½."""
        return self.hurst - 0.5

    @property
    def index(self) -> Labels | Hashable:
        """The labels along the batch's last axis: for `rolling`, the last index of each window."""
        about = self.description
        if not about.shape:
            return about.title
        return np.arange(about.shape[-1]) if about.labels[-1] is None else about.labels[-1]

    def estimate(self, name: Parameter) -> Values:
        """Return a parameter by its name. For "shifts" that is their sizes, on a last axis."""
        if name == "mean":
            return self._over_a_step(self.mu)
        if name in self.description.process_parameters:
            if name == RATE and self._is_fixed(name):
                return self._fixed_value(name)
            return self._in_users_units(name, self._estimates.point)[()]
        if name == "shifts":
            return self._term(name)
        return getattr(self, arguments.choice("name", name, PARAMETERS))

    def conf_int(
        self, name: Parameter, level: float = 0.95, *, robust: bool = False
    ) -> tuple[Values, Values]:
        """Return the lower and upper confidence limits of a parameter.

        With H known these are the exact t and χ² intervals. With H estimated, those of μ, σ and
        the coefficients are mixed over the restricted likelihood of H, and those of H and the
        noise come from the restricted likelihood ratio. They are the same for both methods. A
        parameter that was fixed has its value as both limits. A `FitWarning` says so if an estimate
        lies outside its interval.

        Args:
            name: "mu", "mean", "sigma", "sigma2", "hurst", "d", "noise", "trend", "seasonal", "beta",
                "shifts", "ar", "ma", "reversion", "half_life" or "plateau".
            level: The chance that the interval covers the true value.
            robust: Whether to allow for heavy tails and changing variance.
        """
        level = arguments.real("level", level, 0, 1)
        robust = arguments.flag("robust", robust)
        for finding in self._outside_interval(name, level, robust):
            warn(finding)
        return self._interval(name, level, robust)

    def _outside_interval(self, name: Parameter, level: float, robust: bool) -> list[Finding]:
        limits = self._interval(name, level, robust)
        return outside_interval(name, self.estimate(name), limits, level, self.method)

    def _interval(self, name: Parameter, level: float, robust: bool) -> tuple[Values, Values]:
        if name == "sigma2":
            lower, upper = self._interval("sigma", level, robust)
            return lower**2, upper**2
        if name == "mean":
            lower, upper = self._interval("mu", level, robust)
            return self._over_a_step(lower), self._over_a_step(upper)
        if name == "d":
            lower, upper = self._interval("hurst", level, robust)
            return lower - 0.5, upper - 0.5
        if name == "half_life":
            slowest, fastest = self._interval(RATE, level, robust)
            return half_life(fastest)[()], half_life(slowest)[()]
        if self._is_fixed(name):
            return self._fixed_value(name), self._fixed_value(name)
        by_ratio = *self._setup.model.estimated, *(SIDES if self._study.has_filter else ())
        mixed = [other for other in self.description.estimated if other not in by_ratio]
        self._find_limits(mixed if name in mixed else [name], level, robust)  # those share the costly grid
        lower, upper = self._limits[name, level, robust].copy()
        if name == "plateau":  # there may be none, if there may be no pull
            upper = np.where(self._interval(RATE, level, robust)[0] == 0, np.inf, upper)[()]
        return lower, upper

    def _find_limits(self, names: Sequence[Parameter], level: float, robust: bool) -> None:
        if self._study.devices and not robust:  # one program gives them all
            names = self.description.estimated
        if not (missing := [name for name in names if (name, level, robust) not in self._limits]):
            return
        factors_of = self._robust_factors_of(robust)

        def on_host(study: Study) -> list[Floats]:
            return study.map(
                lambda chunk: confidence_limits(chunk.problem, missing, level, factors_of(chunk)),
                [self._setup.blank(name, 2) for name in missing],
                "Intervals",
            )

        found = on_host(self._study) if robust else Limits(tuple(missing), level).answer(self._study, on_host)
        for name, limits in zip(missing, found, strict=True):
            self._limits[name, level, robust] = np.moveaxis(self._arrange(name, limits), -1, 0)

    @lazy
    def _robust_factors(self) -> RobustFactors:
        blank = RobustFactors.blank(self._setup)
        return self._study.map(lambda chunk: robust_factors(chunk, chunk.problem), blank, "Robust errors")

    def _robust_factors_of(self, robust: bool) -> Callable[[Chunk], RobustFactors | None]:
        """Return what gives a chunk's robust factors, or None if they are not asked for."""
        if not arguments.flag("robust", robust):
            return lambda chunk: None
        whole = self._robust_factors
        return lambda chunk: whole.take(chunk.pools)

    def se(self, name: Parameter, *, robust: bool = False) -> Values:
        """Return a parameter's standard error. `robust` is as for `conf_int`.

        With H known and no noise it is the classical one. Otherwise, or if it is robust, it is half the
        width of the 68.3% interval, which carries the uncertainty of H. If the edge of the parameter's
        range cuts that interval, it is the longer side.
        """
        robust = arguments.flag("robust", robust)
        if name == "mean":
            return self._over_a_step(self.se("mu", robust=robust))
        if name == "d":
            return self.se("hurst", robust=robust)
        if self._is_fixed(name):
            return self._no_error(name)
        if not (self._setup.model.varying or robust or name == "plateau" or self._study.has_filter):
            return self._classical_error(name)
        lower, upper = self._interval(name, _ONE_SIGMA, robust)
        half = (upper - lower) / 2
        if name not in self._setup.model.estimated:
            return half
        process = self._setup.model.kernel.process
        least, most = (0, np.inf) if name in ("noise", RATE) else process.parameter(name).bounds
        cut = (lower <= least) ^ (upper >= most)
        value = np.clip(self.estimate(name), lower, upper)
        return np.where(cut, np.maximum(upper - value, value - lower), half)[()]

    def _classical_error(self, name: Parameter) -> Values:
        """Return a standard error where no shape parameter is estimated."""
        errors = self._setup.blank(name)
        self._study.map(lambda chunk: [exact_error(chunk.problem, name)], [errors], "Standard errors")
        return self._arrange(name, errors)[()] * (1 if name in PER_SERIES else self.estimate(name))

    def test_hurst(self, value: float = 0.5, *, robust: bool = False) -> TestResult:
        """Test H = `value` by the restricted likelihood ratio. At ½ it asks whether there is memory."""
        value = arguments.real("value", value, 0, 1)
        robust = arguments.flag("robust", robust)
        factors_of = self._robust_factors_of(robust and not self._is_fixed("hurst"))

        def work(chunk: Chunk) -> list[Floats]:
            free = chunk.problem.freeing(HURST.name)
            factors = (factors_of(chunk) or robust_factors(chunk, free)).process.hurst if robust else 1
            return [likelihood_ratio.statistic(free, HURST, value) / factors**2]

        statistic = self._setup.by_pool(self._study.map(work, [self._setup.blank("hurst")], "Testing")[0])[()]
        return TestResult(statistic, chdtrc(1, statistic))

    def test_trend(self, *, robust: bool = False) -> TestResult:
        """Test for no trend, given the memory. It rejects when the trend's interval leaves out 0.

        The statistic is a z-score, with the trend's sign.
        """
        if self._is_fixed("trend"):
            raise InputError("test_trend needs a fit with trend=True.")
        factors_of = self._robust_factors_of(robust)

        def on_host(study: Study) -> list[Floats]:
            blanks = [self._setup.blank("trend")]
            return study.map(lambda chunk: [trend_score(chunk.problem, factors_of(chunk))], blanks, "Testing")

        (found,) = on_host(self._study) if robust else TrendScore().answer(self._study, on_host)
        statistic = self._arrange("trend", found)[()]
        return TestResult(statistic, chdtrc(1, statistic**2))

    def test_reversion(self) -> TestResult:
        """Test plain fBm against mean reversion, whether or not the fit has any.

        The statistic is the restricted likelihood ratio. Its p-value is simulated from the fBm that fits,
        which takes about a second for each value of H that a batch has.
        """
        return rivals.test_reversion(self._study)

    def test_shift(self) -> rivals.ShiftTest:
        """Test for one shift at an unknown time, beside any that were given, but not those of "auto".

        The statistic is the likelihood ratio at the likeliest time. Its p-value allows for the memory and for
        the search: it is simulated from the fit with no such shift.

        Examples:
            >>> import fbm_jax as fbm
            >>> test = fbm.fit(fbm.datasets.load("nile"), kind="stationary").test_shift()
            >>> print(f"{test.statistic:.1f} at {test.time}")
            23.3 at 1899
        """
        return rivals.test_shift(self._setup)

    def modes(self) -> pd.DataFrame:
        """Return the likelihood's local maxima that are within 10 units of the best, a row for each.

        `below_best` is in log-likelihood. With `ar` it is that by which the exact likelihood weighs them.
        """
        return rivals.modes_frame(self._study, self.method == "reml")

    def test_pool(self) -> PoolTests:
        """Test that the series of a pool share σ and H. Of many pools, 24 are tested together."""
        if not self._setup.pool_axes:
            raise InputError("test_pool needs a fit with pool=.")
        return self._pool_tests

    def population(
        self, by: ArrayLike | Mapping[Hashable, Hashable] | None = None, *, states: int | Literal["auto"] = 1
    ) -> Population:
        """Treat the H and σ of each series as drawn from one distribution, and estimate that.

        Each series keeps its own σ and drift, and they cannot bias the result. Any noise is common to all.
        The members of a batch of pools are the pools, and those of a single pool are its series.

        Args:
            by: A group for each member, to compare groups. A dict or a Series is matched by its labels.
                For tracks it may be the name of a column.
            states: How many kinds of member there are, such as 2 for bound and free molecules. "auto" lets
                BIC choose, up to 4. No member switches: for that, see `segment`.

        Examples:
            >>> import fbm_jax as fbm
            >>> y = fbm.simulate(200, 0.3, size=100, seed=0)
            >>> print(f"{fbm.fit(y).population().hurst:.2f}")
            0.29
        """
        found = self._membership.population(by, states)
        for finding in found.findings:
            warn(finding)
        return found

    @lazy
    def _membership(self) -> Membership:
        from fbm_jax.results.membership import Membership

        return Membership(self._study, self.description)

    def segment(
        self,
        states: int | Literal["auto"] | None = None,
        *,
        changes: float | None = None,
        devices: Iterable[Device] | None = None,
    ) -> Segmentation:
        """Find where H or σ changes, by summing over all ways to cut each series into segments.

        The segments have the fit's process, noise and blur, and each has its own drift if the fit has one. A
        pool's series change together, and so do a track's coordinates. Nothing in it is random.

        Args:
            states: None takes each series alone, with a flat prior. A number learns so many states from all
                series, and how they switch. "auto" lets BIC choose that number, up to 4.
            changes: Without states, how many changes a series is expected to have. By default 1.
            devices: The JAX devices to run on. By default those of the fit, or else JAX's first. An empty
                list is the CPU.

        Examples:
            >>> import numpy as np
            >>> import fbm_jax as fbm
            >>> steps = np.diff(fbm.simulate(400, 0.7, seed=0)) * np.repeat([1, 5], 200)
            >>> fbm.fit(steps, kind="stationary").segment().to_frame()["start"].tolist()
            [0, 200]
        """
        from fbm_jax.results.segmenting import segment

        return segment(
            self._study, self._estimates, self.description, self._track_ids, states, changes, devices
        )

    @property
    def _track_ids(self) -> pd.Index | None:
        return None

    def profile(self, hurst: ArrayLike, *, method: Method | None = None) -> Values:
        """Return the log-likelihood at each H, maximised over all else, with `hurst`'s axes last.

        It is the likelihood that was fitted, unless `method` is given.
        """
        values = arguments.reals("hurst", hurst, 0, 1)
        restricted = arguments.choice("method", self.method if method is None else method, METHODS) == "reml"
        found = self._setup.blank("hurst", values.size)
        self._study.map(
            lambda chunk: [likelihood_ratio.profile(chunk.problem, HURST, values.ravel(), restricted)],
            [found],
            "Profiling",
        )
        return found.reshape(self.shape + values.shape)[()]

    @overload
    def residuals(self, *, labelled: Literal[False] = False) -> Floats | list[Floats]: ...

    @overload
    def residuals(self, *, labelled: Literal[True]) -> pd.Series | pd.DataFrame | xr.DataArray: ...

    def residuals(
        self, *, labelled: bool = False
    ) -> Floats | list[Floats] | pd.Series | pd.DataFrame | xr.DataArray:
        """Return the standardised one-step prediction errors, one for each increment.

        If the model holds they are independent standard normals. A gap has NaN. Series of
        different lengths give a list.

        Args:
            labelled: Whether to label each by the row at which its increment ends. One series then gives a
                Series, a batch that shares its rows a DataFrame, and a DataArray a DataArray. Windows, tracks
                and series with rows of their own give a long Series, indexed by series and row.
        """
        labelled = arguments.flag("labelled", labelled)
        errors = residuals.residuals(self._study, self._estimates)
        return labelled_rows(self._setup, errors, "residual") if labelled else errors

    def diagnostics(self) -> Diagnostics:
        """Test each series' residuals for correlation, non-normality and changing variance."""
        return residuals.diagnostics(self._study, self._estimates)

    def check(self) -> list[Finding]:
        """Return what the residuals show to be wrong with the model, as `summary` says it. It may be nothing.

        These checks cost more than a fit, so `findings` has none of them. For a batch the first finding
        counts the series that fail, and the others are those of one series with the commonest fault.

        Examples:
            >>> import fbm_jax as fbm
            >>> [finding.code for finding in fbm.fit(fbm.datasets.load("gdp"), kind="prices").check()]
            ['variance']
        """
        verdict = self.model_checks()
        return verdict.findings + verdict.example

    def model_checks(self, robust: bool = False) -> Verdict:
        """Return the findings of `check` with the tests behind them, for a summary that may be `robust`."""
        return check_model(self, robust)

    def forecast(self, steps: int, level: float | None = 0.95, *, exog: ArrayLike | None = None) -> Forecast:
        """Predict the values that follow the last row, of each series or of each window.

        Args:
            steps: How many. Off a grid, a step is the median interval between the times.
            level: The chance that a future value falls within its interval. None leaves the interval out,
                which is several times as fast.
            exog: The covariates at those steps, if the fit had any: of shape (steps, k), or an array of shape
                (*batch, steps, k). By default a window takes those of the rows that follow it, and a step
                that has no row gets NaN.
        """
        return predictions.forecast(self._study, self._estimates, steps, level, exog)

    def simulate(
        self,
        steps: int,
        size: int = 1,
        seed: int | np.random.Generator | None = 0,
        *,
        exog: ArrayLike | None = None,
        plug_in: bool = False,
    ) -> Floats:
        """Draw futures given the past, of shape (*batch, size, steps).

        They carry the uncertainty of all parameters, so their quantiles are those of `forecast`'s intervals.

        Args:
            steps: As for `forecast`.
            size: How many futures each series gets.
            seed: An integer or a NumPy generator. None gives different futures each time.
            exog: As for `forecast`.
            plug_in: Whether to take σ, H and the noise as known. The futures then have the `mean` and the
                `cov` of the forecast.

        Examples:
            >>> import fbm_jax as fbm
            >>> result = fbm.fit(fbm.datasets.load("nile"), kind="increments")
            >>> result.simulate(10, 1000, seed=0).shape
            (1000, 10)
        """
        return predictions.simulate(self._study, self._estimates, steps, size, seed, exog, plug_in)

    def smooth(self, level: float | None = None) -> Smoothed:
        """Return the mean and the sd of each row's value given all the data: no gaps, and no noise.

        A value that was observed without noise stays as it is. A gap in which a covariate is missing too
        stays NaN, as do the rows before the first value of a fit with `ar`.

        Args:
            level: If it is given, there are intervals too, for which each series is smoothed 34 more times.

        Examples:
            >>> import fbm_jax as fbm
            >>> y = fbm.simulate(200, 0.5, seed=0)
            >>> y[100] = float("nan")
            >>> filled = fbm.fit(y, hurst=0.5).smooth().mean
            >>> print(f"{filled[100] - (y[99] + y[101]) / 2:z.6f}")
            0.000000
        """
        return predictions.smooth(self._study, self._estimates, level)

    def series(self, position: int = 0) -> SeriesFit:
        """Return the series at a flat position of the batch, beside its fitted model."""
        position = arguments.whole_number("position", position, 0, self._setup.panel.count - 1)
        if not self._read_report.fitted[position]:
            raise InputError(self._study.refusal(position))
        return SeriesFit(self._study, self._estimates, next(self._study.members(only=position)))

    def some_series(self, count: int) -> list[SeriesFit]:
        """Return at most so many fitted series from all over the batch. Windows among them do not overlap."""
        members = self._study.spread_members(arguments.whole_number("count", count, 1))
        return [SeriesFit(self._study, self._estimates, member) for member in members]

    def to_columns(
        self, level: float | None = 0.95, *, robust: bool = False, se: bool = False
    ) -> dict[str, np.ndarray]:
        """Return the columns of `to_frame` as arrays, without loading pandas."""
        setup, about = self._setup, self.description
        names = about.with_derived(["mu", "sigma", *about.process_parameters, "noise", *PER_SERIES[1:]])
        if not setup.model.noisy:
            names.remove("noise")
        if not setup.design.terms.trend:
            names.remove("trend")
        columns = {"n": setup.spread(self.n)}
        statistics = self._statistics(level, se)
        for name in names:
            columns |= self._columns(name, self.estimate(name), beside=statistics)
        columns |= {"loglik": setup.spread(self.loglik), "status": np.ravel(self.series_status)}
        if np.any(self.gaps):
            columns["gaps"] = np.ravel(self.gaps)
        for name in names if se else ():
            columns |= self._columns(name, self.se(name, robust=robust), "_se")
        if level is not None:
            level = arguments.real("level", level, 0, 1)
            robust = arguments.flag("robust", robust)
            self._find_limits(about.estimated, level, robust)  # in one pass
            for name in names:
                if name in ("d", "half_life"):  # any warning about its interval has been given
                    lower, upper = self._interval(name, level, robust)
                else:
                    lower, upper = self.conf_int(name, level, robust=robust)
                columns |= self._columns(name, lower, "_lower") | self._columns(name, upper, "_upper")
        if not setup.design.is_path:
            columns |= {f"mean{end}": columns[f"mu{end}"] * setup.design.steps for end in ("", *statistics)}
        if setup.rivals.auto_shifts:
            columns["shifts"] = (setup.shift_rows >= 0).sum(axis=1)
        if setup.drops_outliers:
            columns["outliers"] = np.array(
                [len(setup.panel.dropped.get(i, ())) for i in range(setup.panel.count)]
            )
        return columns

    @staticmethod
    def _statistics(level: float | None, se: bool) -> list[str]:
        """Return the suffixes of the columns that stand beside each estimate."""
        return ["_se"] * arguments.flag("se", se) + ["_lower", "_upper"] * (level is not None)

    def row_name(self, row: int) -> str:
        """Return what a summary calls a row of `to_frame`."""
        return self.series_name(row)

    def to_frame(self, level: float | None = 0.95, *, robust: bool = False, se: bool = False) -> pd.DataFrame:
        """Return a DataFrame with a row for each series.

        Args:
            level: The confidence level of the columns that end in `_lower` and `_upper`. None omits them.
            robust: Whether intervals and errors allow for heavy tails and changing variance.
            se: Whether to add standard errors, in columns that end in `_se`.
        """
        return self._frame(self.to_columns(level, robust=robust, se=se))

    def to_xarray(
        self, level: float | None = 0.95, *, robust: bool = False, fdr: float = 0.05, checks: bool = True
    ) -> xr.Dataset:
        """Return the columns of `to_frame` as a Dataset, with the input's other dimensions and coordinates.

        With `trend=True` it has `trend_pvalue`, Benjamini and Hochberg's adjusted `trend_qvalue`, and the
        mask `trend_significant`, of whose cells a share of at most `fdr` is expected to have no trend.
        `misfit` has the code of each series' first finding in `check`, unless `checks` is False.
        """
        from fbm_jax.results.dataset import with_discoveries

        fdr = arguments.real("fdr", fdr, 0, 1)
        dataset = self._dataset(self.grid_columns(level, robust, checks), self.grid_attributes(level, robust))
        return with_discoveries(dataset, fdr)

    def grid_columns(self, level: float | None, robust: bool, checks: bool = False) -> dict[str, np.ndarray]:
        """Return the columns of `to_xarray` that need no other cell. The values cannot change their names."""
        setup = self._setup
        own = self.to_columns(level, robust=robust)
        own["gaps"] = np.ravel(self.gaps)
        own["empty"] = setup.panel.empty
        if arguments.flag("checks", checks):
            own["misfit"] = misfit_codes(self._study, self._estimates)
        if setup.design.terms.trend:
            own["trend_pvalue"] = np.ravel(self.test_trend(robust=robust).pvalue)
        suffixes = ("",) if level is None else ("", "_lower", "_upper")
        for side, most in zip(SIDES, most_orders(setup), strict=True):
            for lag, suffix in product(range(most), suffixes):
                own.setdefault(f"{side}_{lag + 1}{suffix}", np.where(np.ravel(self.fitted), 0.0, np.nan))
        if setup.rivals.auto_shifts:
            rivals.largest_shifts(setup, own, suffixes)
        return own

    def grid_attributes(self, level: float | None, robust: bool) -> dict[str, str | float | None]:
        """Return what a Dataset says of how it was made."""
        errors = "robust" if robust else "model"
        return {"method": self.method, "level": level, "errors": errors, "clock": self.description.clock}

    def summary(self, level: float = 0.95, *, robust: bool = False) -> Report:
        """Return the estimates, their intervals, the model checks and notes, as text and as HTML.

        With `robust`, the errors, intervals and tests are. Without it, the robust intervals stand
        beside the ordinary ones if the checks call for them.
        """
        level = arguments.real("level", level, 0, 1)
        robust = arguments.flag("robust", robust)
        return self._summary(level, robust)

    def _summary(self, level: float, robust: bool) -> Report:
        estimated = self.description.estimated
        self._find_limits(estimated, level, robust)
        remarks = [finding for name in estimated for finding in self._outside_interval(name, level, robust)]
        remarks += median_hurst(self._setup, self._estimates.hurst, self._measure_bias)
        return summarise_fit(self, level, robust, remarks)

    def plot(
        self, *, series: int | None = None, robust: bool = False, **options: Unpack[PageOptions]
    ) -> Figure:
        """Return a one-page Matplotlib figure. See `fbm_jax.plots.overview` for the options."""
        from fbm_jax.plots import overview

        return overview(self, series=series, robust=robust, **options)

    def __repr__(self) -> str:
        if self.shape:
            return f"{type(self).__name__}(shape={self.shape}, method={self.method!r})"
        mu = "" if np.ndim(self.mu) else f"mu={self.mu:.6g}, "
        fitted = f"{mu}sigma={self.sigma:.6g}, hurst={self.hurst:.6g}"
        return f"{type(self).__name__}({fitted}, n={self.n}, status={self.status!r})"

    def _repr_html_(self) -> str:
        return glance_at_fit(self)._repr_html_()
