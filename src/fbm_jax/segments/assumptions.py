"""What a fit hands on to its segmentation: each member's record and prior, and any states that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import numpy as np

from fbm_jax.arrays import Ints
from fbm_jax.errors import InputError
from fbm_jax.inference.search import Estimates
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.segments.priors import Measurement, flat_prior
from fbm_jax.segments.search import Member
from fbm_jax.segments.steps import Record, Steps, surfaces_of
from fbm_jax.segments.switching import Switching, learn_states
from fbm_jax.states.kinds import KindSearch
from fbm_jax.states.mixture import Learned
from fbm_jax.states.units import StepUnits

_STRETCH, _STRETCHES = 12, 1000  # the length and the number of those whose kinds start the search for states
_SHAKE = 1e-3  # of the noise
_STUCK_RUN, _MOST_STUCK = 5, 0.01  # equal steps in a row, and the share of all steps that may end such a run
STEPS_A_STATE = 100  # the fewest


def check_model(setup: Setup) -> None:
    """Refuse, by name, what a segmentation cannot carry."""
    terms = setup.design.terms
    obstacles = {
        "ar or arma": terms.has_short_memory,
        "reversion": len(setup.model.kernel.process.parameters) > 1,
        "known errors": setup.design.errors is not None,
        "rolling windows": setup.rolling,
    }
    for name, is_there in obstacles.items():
        if is_there:
            remedy = "Give one noise for all values" if name == "known errors" else "Fit without that"
            raise InputError(f"segment cannot go with {name}: a segment has only H and sigma. {remedy}.")


def alone(
    record: Record, setup: Setup, hurst: float | None, noise: float, step: float, changes: float
) -> Member:
    """Return a member with a flat prior of its own, which expects so many `changes`.

    A segment's drift may differ from the fit's by about a typical step.
    """
    record = record.in_unit(record.typical_step)
    measurement = Measurement(setup.model.kernel, noise / record.unit, float(setup.design.drift))
    prior = flat_prior(record.steps, measurement, hurst, changes)
    return Member(record, prior, StepUnits(setup.model.kernel.process, record.unit, step))


def with_common_drift(
    study: Study, estimates: Estimates, members: Ints, records: Mapping[int, Record]
) -> Estimates:
    """Return a fit's estimates with the drifts that states are learned about, given its `read_records`.

    Taking out each member's own drift would bias H low. So only their mean is taken out, and the lattice
    allows for the rest. If they differ by more than a typical step, they are first drawn together until they
    do not.
    """
    setup = study.setup
    coefficients = setup.by_series(estimates.coefficients)
    counts = study.read_report.counts[members]
    drifts = np.where(counts > 0, coefficients[members, 0], 0)
    offsets = drifts - (counts * drifts).sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    in_steps = offsets * setup.design.steps[members] / _pooled_step(list(records.values()))
    coefficients[members, 0] = drifts - offsets / max(np.sqrt(np.average(in_steps**2, weights=counts)), 1)
    return estimates._replace(coefficients=coefficients[setup.pools])


def _pooled_step(records: Sequence[Record]) -> float:
    """Return the root mean square of all the records' steps, in the data's own unit."""
    steps = np.array([record.typical_step for record in records])
    return float(
        steps.max() * np.sqrt(np.average((steps / steps.max()) ** 2, weights=list(map(len, records))))
    )


class Ensemble:
    """Records in one unit, which share their noise. `hurst` and `noise` are None if they are not known."""

    def __init__(
        self, records: Sequence[Record], setup: Setup, hurst: float | None, noise: float | None
    ) -> None:
        self._setup = setup
        self._unit = _pooled_step(records)
        self._records = [record.in_unit(self._unit) for record in records]
        starts = [(record, start) for record in self._records for start in range(0, len(record), _STRETCH)]
        spread = starts[:: -(-len(starts) // _STRETCHES)]
        stretches = [record.take(start, min(start + _STRETCH, len(record))) for record, start in spread]
        if noise:  # a stretch that never varies would be left out, although that noise explains it
            stretches = [_shaken(one, _SHAKE * noise / self._unit) for one in stretches]
        self._knows_noise = bool(noise)
        self._kinds = KindSearch(surfaces_of(stretches, setup)[0], hurst, noise and noise / self._unit)

    def noise(self) -> float:
        """Return the noise that short stretches show, most of which have no change."""
        return self._unit * self._kinds.learn(self._kinds.chosen_count()).noise

    def with_states(
        self, count: int | None, step: float, devices: Sequence[jax.Device]
    ) -> tuple[list[Member], Learned]:
        """Return the members with a prior that is learned from them all, and its states."""
        setup = self._setup
        measurement = Measurement(setup.model.kernel, 0.0, float(setup.design.drift))
        width = max(record.values.shape[1] for record in self._records)
        series = [record.steps for record in self._records if record.values.shape[1] == width]
        observed = sum(int((one.runs >= 0).sum()) for one in series)
        if observed < (needed := STEPS_A_STATE * (count or 2)):
            raise InputError(
                f"These states need at least {needed} steps, and there are {observed}. Leave states out."
            )
        if not self._knows_noise:
            _refuse_stuck(series)
        learned = learn_states(series, count, self._kinds, measurement, devices)
        assert isinstance(learned.mixture, Switching)
        prior = learned.mixture.prior(learned.law)
        units = StepUnits(setup.model.kernel.process, self._unit, step)
        return [Member(record, prior, units) for record in self._records], learned


def _shaken(record: Record, size: float) -> Record:
    """Return a record with every other value raised a little."""
    return replace(record, values=record.values + size * (np.arange(len(record.values)) % 2)[:, None])


def _refuse_stuck(series: Sequence[Steps]) -> None:
    """Refuse series in which steps often repeat exactly. Their state's likelihood would have no maximum."""
    increments = np.concatenate([one.increments[one.runs >= 0] for one in series])
    repeats = (abs(np.diff(increments, axis=0)) < 1e-9).all(axis=1)
    share = np.mean(np.convolve(repeats, np.ones(_STUCK_RUN - 1), "valid") == _STUCK_RUN - 1)
    if share > _MOST_STUCK:
        raise InputError(
            f"In {share:.0%} of the rows the values stand exactly still or move in a straight line, which "
            "no state explains. If they were rounded, give a third of their resolution as the noise. If "
            "they were filled in, make them gaps."
        )
