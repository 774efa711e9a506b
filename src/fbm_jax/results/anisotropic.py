"""What `fit_tracks` returns with `anisotropic=True`."""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

import numpy as np

from fbm_jax.arrays import Floats, Values
from fbm_jax.caching import lazy
from fbm_jax.checks.anisotropy import rough_shapes
from fbm_jax.checks.description import Description
from fbm_jax.errors import InputError
from fbm_jax.inference.search import Estimates
from fbm_jax.results.tracks import TrackResult
from fbm_jax.runtime.study import Study
from fbm_jax.series.options import Method
from fbm_jax.series.parameter_names import Parameter


class AnisotropicResult(TrackResult):
    """Tracks whose coordinates share H, and have a free `covariance`.

    They were fitted along their principal axes, each of which was scaled so that the motion is round. The
    residuals and their checks belong to those axes. σ² and K are the means over all directions.
    """

    def __init__(
        self, study: Study, estimates: Estimates, method: Method, given: TrackResult, axes: Floats, own: bool
    ) -> None:
        """Take the fit along the axes, and that of the tracks as they were `given`.

        `axes` has for each track the matrix that takes its round coordinates to the given ones. They are all
        the same unless the tracks have their `own`.
        """
        self._given = given
        self._axes = axes
        self._has_own_axes = own
        super().__init__(study, estimates, method, given.labels, given.description.units)
        counts = self._read_report.counts.reshape(self.description.shape).max(axis=1)
        self.findings += rough_shapes(counts) if own else []
        self._log_volumes = counts * np.linalg.slogdet(axes)[1]
        contrasts = np.maximum(counts - self.description.terms.count * (method == "reml"), 0)
        self.loglik = self.loglik - self._by_pool(contrasts * np.linalg.slogdet(axes)[1])

    def _by_pool(self, values: Floats) -> Values:
        return values if self.shape else values.sum()

    def _description(self) -> Description:
        return replace(super()._description(), errors=self._given.description.errors, anisotropic=True)

    @property
    def _as_given(self) -> Study:
        return self._given._study  # noqa: SLF001

    @property
    def covariance(self) -> Floats:
        """See `TrackResult.covariance`."""
        shapes = self._axes @ self._axes.mT
        return np.asarray(self.sigma2)[..., None, None] * (shapes if self.shape else shapes[0])

    def _full_deviance(self) -> Values:
        return super()._full_deviance() + 2 * self._by_pool(self._log_volumes)

    @property
    def _parameter_counts(self) -> Values:
        """Each fit's parameters. Tracks that share a shape share its cost."""
        width = self._axes.shape[1]
        sharing = 1 if self._has_own_axes or not self.shape else len(self._axes)
        return super()._parameter_counts + (width * (width + 1) / 2 - 1) / sharing

    @lazy
    def mu(self) -> Values:
        """The drift for each unit of time, in the given coordinates."""
        return np.einsum("tij,tj->ti", self._axes, self._term("mu"))

    def _in_given_coordinates(self, errors: Values) -> Values:
        """Return the errors of the drift, given those along the axes, which are independent."""
        return np.sqrt(np.einsum("tij,tj->ti", self._axes**2, errors**2))

    def _interval(self, name: Parameter, level: float, robust: bool) -> tuple[Values, Values]:
        lower, upper = super()._interval(name, level, robust)
        if name != "mu":
            return lower, upper
        centre = np.einsum("tij,tj->ti", self._axes, (lower + upper) / 2)
        half = self._in_given_coordinates((upper - lower) / 2)
        return centre - half, centre + half

    def _classical_error(self, name: Parameter) -> Values:
        errors = super()._classical_error(name)
        return self._in_given_coordinates(errors) if name == "mu" else errors

    def _refuse(self, *args: object, **options: object) -> NoReturn:
        """Refuse what would have to be turned back from the principal axes."""
        raise InputError(
            "Forecasts, smoothing, segments and the page of one coordinate cannot go with anisotropic=True. "
            "Fit without it for those."
        )

    forecast = simulate = smooth = segment = series = _refuse
