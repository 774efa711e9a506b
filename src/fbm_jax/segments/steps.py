"""What is segmented: each member's values less their fitted mean, and stretches of them as a new batch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.inference.search import Estimates
from fbm_jax.population.members import members_of
from fbm_jax.runtime.setup import Setup, make_setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.options import ModelOptions
from fbm_jax.series.panel import Panel
from fbm_jax.states.surfaces import Surfaces

_LEAST_REGULAR = 0.5  # the share of all increments that must last one step


class Steps(NamedTuple):
    """What the lattice reads: increments by (time, coordinate), and their `Block.runs`."""

    increments: Floats
    runs: Ints

    def take(self, start: int, stop: int) -> "Steps":
        """Return a stretch as a series of its own."""
        runs = self.runs[start:stop]
        return Steps(self.increments[start:stop], np.minimum(runs, np.arange(len(runs))))


@dataclass(frozen=True)
class Record:
    """A series, or several that change together, from the first value to the last.

    Attributes:
        values: Less the fitted mean and in a `unit`, by (row, coordinate). Gaps are NaN.
        times: When they were observed, in steps, or None if each row is a step. Times that bound increments
            have one entry more.
        is_path: Whether the steps are differences of the values.
        first_row: The row of the panel at which the first step ends.
        unit: The length of 1 in the data's own unit.
    """

    values: Floats
    times: Floats | None
    is_path: bool
    first_row: int
    unit: float = 1.0

    def __len__(self) -> int:
        """Return the number of steps, with the missing ones."""
        return len(self.values) - self.is_path

    @property
    def increments(self) -> Floats:
        """The steps, with NaN for those at a gap."""
        return np.diff(self.values, axis=0) if self.is_path else self.values

    @property
    def steps(self) -> Steps:
        """The steps for the lattice, to which one that lasts longer than the others is missing."""
        increments = self.increments
        seen = np.asarray(np.isfinite(increments).all(axis=1))
        follows = np.ones(len(seen), dtype=bool)
        if self.times is not None and len(self.times) > len(seen):
            seen &= np.diff(self.times) == 1
        elif self.times is not None:
            follows[1:] = np.diff(self.times) == 1
        places = np.arange(len(seen))
        run_starts = np.maximum.accumulate(np.where(seen, np.where(follows, 0, places), places + 1))
        return Steps(np.where(seen[:, None], increments, 0), places - run_starts)

    @property
    def typical_step(self) -> float:
        """The root mean square of the steps, in the data's own unit."""
        sizes = abs(self.increments)
        sizes = sizes[np.isfinite(sizes)]
        largest = sizes.max(initial=0)
        return float(self.unit * largest * np.sqrt(np.mean((sizes / largest) ** 2))) if largest else self.unit

    def in_unit(self, unit: float) -> "Record":
        """Return the record in another unit."""
        return replace(self, values=self.values * (self.unit / unit), unit=unit)

    def take(self, start: int, stop: int) -> "Record":
        """Return the steps from `start` up to `stop`."""
        extra = 0 if self.times is None else len(self.times) - len(self)
        return replace(
            self,
            values=self.values[start : stop + self.is_path],
            times=None if self.times is None else self.times[start : stop + extra],
            first_row=self.first_row + start,
        )


def read_records(study: Study, estimates: Estimates, members: Ints) -> dict[int, Record]:
    """Return a record for each row of `members` in which any series was fitted, by the row's number."""
    setup = study.setup
    panel, design = setup.panel, setup.design
    deviations = dict(_deviations(study, estimates))
    records = {}
    for member, series in enumerate(members.tolist()):
        if not (fitted := [one for one in series if one in deviations]):
            continue
        times = design.positions_of(fitted[0])
        for other in fitted[1:]:
            own = design.positions_of(other)
            has_same_times = own is times or (
                own is not None and times is not None and np.array_equal(own, times)
            )
            if panel.lengths[other] != panel.lengths[fitted[0]] or not has_same_times:
                raise InputError(
                    f"The series of a pool change together, but {panel.name(fitted[0])} and "
                    f"{panel.name(other)} have different rows. Fit them without pool."
                )
        if times is not None and design.added:
            times = np.append(times[0] - 1, times)
        values = np.column_stack([deviations.pop(one) for one in fitted])
        whole = Record(values, times, design.is_path, design.values_spent)
        first, last = np.flatnonzero(np.isfinite(values).any(axis=1))[[0, -1]].tolist()
        records[member] = whole.take(first, last + 1 - design.is_path)
    regular = sum(int((record.steps.runs >= 0).sum()) for record in records.values())
    if regular < _LEAST_REGULAR * study.read_report.counts[members].max(axis=1).sum() or not design.has_steps:
        raise InputError(
            "segment finds changes from equal steps, but most of these steps are unequal or cross a gap. "
            "Put the values on a regular grid, or use rolling."
        )
    return records


def _deviations(study: Study, estimates: Estimates) -> Iterator[tuple[int, Floats]]:
    """Yield each fitted series' number, and its values less the mean. A path then starts at 0."""
    panel, design = study.setup.panel, study.setup.design
    for member in study.members():
        increments = member.less_mean(estimates.coefficients[member.pool, member.place])
        increments *= member.problem.units.scale[member.row]
        values = np.full(panel.lengths[member.series] + design.added, np.nan)
        rows = member.source.rows
        ends = np.s_[int(design.is_path) :] if rows is None else rows + design.added
        values[ends] = increments.cumsum() if design.is_path else increments
        if design.is_path:
            values[
                0 if rows is None or design.added else np.isfinite(panel.series(member.series)).argmax()
            ] = 0
        yield member.series, values


def surfaces_of(records: Sequence[Record], setup: Setup) -> tuple[Surfaces, np.ndarray]:
    """Return the exact likelihoods of some records under a fit's model, and which of them never vary.

    Each has a drift of its own if the fit has any, but no other term in its mean.
    """
    kernel = setup.model.kernel
    width = max(record.values.shape[1] for record in records)
    series = [
        record.values[:, i] if i < record.values.shape[1] else np.full(len(record.values), np.nan)
        for record in records
        for i in range(width)
    ]
    options: ModelOptions = {
        "kind": "path" if setup.design.is_path else "increments",
        "drift": setup.design.drift,
        "process": kernel.process.name,  # type: ignore[typeddict-item]
        "exposure": kernel.exposure,
        "noise": setup.model.noisy,
        "noise_on": setup.model.noise.kind.place if setup.model.noisy else "path",
        "pool": 1,
    }
    own = make_setup(Panel(series, (len(records), width), (None, None)), 0.5, options)
    if any(record.times is not None for record in records):
        positions = [record.times for record in records for _ in range(width)]
        own = replace(own, design=replace(own.design, positions=positions))
    members = members_of(Study(own), own)
    return Surfaces(members.curves, members.unit), ~members.valid
