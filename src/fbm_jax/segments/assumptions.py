"""What a fit hands on to its segmentation: each member's record and prior, and any states that they share."""

from collections.abc import Sequence

import jax
import numpy as np

from fbm_jax.errors import InputError
from fbm_jax.runtime.setup import Setup
from fbm_jax.segments.priors import Measurement, flat_prior
from fbm_jax.segments.search import Member
from fbm_jax.segments.steps import Record, surfaces_of
from fbm_jax.segments.switching import Switching, learn_states
from fbm_jax.states.kinds import KindSearch
from fbm_jax.states.mixture import Learned
from fbm_jax.states.units import StepUnits

_STRETCH, _STRETCHES = 12, 1000  # the length and the number of those whose kinds start the search for states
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


class Ensemble:
    """Records in one unit, which share their noise. `hurst` and `noise` are None if they are not known."""

    def __init__(
        self, records: Sequence[Record], setup: Setup, hurst: float | None, noise: float | None
    ) -> None:
        self._setup = setup
        self._unit = float(np.median([record.typical_step for record in records]))
        self._records = [record.in_unit(self._unit) for record in records]
        starts = [(record, start) for record in self._records for start in range(0, len(record), _STRETCH)]
        spread = starts[:: -(-len(starts) // _STRETCHES)]
        stretches = [record.take(start, min(start + _STRETCH, len(record))) for record, start in spread]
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
        learned = learn_states(series, count, self._kinds, measurement, devices)
        assert isinstance(learned.mixture, Switching)
        prior = learned.mixture.prior(learned.law)
        units = StepUnits(setup.model.kernel.process, self._unit, step)
        return [Member(record, prior, units) for record in self._records], learned
