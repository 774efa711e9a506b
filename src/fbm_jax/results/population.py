"""What `population` returns."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from operator import attrgetter
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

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
from fbm_jax.results.sorter import Sorter
from fbm_jax.results.states import ENDS, common_hurst, scores_by_end, states_frame, z_score
from fbm_jax.runtime.progress import progress
from fbm_jax.series import arguments
from fbm_jax.series.finding import Finding
from fbm_jax.series.frames import show
from fbm_jax.states.estimates import StateEstimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Name: TypeAlias = Literal["hurst", "spread", "alpha", "diffusion"]


class Population:
    """The law of the members' H and scale. A member is a series, a track or a pool.

    The values are scalars. With `by` they are arrays with an entry for each of the `groups`, which are
    fitted apart.

    Attributes:
        hurst: The mean of H.
        spread: Its standard deviation between members. That of α is twice as large.
        diffusion: The typical K = σ² / 2, which is the median of a log-normal law.
        diffusion_spread: The standard deviation of log K between members.
        noise: The measurement noise that they share, or with `errors` the factor on those.
        states: A row for each kind of member, with 95% intervals. See `states_table`.
        count: How many members the law rests on.
        groups: The labels that `by` gave, in order, or None.
        group_of: For each member, the position of its group in `groups`.
        description: How the data were read, and what was assumed.
        findings: What needs a look, as records with a code.
    """

    def __init__(
        self,
        members: Members,
        index: pd.Index,
        by: pd.Series | None,
        description: Description,
        sorter: Sorter | None = None,
        kind_count: int = 1,
    ) -> None:
        """Take the members, their labels, the group of each, and what sorts them all into so many kinds."""
        self._members = members
        self._index = index
        self._by = by
        self.description = description
        self._sorter = sorter or Sorter(members, description)
        self._kind_count = kind_count
        self._held = common_hurst(description)
        self.group_of = np.zeros(len(index), dtype=int)
        self.groups: pd.Index | None = None
        if by is not None:
            self.group_of, groups = pd.factorize(by, sort=True)
            self.groups = groups.rename(by.name)
        self._places = [np.flatnonzero(self.group_of == code) for code in range(self.group_of.max() + 1)]
        counts = np.array([members.telling[places].sum() for places in self._places])
        self.count: np.ndarray | np.integer = counts[0] if by is None else counts
        self._enough = np.flatnonzero(counts >= FEWEST_MEMBERS).tolist()
        self.findings = self._too_few(counts < FEWEST_MEMBERS)

    @lazy
    def _fitted(self) -> dict[int, Group]:
        """The law of H in each group that has enough members."""
        if self._held is not None:
            raise InputError("H was fixed, so it has no distribution. Fit without hurst.")
        members, noise = self._members, self.description.noise
        known = (noise / members.noise_unit) ** 2 if noise else None
        fitted = {}
        with one_blas_thread(), progress("Fitting the population", len(self._enough)) as advance:
            for code in self._enough:
                curves = members.curves if self._by is None else members.curves.take(self._places[code])
                fitted[code] = Group(Search(curves, known))
                advance()
        return fitted

    @lazy
    def _sorters(self) -> dict[int, Sorter]:
        if self._by is None:
            return {0: self._sorter}
        return {code: Sorter(self._members, self.description, self._places[code]) for code in self._enough}

    @lazy
    def _joint(self) -> dict[int, StateEstimates]:
        """The joint law of H and the scale in each group that has enough members."""
        return {code: sorter.states(1) for code, sorter in self._sorters.items()}

    @lazy
    def hurst(self) -> Values:
        """The mean of H."""
        return self._each(lambda code: self._fitted[code].mean if self._held is None else self._held)

    @lazy
    def spread(self) -> Values:
        """The standard deviation of H between members."""
        return self._each(lambda code: self._fitted[code].spread if self._held is None else 0.0)

    @lazy
    def noise(self) -> Values:
        """The measurement noise that the members share, or with `errors` the factor on those."""
        return self._each(self._noise)

    @lazy
    def diffusion(self) -> Values:
        """The typical K = σ² / 2."""
        return self._diffusion_at(0.0)

    def _diffusion_at(self, score: float) -> Values:
        return self._each(lambda code: self._joint[code].at(score)[1][0] ** 2 / 2)

    @lazy
    def diffusion_spread(self) -> Values:
        """The standard deviation of log K between members."""
        return self._each(lambda code: 2 * self._joint[code].spreads[1][0])

    @property
    def hardly_moves(self) -> bool:
        """Whether the typical track of any group seems to be held still."""
        return any(one.hardly_moves[0] for one in self._joint.values())

    @property
    def left_out(self) -> int:
        """How many members are constant or not finite, and so count for nothing."""
        return int((~self._members.valid).sum())

    @property
    def has_two_peaks(self) -> bool:
        """Whether the members of any group are of two kinds or more, for which one law is a poor summary."""
        return any(sorter.has_two_peaks for sorter in self._sorters.values())

    @lazy
    def states(self) -> pd.DataFrame:
        """A row for each kind of member, with 95% intervals. See `states_table`."""
        return self.states_table()

    def states_table(self, level: float = 0.95) -> pd.DataFrame:
        """Return each kind's `share` and its typical H and σ, or α and K, from the slowest to the fastest.

        With groups, the rows are indexed by group and state.
        """
        frames = {
            code: states_frame(one, level, self.description.tracks) for code, one in self._joint.items()
        }
        hurst = np.reshape([self.hurst, *self.conf_int("hurst", level), self.spread], (4, -1))
        for (
            code,
            frame,
        ) in frames.items():  # H has a law of its own, which needs no assumption about the scale
            for end, value in zip((*ENDS, "_sd"), hurst[:, code], strict=True):
                own = {f"hurst{end}": value, f"alpha{end}": 2 * value}
                frame.update(pd.DataFrame(own, frame.index))
        return self._by_group(frames)

    def _by_group(self, frames: dict[int, pd.DataFrame]) -> pd.DataFrame:
        """Return some groups' tables under their labels, or the only one."""
        return (
            frames[0] if self.groups is None else pd.concat(frames.values(), keys=self.groups[list(frames)])
        )

    @lazy
    def notes(self) -> list[str]:
        """The `findings` in plain words."""
        return [str(finding) for finding in self.findings]

    def _too_few(self, lacking: np.ndarray) -> list[Finding]:
        """Name the groups that are `lacking` members, or refuse if all are."""
        telling = f"that are long enough to say something of {'H' if self._held is None else 'sigma'}"
        need = f"at least {FEWEST_MEMBERS} {self.description.members} {telling}"
        if lacking.all():
            lack = "there are fewer" if self.groups is None else "no group has them"
            raise InputError(f"A population needs {need}, and {lack}.")
        if self.groups is None or not lacking.any() or self._kind_count > 1:
            return []
        names = listed([show(group) for group in self.groups[lacking]])
        return [Finding("small_group", f"A group needs {need}. There is no result for {names}.")]

    def _noise(self, code: int) -> float:
        if "noise" not in self.description.estimated:
            return self.description.noise
        law = self._fitted[code].law if self._held is None else None
        noise = self._joint[code].learned.noise if law is None else np.sqrt(law[NOISE_VARIANCE])
        return float(noise * self._members.noise_unit)

    def _each(self, value: Callable[[int], ArrayLike], *shape: int) -> Values:
        """Return a value of each group by its number, with the groups on the last axis if there are any."""
        values = np.full((*shape, len(self._places)), np.nan)
        with one_blas_thread():
            for code in self._enough:
                values[..., code] = value(code)
        return values[..., 0][()] if self.groups is None else values

    @property
    def alpha(self) -> Values:
        """The mean of the anomalous exponent α = 2H."""
        return 2 * self.hurst

    def conf_int(self, name: Name, level: float = 0.95) -> tuple[Values, Values]:
        """Return the limits of "hurst", "spread" or "alpha" by the profile likelihood, or of "diffusion"."""
        name = arguments.choice("name", name, get_args(Name))
        z = z_score(level)
        if name == "diffusion":
            return self._diffusion_at(-z), self._diffusion_at(z)
        if self._held is not None:
            return getattr(self, name), getattr(self, name)
        profile = attrgetter("spread_profile" if name == "spread" else "mean_profile")
        limits = self._each(lambda code: profile(self._fitted[code]).at(np.array([-z, z])), 2)
        lower, upper = np.asarray(limits) * (2 if name == "alpha" else 1)
        return lower, upper

    def test_spread(self) -> TestResult:
        """Test that the spread is 0, which is that all members share one H, by the likelihood ratio."""
        return TestResult(*np.asarray(self._each(lambda code: np.array(self._fitted[code].common), 2)))

    def shares(self, edges: ArrayLike) -> Floats:
        """Return the share of the population whose H lies between each two rising edges, on a last axis.

        It allows for the error of the mean and of the spread.
        """
        values = arguments.reals("edges", edges)
        if values.ndim != 1 or len(values) < 2 or (np.diff(values) < 0).any():
            raise InputError("edges must be at least two values of H, in rising order.")
        return np.transpose(
            self._each(lambda code: self._fitted[code].predictive.masses(values.clip(0, 1)), len(values) - 1)
        )

    def shrunken(self, level: float = 0.95) -> Floats:
        """Return a row for each member: the posterior mean of its H, its standard deviation and limits."""
        probabilities = tails(arguments.real("level", level, 0, 1))
        table = np.full((len(self._index), 4), np.nan)
        with one_blas_thread():
            for code in self._enough:
                held = self._held
                own = self._fitted[code].members(probabilities) if held is None else [held, 0, held, held]
                table[self._places[code]] = own
        table[~self._members.valid] = np.nan
        return table

    def unshrunken(self) -> Floats:
        """Return the H at which each member's own likelihood peaks, given the common noise, to 0.005.

        These scatter more than the true values do, by each member's error. One that says nothing has NaN.
        """
        peaks = np.full(len(self._index), np.nan)
        with one_blas_thread():
            for code in self._enough:
                peaks[self._places[code]] = self._fitted[code].own_peaks
        return np.where(self._members.telling, peaks, np.nan)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each member: its H and α given its own data and the population, with intervals.

        `hurst` is the posterior mean, and `hurst_sd` the standard deviation. A member that is too short to
        say anything gets the population's own law. One that is constant or not finite gets NaN. Tracks, and
        series whose H was fixed, get the posterior median of K as `diffusion`, and of `sigma`.
        """
        frame = pd.DataFrame(
            self.shrunken(level), self._index, ["hurst", "hurst_sd", "hurst_lower", "hurst_upper"]
        )
        frame.insert(0, "n", self._members.n)
        frame = _with_alpha(frame)
        if self.description.tracks or self._held is not None:
            sigmas = np.full((len(ENDS), len(frame)), np.nan)
            for code, sorter in self._sorters.items():
                at = sorter.members(self._joint[code])[1]
                sigmas[:, self._places[code]] = [at(score)[1] for score in scores_by_end(level).values()]
            sigmas[:, ~self._members.valid] = np.nan
            frame[[f"diffusion{end}" for end in ENDS]] = sigmas.T**2 / 2
            frame[[f"sigma{end}" for end in ENDS]] = sigmas.T
        return self._with_groups(frame)

    def _with_groups(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Put each member's group at the front of a table, unless the index has it."""
        if self._by is not None and self._by.name not in self._index.names:
            frame.insert(0, "group" if self._by.name in frame else self._by.name, self._by.array)
        return frame

    def differences(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each pair of groups: the second's mean H and α less the first's, with intervals.

        `pvalue` tests that the two means are equal, and `pvalue_holm` allows for the number of pairs. Tracks,
        and series whose H was fixed, also get the second's typical K over the first's as `diffusion_ratio`,
        with `diffusion_pvalue` and `diffusion_pvalue_holm`.
        """
        if self.groups is None or len(self._enough) < 2:
            raise InputError("differences needs two groups or more. Pass by= to population.")
        z = z_score(level)
        pairs = list(combinations(self._enough, 2))
        index = pd.MultiIndex.from_tuples(
            [tuple(self.groups[[i, j]]) for i, j in pairs], names=["first", "second"]
        )
        frame = pd.DataFrame(index=index)
        if self._held is None:
            laws = [(self._fitted[i], self._fitted[j]) for i, j in pairs]
            found = np.array(
                [(b.mean - a.mean, *difference(a.mean_profile, b.mean_profile, z)) for a, b in laws]
            )
            frame[[f"hurst{end}" for end in ENDS]] = found[:, :3]
            frame = _with_alpha(frame).assign(pvalue=found[:, 3], pvalue_holm=holm(found[:, 3]))
        if self.description.tracks or self._held is not None:
            # By pair, group, and then log K and its error.
            logs = 2 * np.array([[self._joint[code].typical for code in pair] for pair in pairs])[..., 1, 0]
            change, error = logs[:, 1, 0] - logs[:, 0, 0], np.hypot(logs[:, 0, 1], logs[:, 1, 1])
            for end, score in scores_by_end(level).items():
                frame[f"diffusion_ratio{end}"] = np.exp(change + score * error)
            pvalues = 2 * ndtr(-abs(change) / error)
            frame = frame.assign(diffusion_pvalue=pvalues, diffusion_pvalue_holm=holm(pvalues))
        return frame

    def summary(self, level: float = 0.95) -> Report:
        """Return the mean and the spread with their intervals, and how the groups differ."""
        return summarise_population(self, arguments.real("level", level, 0, 1))

    def plot(self, level: float = 0.95, *, unit: str | None = None, time_unit: str | None = None) -> Figure:
        """Return a Matplotlib figure of the law and of the members' estimates, labelled with these units."""
        from fbm_jax.plots import population_overview

        return population_overview(self, level=level, unit=unit, time_unit=time_unit)

    def __repr__(self) -> str:
        if self.groups is not None:
            return f"Population(groups={self.groups.tolist()})"
        return f"Population(hurst={self.hurst:.6g}, spread={self.spread:.6g}, count={self.count})"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def holm(pvalues: Floats) -> Floats:
    """Return some p-values after Holm's correction for their number."""
    order = pvalues.argsort()
    return np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1)).clip(max=1)[order.argsort()]


def _with_alpha(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(**{f"alpha{end}": 2 * frame[f"hurst{end}"] for end in ("", "_lower", "_upper")})
