"""`posterior` and what it returns."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fbm_jax.api.base import BatchResult
from fbm_jax.api.chunk import Model
from fbm_jax.api.intervals import over_grids, quantiles
from fbm_jax.api.options import make_model
from fbm_jax.api.result import FitResult
from fbm_jax.api.study import Study
from fbm_jax.data import arguments
from fbm_jax.estimation.draws import draw
from fbm_jax.estimation.grid import Grid
from fbm_jax.estimation.integrand import Integrand
from fbm_jax.estimation.marginals import marginal
from fbm_jax.estimation.priors import Prior
from fbm_jax.estimation.problem import Problem

if TYPE_CHECKING:
    from fbm_jax.api.report import Report


def posterior(
    y: Any, hurst: Any = None, *, prior: Mapping[str, Any] | None = None, devices: Any = None, **model: Any
) -> "Posterior":
    """Return the posterior by quadrature: deterministic, batched and with no sampling error.

    Args:
        y: As for `fit`.
        hurst: As for `fit`.
        prior: NumPyro distributions under any of the keys "mu", "sigma", "hurst" and "noise".
            The defaults do not depend on the data's units: flat in μ and in log σ, uniform in H,
            and half-Cauchy in the ratio of the noise to one step's standard deviation.
        devices: Has no effect. The integrals are most of the work, and they run on the host.
        **model: `fit`'s `dt`, `kind`, `origin`, `drift`, `times`, `time_unit`, `noise`, `exog` and `pool`.

    Examples:
        >>> import fbm_jax as fbm
        >>> post = fbm.posterior(fbm.datasets.load("nile"), kind="increments")
        >>> print(f"{post.mean('hurst'):.2f} ± {post.sd('hurst'):.2f}")
        0.84 ± 0.06
    """
    checked = make_model(y, hurst, **model)
    return Posterior(Study(checked), checked_prior(prior, checked))._warned()


def checked_prior(prior: Any, model: Model) -> Prior:
    """Return the user's priors for quadrature. NumPyro is loaded only if there are any."""
    if prior is None:
        return Prior()
    from fbm_jax.bayes.priors import densities

    return densities(prior, model.estimated)


class Posterior(BatchResult):
    """The posterior of each series, or of each pool. The shapes are those of a `FitResult`.

    Attributes:
        log_evidence: The log marginal density of the increments. Where a prior is flat it counts
            as having the density 1, so only `compare` or proper priors give Bayes factors.
        proper: Whether every prior integrates to one.
    """

    def __init__(self, study: Study, prior: Prior) -> None:
        self._study, self._prior = study, prior
        self._moments: dict[str, Any] = {}
        # Under other priors the coefficients' moments cost a further integral, so they wait.
        names = self._estimated if prior == Prior() else ["hurst"]
        fields = self._integrate(names, "Integrating")
        self.log_evidence = study.by_pool(fields.get("log_evidence"))
        self.proper = "beta" not in self._estimated and all(
            getattr(getattr(prior, name), "proper", name in ("hurst", "noise")) for name in self._estimated
        )
        self._describe(fields.get("n"), None, self.mean("hurst"))
        if unresolved := int(np.nansum(fields.get("unresolved", 0))):
            self.notes.append(
                f"In {unresolved} of the posteriors the density of H has a feature too sharp for the "
                "quadrature, so the figures are approximate. Use a smoother prior."
            )

    def _integrate(self, names: Sequence[str], description: str) -> dict[str, np.ndarray]:
        def on_grid(grid: Grid) -> dict[str, np.ndarray]:
            moments = {name: np.stack(marginal(grid, name).moments(), axis=-1) for name in names}
            return {**moments, "log_evidence": grid.log_evidence, "unresolved": grid.unresolved}

        def work(problem: Problem) -> dict[str, np.ndarray]:
            return {"n": problem.n, **over_grids(Integrand(problem, self._prior), on_grid)}

        fields = self._study.map(work, description)
        self._moments.update({name: self._arrange(name, fields.get(name), 2) for name in names})
        return fields

    def _moment(self, name: str, which: int) -> Any:
        if self._is_fixed(name):
            return self._fixed_value(name) * (1 - which)
        if name not in self._moments:
            self._integrate([name], "Moments")
        return self._moments[name][..., which][()]

    def mean(self, name: str) -> Any:
        """Return the posterior mean of "mu", "sigma", "sigma2", "hurst", "noise" or "beta"."""
        return self._moment(name, 0)

    def sd(self, name: str) -> Any:
        """Return a parameter's posterior standard deviation."""
        return self._moment(name, 1)

    def quantile(self, name: str, q: Any) -> Any:
        """Return a parameter's posterior quantiles. As in NumPy, the axes of `q` come first."""
        probabilities = arguments.reals("q", q, 0, 1)
        if self._is_fixed(name):
            return np.multiply.outer(np.ones(probabilities.shape), self._fixed_value(name))[()]
        values = self._quantiles([name], list(probabilities.ravel()))[name]
        return values.reshape(probabilities.shape + values.shape[1:])[()]

    def _quantiles(self, names: Sequence[str], probabilities: Sequence[float]) -> dict[str, np.ndarray]:
        fields = self._study.map(
            lambda problem: quantiles(Integrand(problem, self._prior), names, probabilities), "Quantiles"
        )
        return {
            name: np.moveaxis(self._arrange(name, fields.get(name), len(probabilities)), -1, 0)
            for name in names
        }

    def _credible_limits(self, level: float) -> dict[str, np.ndarray]:
        level = arguments.real("level", level, 0, 1)
        return self._quantiles(self._estimated, [(1 - level) / 2, (1 + level) / 2])

    @cached_property
    def mle(self) -> FitResult:
        """The maximum likelihood fit of the same model."""
        return FitResult(self._study, "ml")

    def _table(self, level: float) -> dict[str, np.ndarray]:
        columns, limits = {"n": self._study.spread_over_series(self.n)}, self._credible_limits(level)
        for name in self._estimated:
            values = self.mean(name), self.sd(name), *limits[name]
            for suffix, value in zip(("", "_sd", "_lower", "_upper"), values, strict=True):
                columns |= self._columns(name, value, suffix)
        return (
            columns
            | self._columns("log_evidence", self.log_evidence)
            | {"status": np.ravel(self.series_status)}
        )

    def to_frame(self, level: float = 0.95) -> Any:
        """Return a DataFrame of means, standard deviations and credible limits, a row for each series."""
        return self._frame(self._table(level))

    def beside_mle(self, level: float = 0.95) -> Any:
        """Return a DataFrame with each estimate and its confidence interval beside its posterior."""
        import pandas as pd

        limits, tables = self._credible_limits(level), {}
        headings = ("mle", "mle_lower", "mle_upper", "mean", "sd", "lower", "upper")
        for name in self._estimated:
            values = (
                getattr(self.mle, name),
                *self.mle.conf_int(name, level),
                self.mean(name),
                self.sd(name),
                *limits[name],
            )
            columns = [self._columns(name, value) for value in values]
            for label in columns[0]:
                tables[label] = self._frame(
                    dict(zip(headings, (column[label] for column in columns), strict=True))
                )
        frame = pd.concat(tables, names=["parameter"])
        return frame if self._study.model.panel.shape else frame.droplevel(1)

    def to_arviz(self, draws: int = 1000, chains: int = 4, seed: int = 0) -> Any:
        """Return independent draws from the posterior as ArviZ data."""
        from fbm_jax.api.sampling import labelled

        shape = arguments.whole_number("chains", chains, 1), arguments.whole_number("draws", draws, 1)
        seed, drift = arguments.whole_number("seed", seed, 0), int(self._study.model.design.drift)

        def work(problem: Problem, chunk: Any) -> dict[str, np.ndarray]:
            rng = np.random.default_rng([seed, chunk.pools[0]])
            return over_grids(Integrand(problem, self._prior), lambda grid: draw(grid, chains * draws, rng))

        fields = {
            name: np.moveaxis(value, 1, -1) for name, value in self._study.map_chunks(work, "Drawing").items()
        }
        if fields:
            fields |= {"mu": fields["coefficients"], "beta": fields["coefficients"][:, :, drift:]}
        arranged = {
            name: self._arrange(name, fields.get(name), chains * draws)
            for name in {*self._estimated, "hurst"}
        }
        samples = {
            name: np.moveaxis(value, -1, 0).reshape(shape + value.shape[:-1])
            for name, value in arranged.items()
        }
        return labelled(self._study.model, samples)

    def summary(self, level: float = 0.95) -> "Report":
        """Return the posterior beside the maximum likelihood fit, as text and as HTML."""
        from fbm_jax.api.summaries import summarise_posterior

        return summarise_posterior(self, level)

    def plot(self, **options: Any) -> Any:
        """Return a figure of the posterior beside the fit. See `fbm_jax.plots.posterior_overview`."""
        from fbm_jax.plots import posterior_overview

        return posterior_overview(self, **options)

    def __repr__(self) -> str:
        if self._study.model.shape:
            return f"Posterior(shape={self._study.model.shape})"
        return f"Posterior(hurst={self.mean('hurst'):.4g} ± {self.sd('hurst'):.2g}, n={self.n})"
