"""What reports and plots need of a result. The classes of `results/` have these faces, and document them.

Results call reports, and reports know results only from here, so the imports form no circle.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fbm_jax.arrays import Bools, Floats, Ints, Values
from fbm_jax.checks.finding import Finding
from fbm_jax.checks.subjects import CheckedSeries, Description
from fbm_jax.checks.verdicts import Verdict
from fbm_jax.inference.diagnostics import TestResult
from fbm_jax.inference.forecast import Forecast
from fbm_jax.series.options import Method
from fbm_jax.series.parameter_names import Parameter

if TYPE_CHECKING:
    import pandas as pd


class Subject(Protocol):
    """A fit or a posterior."""

    description: Description
    n: Ints | np.integer
    gaps: Ints | np.integer
    status: np.ndarray | str
    fitted: Bools | np.bool_
    findings: list[Finding]

    @property
    def refusals(self) -> Mapping[int, str]: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    def series_name(self, series: int) -> str: ...
    def to_columns(self, level: float | None = ...) -> dict[str, np.ndarray]: ...


class SeriesSubject(CheckedSeries, Protocol):
    """One series beside its fitted model."""

    index: "pd.Index | None"

    @property
    def times(self) -> Floats: ...
    @property
    def mean(self) -> Floats: ...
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
    def model_checks(self, robust: bool = ...) -> Verdict: ...


class PopulationSubject(Protocol):
    """The law of H over a batch."""

    description: Description
    hurst: Values
    spread: Values
    noise: Values
    count: np.ndarray | np.integer
    groups: "pd.Index | None"
    findings: list[Finding]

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
