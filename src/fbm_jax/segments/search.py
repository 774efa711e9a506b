"""The segments of each series of a fit, from the lattice's posterior to their estimates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, pairwise, tee
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.runtime.progress import progress
from fbm_jax.runtime.setup import Setup
from fbm_jax.segments.changes import taken_changes, without_rivals
from fbm_jax.segments.lanes import Job, bins, block_length, posteriors
from fbm_jax.segments.lattice import Chain, Posterior
from fbm_jax.segments.peaks import Peaks, narrow_peaks
from fbm_jax.segments.priors import Prior
from fbm_jax.segments.steps import Record, surfaces_of
from fbm_jax.states.posteriors import Posteriors, posteriors_of
from fbm_jax.states.units import StepUnits

_STEPS_AT_ONCE, _MEMBERS_AT_ONCE = 2**19, 2048
_CONVINCING = 0.9  # the probability of any change that a series alone needs, before one is taken
_LONG = 1000  # increments, from which a series with no change may be too precise for the grid


class Member(NamedTuple):
    """A record, its prior, and what turns its scales into the user's."""

    record: Record
    prior: Prior
    units: StepUnits


@dataclass(frozen=True)
class Segments:
    """The segments of one member.

    Attributes:
        probability: That of a change just before each step.
        any_change: That of at least one change. With states it is not known, and is NaN.
        occupancy: The number of steps that it is expected to have spent in each state.
        starts: The first step of each segment.
        states: The likeliest state of each.
        estimates: Their H and σ.
        constant: Whether each has only equal steps, which no scale above 0 explains.
    """

    probability: Floats
    any_change: float
    occupancy: Floats
    starts: Ints
    states: Ints
    estimates: Posteriors
    constant: Bools

    @classmethod
    def of(cls, probability: Floats, state_chances: Floats, any_change: float = np.nan) -> "Segments":
        """Return the segments that a posterior shows, with no estimates yet."""
        has_states = state_chances.shape[1] > 1
        places = taken_changes(0 * probability if any_change < _CONVINCING else probability)
        starts = np.append(0, places if has_states else without_rivals(probability, places))
        states = np.add.reduceat(state_chances, starts).argmax(axis=1)
        # A visit that is too doubtful to show both its ends shows neither.
        kept = (np.diff(states, prepend=-1) != 0) | (not has_states)
        count = int(kept.sum())
        return cls(
            probability,
            any_change,
            state_chances.sum(axis=0, dtype=float),
            starts[kept],
            states[kept],
            Posteriors.blank(count),
            np.zeros(count, bool),
        )

    @property
    def stops(self) -> Ints:
        """The step after the last of each segment."""
        return np.append(self.starts[1:], len(self.probability))


def find_segments(members: Sequence[Member], setup: Setup, devices: Sequence[jax.Device]) -> list[Segments]:
    """Return the segments of each member, under a fit's model."""
    size = block_length(max(len(member.record) for member in members))
    found: list[Segments] = []
    with progress("Finding segments", len(members)) as advance:
        for some in _batches(members):
            found += _refined(some, setup, partial(_decoded, size=size, devices=devices))
            advance(len(some))
    return found


def _batches(members: Sequence[Member]) -> Iterator[Sequence[Member]]:
    start = steps = 0
    for stop, member in enumerate(members, start=1):
        steps += member.record.values.size
        if steps >= _STEPS_AT_ONCE or stop - start == _MEMBERS_AT_ONCE or stop == len(members):
            yield members[start:stop]
            start, steps = stop, 0


def _refined(
    members: Sequence[Member], setup: Setup, decoded: "partial[dict[int, Segments]]"
) -> list[Segments]:
    """Segment members on their grids. One with long segments is done again, with a node for each of those."""

    def peaks_of(found: Mapping[int, Segments]) -> dict[int, Peaks]:
        return {
            i: narrow_peaks(one.estimates, members[i].prior.law.nodes, members[i].prior.changes.max())
            for i, one in found.items()
        }

    unchanged = {
        i: Segments.of(np.zeros(len(member.record)), np.ones((len(member.record), 1)))
        for i, member in enumerate(members)
        if member.record.values.size >= _LONG and member.prior.law.is_flat
    }
    _estimate(members, unchanged, setup)
    found = decoded(members, dict.fromkeys(range(len(members)), Peaks()) | peaks_of(unchanged))
    known = {i for i in unchanged if len(found[i].starts) == 1}
    for i in known:
        found[i] = replace(unchanged[i], probability=found[i].probability, any_change=found[i].any_change)
    _estimate(members, {i: one for i, one in found.items() if i not in known}, setup)
    peaks = peaks_of({i: one for i, one in found.items() if len(one.starts) > 1})
    again = decoded(members, {i: own for i, own in peaks.items() if len(own.areas)})
    _estimate(members, again, setup)
    return list(dict(sorted((found | again).items())).values())


def _decoded(
    members: Sequence[Member], peaks: Mapping[int, Peaks], size: int, devices: Sequence[jax.Device]
) -> dict[int, Segments]:
    """Run the lattice on the members that are in `peaks`."""
    owned, copies = tee(_jobs(members, peaks, size))
    found = {}
    for (some, job), posterior in zip(
        owned, posteriors((job for _, job in copies), size, devices), strict=True
    ):
        edges = np.cumsum([0, *(len(members[i].record) for i in some)])
        any_change = _any_change(posterior, job.chain) if members[some[0]].prior.law.is_flat else np.nan
        for i, (start, stop) in zip(some, pairwise(edges), strict=True):
            found[i] = Segments.of(
                posterior.changes[start:stop].clip(0, 1), posterior.states[start:stop], any_change
            )
    return dict(sorted(found.items()))


def _jobs(
    members: Sequence[Member], peaks: Mapping[int, Peaks], size: int
) -> Iterator[tuple[list[int], Job]]:
    """Yield the numbers of some members, and their job. Those that share all their nodes share blocks."""

    def width(i: int) -> int:
        return members[i].record.values.shape[1]

    def nodes(i: int) -> tuple[int, int, int]:
        return width(i), id(members[i].prior), i if len(peaks[i].areas) else -1

    for _, sharing in groupby(sorted(peaks, key=lambda i: (width(i), len(peaks[i].areas))), nodes):
        group = list(sharing)
        prior = members[group[0]].prior.for_lattice(peaks[group[0]])
        for places in bins([len(members[i].record) for i in group], size):
            some = [group[place] for place in places]
            yield some, Job([members[i].record.steps for i in some], *prior)


def _any_change(posterior: Posterior, chain: Chain) -> float:
    """Return the probability that a series, which had a job and its one state to itself, changes at all."""
    log_prior = (len(posterior.changes) - 1) * np.log1p(-chain.changes.item())
    unchanged = log_prior + logsumexp(posterior.unbroken, b=chain.weights[0])
    return float(-np.expm1(min(unchanged - posterior.log_density.sum(dtype=float), 0)))


def _estimate(members: Sequence[Member], found: Mapping[int, Segments], setup: Setup) -> None:
    """Fill in the estimates of some members' segments."""
    if not found:
        return
    records = [
        members[i].record.take(start, stop)
        for i, one in found.items()
        for start, stop in zip(one.starts.tolist(), one.stops.tolist(), strict=True)
    ]
    surfaces, constant = surfaces_of(records, setup)
    states = np.concatenate([one.states for one in found.values()])
    edges = np.cumsum([0, *(len(one.starts) for one in found.values())]).tolist()
    rows = {i: slice(*pair) for i, pair in zip(found, pairwise(edges), strict=True)}
    estimates = Posteriors.blank(len(records))
    for _, group in groupby(found, lambda i: id(members[i].prior)):
        sharing = list(group)
        own = slice(rows[sharing[0]].start, rows[sharing[-1]].stop)
        _, prior, units = members[sharing[0]]
        estimates.put(
            own,
            posteriors_of(
                surfaces.take(own),
                states[own],
                prior.for_estimates(surfaces.take(own).log_steps),
                prior.measurement.noise,
                units.to_sigma,
            ),
        )
    for i, one in found.items():
        one.estimates.put(np.s_[:], estimates.take(rows[i]))
        one.constant[:] = constant[rows[i]]
