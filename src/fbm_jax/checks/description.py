"""How the data of a result were read and what was assumed, for checks, summaries and plots."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.model import PROCESSES
from fbm_jax.kernels.reversion import RATE, Reverting
from fbm_jax.series.kinds import Kind
from fbm_jax.series.options import NoisePlace
from fbm_jax.series.panel import Labels
from fbm_jax.series.parameter_names import Parameter
from fbm_jax.series.terms import Terms


class TrackUnits(NamedTuple):
    """The names of the units of length and of time, as far as they are known."""

    length: str | None = None
    time: str | None = None


_NO_UNITS = TrackUnits()


@dataclass(frozen=True, kw_only=True)
class Description:
    """How the data of a result were read, and what was assumed.

    Attributes:
        kind: What the values are.
        process: The value of the `process` option.
        reverts: Whether the path is pulled back, at a known rate or a free one.
        process_parameters: The names of the process's shape parameters, of which the first is H.
        title: The name of a single series, if it has one.
        shape: The batch's shape.
        labels: For each of its axes, the labels or None.
        pools: The flat positions of the series that share H, σ and the noise, a row for each pool.
        pooled: Whether `pool` was given.
        rolling: Whether the last axis runs over windows.
        tracks: Whether the series are the coordinates of particle tracks, which take fewer options.
        dt: How long a step lasts, or None if `times` were given.
        time_unit: The unit in which the times were counted, if it is known.
        value_unit: The unit of the values, if the data name it.
        clock: How time passes, in one line.
        steps: How long a step of each series lasts, whether or not `times` were given.
        calendar: The steps in a year, a week and a day, if the rows have dates.
        terms: The terms of the mean: `drift`, `trend`, `periods`, `covariates`, and the most `shifts`, `lags`
            and `arma`.
        auto_order: Whether BIC chose the orders of the short memory.
        exact_orders: Whether the short memory has the exact likelihood in every series.
        auto_shifts: Whether the shifts were searched for.
        estimated: The parameters that were not fixed.
        hurst: H of each pool if it was fixed, and otherwise None.
        noise: The noise's standard deviation if it was fixed, and otherwise 0.
        exposure: The share of a step over which each value is averaged.
        errors: Whether the values have known errors. `noise` is then the factor on them.
        noise_on: Where the noise is added, or None if there is none.
        units: What a tracker's table calls its units.
        anisotropic: Whether the coordinates of a track have a free covariance.
    """

    kind: Kind
    process: str = "fbm"
    reverts: bool = False
    process_parameters: tuple[Parameter, ...] = ("hurst",)
    title: Hashable
    shape: tuple[int, ...]
    labels: "tuple[Labels | None, ...]"
    pools: Ints
    pooled: bool
    rolling: bool
    tracks: bool = False
    dt: float | None
    time_unit: str | None
    value_unit: str | None = None
    clock: str = ""
    steps: Floats = field(default_factory=lambda: np.ones(1))
    calendar: tuple[float, ...] = ()
    terms: Terms
    auto_order: bool
    exact_orders: bool = False
    auto_shifts: bool = False
    estimated: tuple[Parameter, ...]
    hurst: Floats | None
    noise: float
    exposure: float
    errors: bool
    noise_on: NoisePlace | None
    units: TrackUnits = _NO_UNITS
    anisotropic: bool = False

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of exog's columns."""
        return self.terms.covariates

    @property
    def process_title(self) -> str:
        """The name of the process in words."""
        if self.reverts:
            return Reverting.title
        p, q = self.terms.arma
        if self.process == "arfima" and not (self.auto_order and len(self.pools) > 1):
            return f"ARFIMA({p}, d, {q})"
        return PROCESSES[self.process].title.replace("(0, d, 0)", "(p, d, q)")

    def with_derived(self, names: Sequence[Parameter]) -> list[Parameter]:
        """Return the names of some parameters, and after each those that tables derive from it."""
        following = {
            "hurst": ["d"] if PROCESSES[self.process].shows_d else [],
            RATE: ["half_life", "plateau"],
        }
        if self.reverts and RATE not in names:
            following["sigma"] = ["plateau"]
        return [one for name in names for one in (name, *following.get(name, ()))]

    @property
    def members(self) -> str:
        """What to call the members of the batch, when it is taken for a population."""
        if self.tracks:
            return "tracks"
        return "pools" if self.pooled and len(self.pools) > 1 else "windows" if self.rolling else "series"
