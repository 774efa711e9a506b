"""What reports and plots need of a result. The classes of `results/` have these faces, and document them.

Results call reports, and reports know results only from here, so the imports form no circle.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.arrays import Bools, Floats, Ints, Values
from fbm_jax.checks.findings import Examined
from fbm_jax.inference.diagnostics import TestResult
from fbm_jax.inference.forecast import Forecast
from fbm_jax.population.sharing import PoolTests
from fbm_jax.series.kinds import Kind
from fbm_jax.series.options import Method, NoisePlace
from fbm_jax.series.panel import Labels
from fbm_jax.series.parameter_names import Parameter
from fbm_jax.series.terms import Terms

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Description:
    """How the data of a result were read, and what was assumed.

    Attributes:
        kind: What the values are.
        title: The name of a single series, if it has one.
        shape: The batch's shape.
        labels: For each of its axes, the labels or None.
        pools: The flat positions of the series that share H, σ and the noise, a row for each pool.
        pooled: Whether `pool` was given.
        rolling: Whether the last axis runs over windows.
        tracks: Whether the series are the coordinates of particle tracks, which take fewer options.
        dt: How long a step lasts, or None if `times` were given.
        time_unit: The unit in which dates were counted, if the times were dates.
        terms: Those of the mean: `drift`, `trend`, `periods`, `covariates` and the most `lags`.
        auto_order: Whether BIC chose the number of lags.
        estimated: The parameters that were not fixed.
        hurst: H of each pool if it was fixed, and otherwise None.
        noise: The noise's standard deviation if it was fixed, and otherwise 0.
        exposure: The share of a step over which each value is averaged.
        errors: Whether the values have known errors. `noise` is then the factor on them.
        noise_on: Where the noise is added, or None if there is none.
    """

    kind: Kind
    title: Hashable
    shape: tuple[int, ...]
    labels: "tuple[Labels | None, ...]"
    pools: Ints
    pooled: bool
    rolling: bool
    tracks: bool = False
    dt: float | None
    time_unit: str | None
    terms: Terms
    auto_order: bool
    estimated: tuple[Parameter, ...]
    hurst: Floats | None
    noise: float
    exposure: float
    errors: bool
    noise_on: NoisePlace | None

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of exog's columns."""
        return self.terms.covariates

    @property
    def members(self) -> str:
        """What to call the members of its population."""
        if self.tracks:
            return "tracks"
        return "pools" if self.pooled and len(self.pools) > 1 else "windows" if self.rolling else "series"


class Subject(Protocol):
    """A fit or a posterior."""

    description: Description
    n: Ints | np.integer
    gaps: Ints | np.integer
    status: np.ndarray | str
    fitted: Bools | np.bool_
    notes: list[str]

    @property
    def refusals(self) -> Mapping[int, str]: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    def series_name(self, series: int) -> str: ...
    def to_columns(self, level: float | None = ...) -> dict[str, np.ndarray]: ...


class SeriesSubject(Examined, Protocol):
    """One series beside its fitted model."""

    name: str
    index: "pd.Index | None"
    step: float

    @property
    def times(self) -> Floats: ...
    @property
    def mean(self) -> Floats: ...
    @property
    def regular(self) -> bool: ...
    @property
    def rows(self) -> Ints: ...
    def place(self, row: int) -> str: ...
    def contrasts(self) -> Floats: ...
    def spectrum(self, omega: Floats) -> Floats: ...
    def msd(self, steps: Floats) -> Floats: ...
    def forecast(self, steps: int, level: float = ..., *, exog: ArrayLike | None = ...) -> Forecast: ...


class FitSubject(Subject, Protocol):
    """A maximum likelihood fit."""

    method: Method
    sigma: Values
    hurst: Values
    loglik: Values

    def estimate(self, name: Parameter) -> Values: ...
    def conf_int(
        self, name: Parameter, level: float = ..., *, robust: bool = ...
    ) -> tuple[Values, Values]: ...
    def se(self, name: Parameter, *, robust: bool = ...) -> Values: ...
    def test_hurst(self, value: float = ..., *, robust: bool = ...) -> TestResult: ...
    def test_trend(self, *, robust: bool = ...) -> TestResult: ...
    def to_columns(self, level: float | None = ..., *, robust: bool = ...) -> dict[str, np.ndarray]: ...
    def profile(self, hurst: ArrayLike, *, method: Method | None = ...) -> Values: ...
    def series(self, position: int = ...) -> SeriesSubject: ...
    def some_series(self, count: int) -> Sequence[SeriesSubject]: ...
    def row_name(self, row: int) -> str: ...
    def test_pool(self) -> PoolTests: ...


class PopulationSubject(Protocol):
    """The law of H over a batch."""

    description: Description
    hurst: Values
    spread: Values
    noise: Values
    count: np.ndarray | np.integer
    groups: "pd.Index | None"
    notes: list[str]

    def conf_int(self, name: Literal["hurst", "spread"], level: float = ...) -> tuple[Values, Values]: ...
    def test_spread(self) -> TestResult: ...
    def shares(self, edges: ArrayLike) -> Floats: ...
    def to_frame(self, level: float = ...) -> "pd.DataFrame": ...
    def differences(self, level: float = ...) -> "pd.DataFrame": ...


class TrackSubject(FitSubject, Protocol):
    """A fit of particle tracks."""

    @property
    def coordinates(self) -> Sequence[str]: ...
    @property
    def leading_population(self) -> PopulationSubject | None: ...
    def positions(self, track: int) -> Floats: ...
    def msd(self) -> "pd.DataFrame": ...


class PosteriorSubject(Subject, Protocol):
    """A posterior."""

    log_evidence: Values
    proper: bool
    default_priors: tuple[Parameter, ...]

    @property
    def mle(self) -> FitSubject: ...
    def mean(self, name: Parameter) -> Values: ...
    def sd(self, name: Parameter) -> Values: ...
    def quantile(self, name: Parameter, q: ArrayLike) -> Values: ...
    def credible_interval(self, name: Parameter, level: float = ...) -> tuple[Values, Values]: ...
