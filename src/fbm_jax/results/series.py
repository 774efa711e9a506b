"""One series of a fit, beside its model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.arrays import Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.checks.levelling import Levelling, find_levelling
from fbm_jax.inference import residuals
from fbm_jax.inference.displacement import Displacements, displacements
from fbm_jax.inference.prediction.laws import Forecast, Smoothed
from fbm_jax.inference.search import Estimates
from fbm_jax.inference.shift_scan import CHECK_LEVEL, Shift, ShiftScan
from fbm_jax.kernels.feedback import fed_back
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.reversion import Reverting
from fbm_jax.results.predictions import forecast, smooth
from fbm_jax.runtime.chunk import Member
from fbm_jax.runtime.study import Study
from fbm_jax.series import arguments, kinds
from fbm_jax.series.covariates import regressors_by_row


class SeriesFit:
    """One series beside its fitted model. The residual checks and the plots of a series read this.

    Attributes:
        position: Its flat position in the batch.
        name: What messages call it.
        index: The labels of its rows, if it has any.
        step: How long a step lasts.
        fitted_correlations: How many parameters were fitted to its correlations.
    """

    def __init__(self, study: Study, estimates: Estimates, member: Member) -> None:
        self._study = study
        self._estimates = estimates
        self._member = member
        self._design = study.setup.design
        self._coefficients = estimates.coefficients[member.pool, member.place]
        self._kernel = member.problem.model.kernel
        self._point = estimates.point.take(member.pool)
        self._scale = member.problem.units.scale[member.row]
        self._step_sd = estimates.step_sd[member.pool] * self._scale
        self.position = int(member.series)
        self.name = study.setup.panel.name(self.position)
        self.index = study.setup.panel.index
        self.step = float(self._design.steps[self.position])
        self.fitted_correlations = residuals.fitted_correlations(member.problem)

    @lazy
    def values(self) -> Floats:
        """The series' values in time order, with NaN in the gaps."""
        return self.given.astype(float)

    @property
    def given(self) -> np.ndarray:
        """The `values` in the type that they came in, which tells their rounding."""
        return self._study.setup.panel.series(self.position)

    @property
    def times(self) -> Floats:
        """The time of each value."""
        positions = self._design.positions_of(self.position)
        count = len(self.values)
        return self.step * (np.arange(count, dtype=float) if positions is None else positions[-count:])

    @property
    def mean(self) -> Floats:
        """The fitted mean at each value. A path's meets its first value, or if it reverts, its average."""
        design = self._design
        problem = self._member.problem
        terms = problem.terms
        values = self.values
        starts, ends = design.spans_of(self.position, len(values))
        rows = np.array([self._member.row])
        members = np.tile(self._coefficients[: terms.count], (1, problem.pools.size, 1))
        coefficients = problem.autoregression(rows).solved(members)[0][0, self._member.place]
        of_time = coefficients[: terms.clocked]
        beta, jumps, ar = (coefficients[terms.columns(name)] for name in ("beta", "shifts", "ar"))
        columns = [terms.of_time(np.array([starts, ends]), self.step, design.is_path)]
        if terms.drift:
            columns.insert(0, self.step * (ends if design.is_path else ends - starts))
        mean = (np.column_stack(columns) @ of_time)[design.added :]
        if (covariates := design.covariates_of(self.position)) is not None:
            effect = covariates @ beta
            if terms.lags:  # it is taken to have been steady before the first row
                steady = effect[np.isfinite(values)][0]
                effect = steady / (1 - ar.sum()) + fed_back(np.nan_to_num(effect - steady), ar)
            mean += effect
        if terms.shifts:
            mean += (
                regressors_by_row(design, self.position, len(values))[design.added :, -terms.shifts :] @ jumps
            )
        if not design.is_path:
            return mean
        first = int(np.isfinite(values).argmax())
        levels = kinds.levels(values, design.kind) - mean
        mean += np.nanmean(levels) if isinstance(self._kernel.process, Reverting) else levels[first]
        return np.exp(mean) if design.kind == "prices" else mean

    @property
    def deviations(self) -> Floats:
        """The observed increments less their fitted mean, and less any autoregressive terms."""
        return self._scale * self._member.less_mean(self._coefficients)

    @property
    def spans(self) -> Floats:
        """The start and the end of each observed increment in steps, of shape (2, increments)."""
        return self._member.layout.spans.copy()

    @property
    def regular(self) -> bool:
        """Whether the observed increments are consecutive equal steps."""
        return self._member.layout.edges is None

    @property
    def on_grid(self) -> bool:
        """Whether the times are whole steps apart, with gaps or without."""
        return self._member.layout.grid_size is not None and self._design.has_steps

    @property
    def plain_hurst(self) -> float | None:
        """H, if that alone shapes the correlations of equal steps, and was fitted to this series alone."""
        problem = self._member.problem
        plain = problem.model.is_plain and not problem.terms.lags and problem.pools.size == 1
        return float(self._point.hurst) if plain and self.regular else None

    @property
    def rows(self) -> Ints:
        """The row at which each observed increment ends."""
        rows = self._member.source.rows
        return np.arange(self._design.values_spent, len(self.values)) if rows is None else rows.copy()

    def place(self, row: int) -> str:
        """Return where a row is, as messages say it."""
        return self._study.setup.panel.place(row, self.position)

    def errors(self) -> Floats:
        """Return the standardised one-step errors that the model checks use."""
        return residuals.errors_of(self._member.alone, self._estimates)[0]

    def overlooked_shift(self) -> Shift | None:
        """Return a further shift, if there clearly is one and the series shares nothing."""
        if self._member.problem.pools.size > 1:
            return None
        shift = ShiftScan(self._member, self._design, CHECK_LEVEL).decided(self._point.take(None))
        return shift if shift and shift.ratio > shift.threshold else None

    def levelling(self, others: Sequence[SeriesFit] = ()) -> Levelling | None:
        """Return the pull to a level that this path and any others clearly show, if they do."""
        members = [self._member, *(one._member for one in others)]  # noqa: SLF001
        fitted = self._estimates.point.take([member.pool for member in members])
        return find_levelling(members, fitted.map(lambda values: np.median(values, keepdims=True)))

    def contrasts(self) -> Floats:
        """Return combinations of the `errors` that the fitted mean does not touch, for a short series."""
        return residuals.contrasts(self._member, self._estimates)

    @property
    def _average(self) -> Point:
        """The shape parameters, with known errors of unequal size replaced by their mean square."""
        errors, noise = self._member.layout.errors, self._kernel.noise
        if errors is None or noise is None:
            return self._point
        return self._point.moved(noise.name, self._point[noise.name] * np.mean(errors**2))

    def spectrum(self, omega: Floats) -> Floats:
        """Return the fitted spectrum of the increments, at frequencies in radians a step."""
        return self._step_sd**2 * self._kernel.spectrum(omega, self._average)

    def msd(self, steps: Floats) -> Floats:
        """Return the fitted mean squared displacement about the mean, over so many steps."""
        lags = np.asarray(steps, dtype=float)
        return self._step_sd**2 * self._kernel.displacement(lags.ravel(), self._average).reshape(lags.shape)

    def displacements(self, level: float = 0.95) -> Displacements:
        """Return the observed mean squared displacement, and the range that the model expects at each lag."""
        level = arguments.real("level", level, 0, 1)
        found = displacements(self.deviations, self.spans, self.msd, self._design.drift, level)
        return found._replace(lag=found.lag * self.step)

    def forecast(self, steps: int, level: float | None = 0.95, *, exog: ArrayLike | None = None) -> Forecast:
        """Predict the values that follow this series. The arguments are those of `FitResult.forecast`."""
        return forecast(self._study, self._estimates, steps, level, exog, only=self.position)

    def smooth(self, level: float | None = None) -> Smoothed:
        """Return this series without gaps and noise. See `FitResult.smooth`."""
        return smooth(self._study, self._estimates, level, only=self.position)
