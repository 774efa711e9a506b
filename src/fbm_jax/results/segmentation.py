"""What `segment` returns."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from fbm_jax.arrays import Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.checks.description import Description
from fbm_jax.errors import InputError
from fbm_jax.report.layout import Report
from fbm_jax.report.segments import summarise_segments
from fbm_jax.results.row_labels import labels_of_rows
from fbm_jax.results.states import motion_columns, scores_by_end, states_frame
from fbm_jax.runtime.setup import Setup
from fbm_jax.segments.changes import chances_of, date_limits
from fbm_jax.segments.search import Segments
from fbm_jax.segments.switching import Switching
from fbm_jax.series import arguments
from fbm_jax.series.finding import Finding
from fbm_jax.series.frames import show
from fbm_jax.states.estimates import StateEstimates
from fbm_jax.states.posteriors import Posteriors

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Segmented(NamedTuple):
    """A member: the flat positions of its series, the row at which its first step ends, and its segments."""

    series: Ints
    first_row: int
    segments: Segments


class Trace(NamedTuple):
    """One member as a plot draws it.

    Attributes:
        name: What it is called.
        times: The label of each row.
        values: The data by (row, coordinate), with NaN in the gaps.
        classes: For the step that ends at each row, its state, or without states its segment. Otherwise −1.
        probability: That of a change just before that step.
        dates: The first and the last row of each change's interval, in two columns.
    """

    name: str
    times: pd.Index
    values: Floats
    classes: Ints
    probability: Floats
    dates: Ints


class Segmentation:
    """Where H or σ changes in each member, which is a series, a track or a pool.

    Attributes:
        index: The labels of the members that were fitted.
        noise: The noise that all were given, or None if each series kept that of its own fit.
        description: How the data were read, and what was assumed.
        findings: What needs a look, as records with a code.
    """

    def __init__(
        self,
        setup: Setup,
        description: Description,
        members: list[Segmented],
        index: pd.Index,
        states: StateEstimates | None,
        noise: float | None,
        findings: list[Finding],
    ) -> None:
        self._setup = setup
        self._members = members
        self._states = states
        self.index = index
        self.noise = noise
        self.description = description
        self.findings = findings
        self._numbers = np.zeros(1, dtype=int) if states is None else states.order.argsort()

    @lazy
    def notes(self) -> list[str]:
        """The `findings` in plain words."""
        return [str(finding) for finding in self.findings]

    @property
    def has_states(self) -> bool:
        """Whether the prior was learned."""
        return self._states is not None

    @lazy
    def changes(self) -> Ints:
        """The number of changes that were found in each member."""
        return np.array([len(member.segments.starts) - 1 for member in self._members])

    @property
    def any_change(self) -> Floats:
        """Each member's probability of any change. Below 0.9 none is listed. With states it is NaN."""
        return np.array([member.segments.any_change for member in self._members])

    def _labels(self, steps: list[Ints]) -> pd.Index:
        """Return the labels of the rows at which some steps of each member end."""
        series = np.repeat([member.series[0] for member in self._members], list(map(len, steps)))
        rows = np.concatenate(
            [member.first_row + own for member, own in zip(self._members, steps, strict=True)]
        )
        return labels_of_rows(self._setup, series, rows).to_flat_index()

    def to_frame(self, level: float | None = 0.95) -> pd.DataFrame:
        """Return a row for each segment, under its member's label. `level=None` leaves out the intervals.

        `start` and `end` label the rows at which its first and its last step end, and `n` counts its steps.
        `probability` is that of the change that starts it, and `start_lower` and `start_upper` bound that
        change's date. H and σ are posterior medians. Their intervals take the segment's ends as known.
        """
        found = [member.segments for member in self._members]
        columns: dict[str, pd.Index | np.ndarray] = {
            "start": self._labels([one.starts for one in found]),
            "end": self._labels([one.stops - 1 for one in found]),
            "n": np.concatenate([one.stops - one.starts for one in found]),
            "state": (states := self._numbers[np.concatenate([one.states for one in found])]),
        }
        estimates = Posteriors(*map(np.concatenate, zip(*(one.estimates for one in found), strict=True)))
        is_still = np.concatenate([one.constant for one in found])
        if self._states is not None:
            is_still |= self._states.immobile[states]

        def at(score: float) -> tuple[Floats, Floats]:
            hurst, sigma = estimates.at(score)
            return np.where(is_still, 0 if self.description.tracks else np.nan, hurst), np.where(
                is_still, 0, sigma
            )

        columns |= motion_columns(at, level, self.description.tracks)
        columns["probability"] = np.concatenate(
            [np.append(np.nan, chances_of(one.probability, one.starts[1:])) for one in found]
        )
        if level is not None:
            limits = [
                np.vstack([[0, 0], date_limits(one.probability, one.starts[1:], level)]) for one in found
            ]
            columns["start_lower"] = self._labels([one[:, 0] for one in limits])
            columns["start_upper"] = self._labels([one[:, 1] for one in limits])
        return pd.DataFrame(columns).set_axis(self.index.repeat(self.changes + 1))

    def probability(self) -> pd.Series:
        """Return the probability that a new segment starts with the step that ends at each row.

        It is indexed by the rows' labels, and for a batch by the members' before those. The sum over some
        rows is the expected number of changes there.
        """
        values = [member.segments.probability for member in self._members]
        index = self._labels([np.arange(len(one)) for one in values])
        if self.description.shape:
            outer = self.index.repeat(list(map(len, values)))
            index = pd.MultiIndex.from_arrays([*map(outer.get_level_values, range(outer.nlevels)), index])
        return pd.Series(np.concatenate(values, dtype=float), index, name="probability")

    def _learned(self) -> tuple[StateEstimates, Switching]:
        if self._states is None:
            raise InputError('These segments have no states. Pass states=2, or "auto", to segment.')
        assert isinstance(self._states.learned.mixture, Switching)
        return self._states, self._states.learned.mixture

    @lazy
    def states(self) -> pd.DataFrame:
        """A row for each state, from the slowest to the fastest, with 95% intervals. See `states_table`."""
        return self.states_table()

    @lazy
    def transitions(self) -> pd.DataFrame:
        """A row for each pair of states, with 95% intervals. See `transitions_table`."""
        return self.transitions_table()

    def _transition_chances(self, score: float) -> Floats:
        """Return the chance of each state after each at the next step, or its limit at a z-score."""
        states, mixture = self._learned()
        steps = mixture.lengths.sum() * states.shares(0).T
        return states.chances(
            lambda law: mixture.transitions(law)[1][np.ix_(states.order, states.order)], steps, score
        )

    def states_table(self, level: float = 0.95) -> pd.DataFrame:
        """Return each state's `share` of the time, its typical motion, and its mean `duration`.

        A state that is never seen to end has an infinite duration, and only a lower limit.
        """
        states, mixture = self._learned()
        steps = np.sum([member.segments.occupancy for member in self._members], axis=0)[states.order]
        frame = states_frame(states, level, self.description.tracks, observed=steps[None] / steps.sum())
        exits = (
            (1 - self._transition_chances(0).diagonal()) * mixture.lengths.sum() * frame["share"].to_numpy()
        )
        for end, score in scores_by_end(level).items():
            leaving = (1 - self._transition_chances(score).diagonal()) * ((exits > 0.5) | (score < 0))
            with np.errstate(divide="ignore"):
                frame[f"duration{end}"] = self.description.steps[0] / leaving
        return frame

    def transitions_table(self, level: float = 0.95) -> pd.DataFrame:
        """Return the `probability` that a step in one state is followed by one in each state."""
        numbers = range(len(self._learned()[0].order))
        columns = {
            f"probability{end}": self._transition_chances(z).ravel()
            for end, z in scores_by_end(level).items()
        }
        return pd.DataFrame(columns, pd.MultiIndex.from_product([numbers, numbers], names=["from", "to"]))

    def trace(self, member: int = 0, level: float = 0.95) -> Trace:
        """Return the member at a position of `index`, with the state of each row."""
        series, first, found = self._members[arguments.whole_number("member", member, 0, len(self.index) - 1)]
        panel = self._setup.panel
        count = int(panel.lengths[series[0]])
        values = np.column_stack([panel.series(one) for one in series.tolist()]).astype(float)
        classes, probability = np.full(count, -1), np.zeros(count)
        own = self._numbers[found.states] if self.has_states else np.arange(len(found.starts))
        rows = slice(first, first + len(found.probability))
        classes[rows], probability[rows] = own.repeat(found.stops - found.starts), found.probability
        times = labels_of_rows(self._setup, np.full(count, series[0]), np.arange(count))
        dates = first + date_limits(found.probability, found.starts[1:], arguments.real("level", level, 0, 1))
        return Trace(self.name(member), times, values, classes, probability, dates)

    def name(self, member: int) -> str:
        """Return what a summary calls the member at a position of `index`."""
        about = self.description
        if about.pooled and len(about.pools) == 1 and not about.tracks:
            return "the pool"
        label: Hashable = self.index[member]
        return show(label) if self.description.shape else self._setup.panel.name(0)

    def summary(self, level: float = 0.95) -> Report:
        """Return the states if there are any, and the segments, with their intervals."""
        return summarise_segments(self, arguments.real("level", level, 0, 1))

    def plot(
        self, member: int | None = None, *, unit: str | None = None, time_unit: str | None = None
    ) -> Figure:
        """Return a Matplotlib figure of a member's segments, over the probability of a change.

        A batch also gets α against K, or H against σ, and tracks are drawn in their states' colours. `member`
        is a position of `index`. By default it is one with a typical number of changes, if any has one.
        `unit` and `time_unit` label the axes.
        """
        from fbm_jax.plots import segments_overview

        return segments_overview(self, member=member, unit=unit, time_unit=time_unit)

    def __repr__(self) -> str:
        states = f", states={len(self._numbers)}" if self.has_states else ""
        return f"Segmentation(members={len(self.index)}, changes={self.changes.sum()}{states})"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
