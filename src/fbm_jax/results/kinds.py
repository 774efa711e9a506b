"""What `population` returns if there are several kinds of member."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fbm_jax.arrays import Floats, Values
from fbm_jax.caching import lazy
from fbm_jax.errors import InputError
from fbm_jax.report.layout import Report
from fbm_jax.report.population import summarise_kinds
from fbm_jax.results.population import Population, holm
from fbm_jax.results.states import motion_columns, states_frame, z_score
from fbm_jax.states.estimates import StateEstimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MixedPopulation(Population):
    """A population with several kinds of member, such as bound and free, of which none ever switches.

    Groups share the kinds and the noise, and each has its own shares. `hurst`, `alpha`, `spread` and
    `diffusion` are still those of all members together.
    """

    @lazy
    def _kinds(self) -> StateEstimates:
        return self._sorter.states(self._kind_count, self.group_of)

    @lazy
    def noise(self) -> Values:
        """The measurement noise that all share, or with `errors` the factor on those."""
        known = self.description.noise
        return np.float64(
            self._kinds.learned.noise * self._members.noise_unit
            if "noise" in self.description.estimated
            else known
        )

    def states_table(self, level: float = 0.95) -> pd.DataFrame:
        """See `Population.states_table`."""
        frames = [
            states_frame(self._kinds, level, self.description.tracks, code)
            for code in range(len(self._places))
        ]
        return self._by_group(dict(enumerate(frames)))

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each member: its likeliest `state`, the probability of each, and its H and σ.

        Those are posterior medians, given that state. A member that is too short to say anything gets its
        group's shares. One that is constant or not finite gets NaN, and the state −1.
        """
        chances, at = self._sorter.members(self._kinds)
        columns = {f"probability_{state}": own for state, own in enumerate(chances.T)}
        frame = pd.DataFrame(columns | motion_columns(at, level, self.description.tracks), self._index)
        frame.loc[~self._members.valid] = np.nan
        frame.insert(0, "state", np.where(self._members.valid, chances.argmax(axis=1), -1))
        frame.insert(0, "n", self._members.n)
        return self._with_groups(frame)

    def differences(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each pair of groups and each state: the second's `share` less the first's.

        `pvalue` tests that the two are equal, and `pvalue_holm` allows for the number of tests.
        """
        if self.groups is None or len(self.groups) < 2:
            raise InputError("differences needs two groups or more. Pass by= to population.")
        firsts, seconds = np.transpose(list(combinations(range(len(self.groups)), 2)))
        kinds, z = self._kinds, z_score(level)

        def changes(law: Floats) -> Floats:
            shares = kinds.shares_of(law)
            return shares[seconds] - shares[firsts]

        change, error = kinds.with_errors(changes)
        # A share near 0 or 1 is known no better than a count, with one more of each outcome, would show it.
        members = kinds.learned.mixture.trials(kinds.learned.law)[:, None]
        counts = kinds.shares(0) * members
        least = (counts + 1) * (members - counts + 1) / (members + 2) ** 3
        error = np.maximum(error, np.sqrt(least[firsts] + least[seconds]))
        # Nor is a test sharper than that of two counts, which matters for a very small group.
        members = np.maximum(members, 1e-9)
        pooled = (counts[firsts] + counts[seconds]) / (members[firsts] + members[seconds])
        by_chance = np.sqrt(pooled * (1 - pooled) * (1 / members[firsts] + 1 / members[seconds]))
        pvalues = 2 * ndtr(-abs(change) / np.maximum(error, by_chance))
        # Of two states, the second's test is the first's.
        adjusted = holm(pvalues[:, 0]).repeat(2) if self._kind_count == 2 else holm(pvalues.ravel())
        columns = {"share": change, "share_lower": change - z * error, "share_upper": change + z * error}
        pairs = self.groups[firsts.repeat(self._kind_count)], self.groups[seconds.repeat(self._kind_count)]
        index = pd.MultiIndex.from_arrays(
            [*pairs, np.tile(range(self._kind_count), len(firsts))], names=["first", "second", "state"]
        )
        frame = pd.DataFrame({name: values.ravel().clip(-1, 1) for name, values in columns.items()}, index)
        return frame.assign(pvalue=pvalues.ravel(), pvalue_holm=adjusted)

    def summary(self, level: float = 0.95) -> Report:
        """Return the kinds and their shares with intervals, and how the groups differ in those."""
        z_score(level)
        return summarise_kinds(self, level)

    def plot(self, level: float = 0.95, *, unit: str | None = None, time_unit: str | None = None) -> Figure:
        """Return a Matplotlib figure of the members' α against K, or H against σ, and of the shares."""
        from fbm_jax.plots import kinds_overview

        return kinds_overview(self, level=level, unit=unit, time_unit=time_unit)

    def __repr__(self) -> str:
        groups = "" if self.groups is None else f", groups={self.groups.tolist()}"
        return f"MixedPopulation(states={self._kind_count}{groups})"
