"""What `population` returns."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from itertools import combinations
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from fbm_jax.arrays import Floats, Values
from fbm_jax.caching import lazy
from fbm_jax.checks.description import Description
from fbm_jax.checks.phrases import listed
from fbm_jax.errors import InputError
from fbm_jax.inference.diagnostics import TestResult
from fbm_jax.inference.mixture import tails
from fbm_jax.numerics.blas import one_blas_thread
from fbm_jax.population.intervals import Group, difference
from fbm_jax.population.law import NOISE_VARIANCE
from fbm_jax.population.members import FEWEST_MEMBERS, Members
from fbm_jax.population.search import Search
from fbm_jax.report.layout import Report
from fbm_jax.report.population import summarise_population
from fbm_jax.runtime.progress import progress
from fbm_jax.series import arguments
from fbm_jax.series.finding import Finding
from fbm_jax.series.frames import show

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Name: TypeAlias = Literal["hurst", "spread", "alpha"]


class Population:
    """The law from which the H of each member is drawn. A member is a series, a track or a pool.

    The values are scalars. With `by` they are arrays with an entry for each of the `groups`, which are
    fitted apart.

    Attributes:
        hurst: The mean of H.
        spread: Its standard deviation between members. That of α is twice as large.
        noise: The measurement noise that they share, or with `errors` the factor on those.
        count: How many members the law rests on.
        groups: The labels that `by` gave, in order, or None.
        description: How the data were read, and what was assumed.
        findings: What needs a look, as records with a code.
    """

    def __init__(
        self, members: Members, index: pd.Index, by: pd.Series | None, description: Description
    ) -> None:
        """Take the members, their labels, and the group of each."""
        self._members = members
        self._index = index
        self._by = by
        self.description = description
        codes = np.zeros(len(index), dtype=int)
        self.groups: pd.Index | None = None
        if by is not None:
            codes, groups = pd.factorize(by, sort=True)
            self.groups = groups.rename(by.name)
        self._places = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
        counts = np.array([members.telling[places].sum() for places in self._places])
        self.count: np.ndarray | np.integer = counts[0] if by is None else counts
        self.findings = self._too_few(counts < FEWEST_MEMBERS)
        known = (description.noise / members.noise_unit) ** 2 if description.noise else None
        self._fitted: dict[int, Group] = {}
        with one_blas_thread(), progress("Fitting the population", len(counts)) as advance:
            for code, places in enumerate(self._places):
                if counts[code] >= FEWEST_MEMBERS:
                    curves = members.curves if by is None else members.curves.take(places)
                    self._fitted[code] = Group(Search(curves, known))
                advance()
        self.hurst = self._each(lambda group: group.mean)
        self.spread = self._each(lambda group: group.spread)
        self.noise = self._each(self._noise)

    @lazy
    def notes(self) -> list[str]:
        """The `findings` in plain words."""
        return [str(finding) for finding in self.findings]

    def _too_few(self, lacking: np.ndarray) -> list[Finding]:
        """Name the groups that are `lacking` members, or refuse if all are."""
        need = (
            f"at least {FEWEST_MEMBERS} {self.description.members} that are long enough to say something of H"
        )
        if lacking.all():
            lack = "there are fewer" if self.groups is None else "no group has them"
            raise InputError(f"A population needs {need}, and {lack}.")
        if self.groups is None or not lacking.any():
            return []
        names = listed([show(group) for group in self.groups[lacking]])
        return [Finding("small_group", f"A group needs {need}. There is no result for {names}.")]

    def _noise(self, group: Group) -> float:
        if "noise" not in self.description.estimated:
            return self.description.noise
        return float(np.sqrt(group.law[NOISE_VARIANCE]) * self._members.noise_unit)

    def _each(self, value: Callable[[Group], ArrayLike], *shape: int) -> Values:
        """Return a value of each group, with the groups on the last axis if there are any."""
        values = np.full((*shape, len(self._places)), np.nan)
        with one_blas_thread():
            for code, group in self._fitted.items():
                values[..., code] = value(group)
        return values[..., 0][()] if self.groups is None else values

    @property
    def alpha(self) -> Values:
        """The mean of the anomalous exponent α = 2H."""
        return 2 * self.hurst

    def conf_int(self, name: Name, level: float = 0.95) -> tuple[Values, Values]:
        """Return the limits of "hurst", "spread" or "alpha", from the profile likelihood."""
        name = arguments.choice("name", name, get_args(Name))
        scores = np.array([-1, 1]) * _z(level)
        limits = self._each(
            lambda group: (group.spread_profile if name == "spread" else group.mean_profile).at(scores), 2
        )
        lower, upper = np.asarray(limits) * (2 if name == "alpha" else 1)
        return lower, upper

    def test_spread(self) -> TestResult:
        """Test that the spread is 0, which is that all members share one H, by the likelihood ratio."""
        return TestResult(*np.asarray(self._each(lambda group: np.array(group.common), 2)))

    def shares(self, edges: ArrayLike) -> Floats:
        """Return the share of the population whose H lies between each two rising edges, on a last axis.

        It allows for the error of the mean and of the spread.
        """
        values = arguments.reals("edges", edges)
        if values.ndim != 1 or len(values) < 2 or (np.diff(values) < 0).any():
            raise InputError("edges must be at least two values of H, in rising order.")
        return np.transpose(
            self._each(lambda group: group.predictive.masses(values.clip(0, 1)), len(values) - 1)
        )

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each member: its H and α given its own data and the population, with intervals.

        `hurst` is the posterior mean, and `hurst_sd` the standard deviation. A member that is too short to
        say anything gets the population's own law. One that is constant or not finite gets NaN.
        """
        probabilities = tails(arguments.real("level", level, 0, 1))
        table = np.full((len(self._index), 4), np.nan)
        with one_blas_thread():
            for code, group in self._fitted.items():
                table[self._places[code]] = group.members(probabilities)
        table[~self._members.valid] = np.nan
        frame = pd.DataFrame(table, self._index, ["hurst", "hurst_sd", "hurst_lower", "hurst_upper"])
        frame.insert(0, "n", self._members.n)
        frame = _with_alpha(frame)
        if self._by is not None and self._by.name not in self._index.names:
            frame.insert(0, "group" if self._by.name in frame else self._by.name, self._by.array)
        return frame

    def differences(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each pair of groups: the second's mean H and α less the first's, with intervals.

        `pvalue` tests that the two means are equal, and `pvalue_holm` allows for the number of pairs.
        """
        if self.groups is None or len(self._fitted) < 2:
            raise InputError("differences needs two groups or more. Pass by= to population.")
        rows: dict[tuple[Hashable, Hashable], tuple[float, ...]] = {}
        for (i, first), (j, second) in combinations(self._fitted.items(), 2):
            found = difference(first.mean_profile, second.mean_profile, _z(level))
            rows[self.groups[i], self.groups[j]] = (second.mean - first.mean, *found)
        index = pd.MultiIndex.from_tuples(rows, names=["first", "second"])
        frame = pd.DataFrame(rows.values(), index, ["hurst", "hurst_lower", "hurst_upper", "pvalue"])
        pvalues = frame.pop("pvalue")
        holm = (pvalues.sort_values() * np.arange(len(rows), 0, -1)).cummax().clip(upper=1)
        return _with_alpha(frame).assign(pvalue=pvalues, pvalue_holm=holm)

    def summary(self, level: float = 0.95) -> Report:
        """Return the mean and the spread with their intervals, and how the groups differ."""
        return summarise_population(self, arguments.real("level", level, 0, 1))

    def plot(self, level: float = 0.95) -> Figure:
        """Return a Matplotlib figure of the law, and of the members' shrunken estimates."""
        from fbm_jax.plots import population_overview

        return population_overview(self, level=level)

    def __repr__(self) -> str:
        if self.groups is not None:
            return f"Population(groups={self.groups.tolist()})"
        return f"Population(hurst={self.hurst:.6g}, spread={self.spread:.6g}, count={self.count})"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _z(level: float) -> float:
    return float(ndtri(tails(arguments.real("level", level, 0, 1))[1]))


def _with_alpha(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(**{f"alpha{end}": 2 * frame[f"hurst{end}"] for end in ("", "_lower", "_upper")})
