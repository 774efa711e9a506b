"""What `posterior` returns."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.arrays import Floats, Values
from fbm_jax.caching import lazy
from fbm_jax.devices.questions import Fit, Moments, Quantiles
from fbm_jax.inference.mixture import tails
from fbm_jax.inference.posterior import integrals
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.inference.search import fit_on_host
from fbm_jax.numerics.memory import explaining_memory_errors
from fbm_jax.report.layout import Report
from fbm_jax.report.posterior import glance_at_posterior, summarise_posterior
from fbm_jax.results.base import BatchResult
from fbm_jax.results.fit import FitResult
from fbm_jax.runtime.study import Study
from fbm_jax.series import arguments
from fbm_jax.series.finding import Finding, Remedy
from fbm_jax.series.parameter_names import Parameter
from fbm_jax.series.terms import SIDES

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from fbm_jax.bayes.arviz_data import ArvizData


class Posterior(BatchResult):
    """The posterior of each series, or of each pool. The shapes are those of a `FitResult`.

    Threads may share it.

    Attributes:
        log_evidence: The log marginal density of the increments. Where a prior is flat it counts
            as having the density 1, so only `compare` or proper priors give Bayes factors.
        proper: Whether every prior integrates to one.
        default_priors: The estimated parameters that were given no prior.
    """

    def __init__(self, study: Study, prior: Prior) -> None:
        setup = study.setup
        self._prior = prior
        # Under other priors the coefficients' moments cost a further integral, so they wait.
        names = [name for name in setup.estimated if not prior.given or name == "hurst"]
        found = Moments(tuple(names)).answer(study, partial(integrals.integrate, prior=prior, names=names))
        hurst = found.moments["hurst"][:, 0] if "hurst" in names else setup.held.hurst
        super().__init__(study, hurst, on_boundary=np.zeros(len(hurst), dtype=bool), rival=found.rival)
        self._moments = found.moments
        self._limits: dict[float, dict[Parameter, Floats]] = {}
        self.log_evidence: Values = setup.by_pool(found.log_evidence)[()]
        self.default_priors = tuple(name for name in setup.estimated if name not in prior.given)
        # Of the default priors, only those of the shape parameters are proper.
        self.proper = all(
            prior[name].proper if name in prior else name in (*setup.model.estimated, *SIDES)
            for name in setup.estimated
        )
        if len(unresolved := np.flatnonzero(found.unresolved)):
            sharp = (
                f"In {len(unresolved)} of the posteriors the density of H has a feature too sharp for "
                "the quadrature, so the figures are approximate."
            )
            series = tuple(setup.pools[unresolved].ravel().tolist())
            self.findings.append(Finding("unresolved", sharp, (Remedy("Use a smoother prior"),), series))

    def _mean_and_sd(self, name: Parameter) -> tuple[Values, Values]:
        if name == "d":
            mean, sd = self._mean_and_sd("hurst")
            return mean - 0.5, sd
        if self._is_fixed(name):
            return self._fixed_value(name), self._no_error(name)
        if name not in self._moments:
            self._moments |= integrals.integrate(self._study, self._prior, [name]).moments
        mean, sd = np.moveaxis(self._arrange(name, self._moments[name]), -1, 0).copy()
        return mean, sd

    def mean(self, name: Parameter) -> Values:
        """Return the posterior mean of a parameter, which is named as in a fit."""
        return self._mean_and_sd(name)[0]

    def sd(self, name: Parameter) -> Values:
        """Return a parameter's posterior standard deviation."""
        return self._mean_and_sd(name)[1]

    def quantile(self, name: Parameter, q: ArrayLike) -> Values:
        """Return a parameter's posterior quantiles. As in NumPy, the axes of `q` come first."""
        if name == "d":
            return self.quantile("hurst", q) - 0.5
        if name == "sigma2":
            return self.quantile("sigma", q) ** 2
        probabilities = arguments.reals("q", q, 0, 1)
        if self._is_fixed(name) or not probabilities.size:
            return np.multiply.outer(np.ones(probabilities.shape), self.mean(name))[()]
        values = self._quantiles([name], probabilities.ravel().tolist())[name]
        return values.reshape(probabilities.shape + values.shape[1:])[()]

    def credible_interval(self, name: Parameter, level: float = 0.95) -> tuple[Values, Values]:
        """Return the lower and upper limits that leave out equal tails of a parameter's posterior."""
        level = arguments.real("level", level, 0, 1)
        estimated = self.description.estimated
        if name not in estimated:
            lower, upper = np.asarray(self.quantile(name, tails(level)))
            return lower, upper
        if level not in self._limits:  # all share the costly grid
            self._limits[level] = self._quantiles(estimated, tails(level))
        lower, upper = self._limits[level][name].copy()
        return lower, upper

    def _quantiles(
        self, names: Sequence[Parameter], probabilities: Sequence[float]
    ) -> dict[Parameter, Floats]:
        found = Quantiles(tuple(names), tuple(probabilities)).answer(
            self._study, lambda study: integrals.posterior_quantiles(study, self._prior, names, probabilities)
        )
        pairs = zip(names, found, strict=True)
        return {name: np.moveaxis(self._arrange(name, values), -1, 0) for name, values in pairs}

    @lazy
    def mle(self) -> FitResult:
        """The maximum likelihood fit of the same model."""
        estimates = Fit(restricted=False).answer(self._study, partial(fit_on_host, restricted=False))
        result = FitResult(self._study, estimates, "ml")
        result.options = self.options | {"method": "ml"}
        result.options.pop("prior", None)
        return result

    def to_columns(self, level: float | None = 0.95) -> dict[str, np.ndarray]:
        """Return the columns of `to_frame` as arrays, without loading pandas."""
        columns = {"n": self._setup.spread(self.n)}
        statistics = ("_sd",) if level is None else ("_sd", "_lower", "_upper")
        for name in self.description.with_derived(self.description.estimated):
            columns |= self._columns(name, self.mean(name), beside=statistics)
            columns |= self._columns(name, self.sd(name), "_sd")
            if level is not None:
                lower, upper = self.credible_interval(name, level)
                columns |= self._columns(name, lower, "_lower") | self._columns(name, upper, "_upper")
        columns["log_evidence"] = self._setup.spread(self.log_evidence)
        columns["status"] = np.ravel(self.series_status)
        return columns

    def to_frame(self, level: float | None = 0.95) -> pd.DataFrame:
        """Return a DataFrame of means, standard deviations and credible limits, a row for each series."""
        return self._frame(self.to_columns(level))

    def to_xarray(self, level: float | None = 0.95) -> xr.Dataset:
        """Return the columns of `to_frame` as a Dataset, with the input's other coordinates."""
        return self._dataset(self.to_columns(level), {"level": level})

    def beside_mle(self, level: float = 0.95) -> pd.DataFrame:
        """Return a DataFrame with each estimate and its confidence interval beside its posterior."""
        import pandas as pd

        headings = ("mle", "mle_lower", "mle_upper", "mean", "sd", "lower", "upper")
        tables: dict[str, dict[str, np.ndarray]] = {}
        for name in self.description.with_derived(self.description.estimated):
            fitted = self.mle.estimate(name), *self.mle.conf_int(name, level)
            own = self.mean(name), self.sd(name), *self.credible_interval(name, level)
            for heading, values in zip(headings, fitted + own, strict=True):
                for label, column in self._columns(name, values).items():
                    tables.setdefault(label, {})[heading] = column
        frame = pd.concat({label: self._frame(table) for label, table in tables.items()}, names=["parameter"])
        return frame if self.description.shape else frame.droplevel(1)

    @explaining_memory_errors(integrals.FEWER_DRAWS)
    def to_arviz(self, draws: int = 1000, chains: int = 4, seed: int = 0) -> ArvizData:
        """Return independent draws from the posterior as ArviZ data."""
        from fbm_jax.bayes.arviz_data import labelled

        shape = arguments.whole_number("chains", chains, 1), arguments.whole_number("draws", draws, 1)
        seed = arguments.whole_number("seed", seed, 0)
        setup = self._setup
        drawn = integrals.posterior_draws(self._study, self._prior, chains * draws, seed)
        samples: dict[str, Floats] = {}
        for name, by_pool in drawn.items():
            values = self._arrange(name, by_pool)
            samples[name] = np.moveaxis(values, -1, 0).reshape(shape + values.shape[:-1])
        return labelled({"posterior": samples}, setup)

    def summary(self, level: float = 0.95) -> Report:
        """Return the posterior beside the maximum likelihood fit, as text and as HTML."""
        return summarise_posterior(self, arguments.real("level", level, 0, 1))

    def plot(
        self, *, series: int = 0, level: float = 0.95, unit: str | None = None, time_unit: str | None = None
    ) -> Figure:
        """Return a figure of the posterior beside the fit. See `fbm_jax.plots.posterior_overview`."""
        from fbm_jax.plots import posterior_overview

        return posterior_overview(self, series=series, level=level, unit=unit, time_unit=time_unit)

    def __repr__(self) -> str:
        if self.shape:
            return f"Posterior(shape={self.shape})"
        return f"Posterior(hurst={self.mean('hurst'):.4g} ± {self.sd('hurst'):.2g}, n={self.n})"

    def _repr_html_(self) -> str:
        return glance_at_posterior(self)._repr_html_()
