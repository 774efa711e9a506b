"""A block of pools under one model, and their likelihood."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fbm_jax.likelihood.axes import (
    HURST_RANGE,
    MARGIN,
    Axis,
    Known,
    Panels,
    hurst_panels,
    noise_floor,
    noise_panels,
)
from fbm_jax.likelihood.surface import Part, Surface, Totals

LOG_2PI = math.log(2 * math.pi)
_DISTINCT_KNOWN_VALUES = 32  # with more known values of H than this, shared panels cost less


@dataclass(frozen=True)
class Problem:
    """Pools to fit, one a row. The solvers work in units of `scale` and of one `step`.

    Attributes:
        parts: The series and their solvers.
        n: The number of increments in each pool.
        present: Which seats of each pool hold a series.
        scale: The unit of the increments.
        step: The unit of time.
        offsets: The coefficients that were removed beforehand, of shape (rows, seats, p).
        units: What turns a solver's coefficients into the user's, of shape (rows, 1, p).
        hurst: H if it is known.
        noise: The noise's standard deviation in units of `scale`, if it is known and not zero.
        noisy: Whether the model has noise, known or not.
        optima: The maxima of the full and the restricted likelihood, once they are found.
    """

    parts: list[Part]
    n: np.ndarray
    present: np.ndarray
    scale: np.ndarray
    step: np.ndarray
    offsets: np.ndarray
    units: np.ndarray
    hurst: np.ndarray | None
    noise: np.ndarray | None
    noisy: bool
    optima: dict[bool, Any] = field(default_factory=dict, init=False)

    @cached_property
    def surface(self) -> Surface:
        """The interpolated numbers."""
        layouts = [part.sample.layout for part in self.parts]
        irregular = [layout for layout in layouts if layout.edges is not None]
        finest = min([1.0, *(layout.lengths.min() for layout in irregular)])
        steps = max([layout.count for layout in layouts] + [layout.spans[1, -1] for layout in irregular])
        across: Axis = hurst_panels(steps / finest)
        if self.hurst is not None:
            known = Known(self.hurst)
            inside = HURST_RANGE[0] <= known.values[0] and known.values[-1] <= HURST_RANGE[1]
            if known.panels <= _DISTINCT_KNOWN_VALUES or not inside:
                across = known
        up = noise_panels(finest) if self.noisy else Known(np.zeros(len(self.n)))
        return Surface(self.parts, across, up, finest, self.present.shape[1])

    @cached_property
    def contrasts(self) -> np.ndarray:
        """The degrees of freedom that the mean's coefficients leave."""
        return self.n - self.present.sum(axis=1) * self.offsets.shape[2]

    @property
    def rows(self) -> np.ndarray:
        """The index of every pool."""
        return np.arange(len(self.n))

    @property
    def drift(self) -> bool:
        """Whether the first coefficient is a drift."""
        return self.parts[0].sample.drift

    @property
    def estimates_noise(self) -> bool:
        """Whether the noise is a parameter."""
        return self.noisy and self.noise is None

    @property
    def noise_reach(self) -> float:
        """The largest log(1 + ν / ν₀) that is searched."""
        axis = self.surface.noise_axis
        return axis.edges[-1] - MARGIN if isinstance(axis, Panels) else 0.0

    @property
    def largest_ratio(self) -> float:
        """A noise ratio that is within reach at every H."""
        top = HURST_RANGE[1] if self.hurst is None else max(HURST_RANGE[1], self.hurst.max())
        return float(self.floor(np.float64(top)) * math.expm1(self.noise_reach))

    def floor(self, hurst: np.ndarray | np.float64) -> np.ndarray:
        """Return the noise ratio at which noise starts to matter."""
        return noise_floor(hurst, self.surface.finest)

    def knowing(self, **known: np.ndarray) -> "Problem":
        """Return the problem with `hurst` or `noise` fixed, on the same surface."""
        narrower = replace(self, hurst=known.get("hurst", self.hurst), noise=known.get("noise", self.noise))
        narrower.__dict__["surface"] = self.surface
        return narrower

    def step_variance(
        self, rows: np.ndarray, totals: Totals, ratio: np.ndarray, restricted: bool
    ) -> np.ndarray:
        """Return the best variance of one step at given H and noise ratio: the paper's (1.4)."""
        if self.noise is not None:
            return self.noise[rows] ** 2 / ratio
        return totals.quadratic / (self.contrasts if restricted else self.n)[rows]

    def log_density(
        self, rows: np.ndarray, totals: Totals, variance: np.ndarray, restricted: bool
    ) -> np.ndarray:
        """Return the log-likelihood with the mean maximised or integrated out, less `log_jacobian`."""
        count = (self.contrasts if restricted else self.n)[rows]
        log_det = totals.log_det + totals.design_log_det if restricted else totals.log_det
        return -0.5 * (count * (LOG_2PI + np.log(variance)) + log_det + totals.quadratic / variance)

    def log_jacobian(self, restricted: bool) -> np.ndarray:
        """Return what converts `log_density` to the user's units."""
        coefficients = self.present.sum(axis=1) * np.log(self.units[:, 0]).sum(axis=1)
        return restricted * coefficients - self.n * np.log(self.scale)

    def profile(self, rows: np.ndarray, hurst: np.ndarray, ratio: np.ndarray, restricted: bool) -> np.ndarray:
        """Return `log_density` at the best step variance."""
        totals = self.surface.totals(rows, hurst, ratio)
        return self.log_density(rows, totals, self.step_variance(rows, totals, ratio, restricted), restricted)

    def coefficients(
        self, rows: np.ndarray, hurst: np.ndarray, ratio: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the user's coefficients, the paper's (1.3), and their sd for each unit of step sd.

        The trailing axes are (seat, column). An empty seat has a harmless mean 0 and sd 1.
        """
        regression, units = self.surface.regression(rows, hurst, ratio), self.units[rows]
        variances = np.where(self.present[rows][..., None], regression.covariance.diagonal(0, -2, -1), 1.0)
        return self.offsets[rows] + regression.coefficients * units, np.sqrt(variances) * units

    def correlation(self, rows: np.ndarray, hurst: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        """Return the correlations of the coefficients, with the trailing axes (seat, column, column)."""
        covariance = self.surface.regression(rows, hurst, ratio).covariance
        covariance = np.where(self.present[rows][..., None, None], covariance, np.eye(covariance.shape[-1]))
        sd = np.sqrt(np.linalg.diagonal(covariance))
        return covariance / (sd[..., None] * sd[..., None, :])

    def log_sigma_shift(self, rows: np.ndarray, hurst: np.ndarray) -> np.ndarray:
        """Return log σ minus the log of one step's standard deviation in the solvers' units."""
        return np.log(self.scale[rows]) - hurst * np.log(self.step[rows])
