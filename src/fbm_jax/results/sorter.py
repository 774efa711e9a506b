"""The search for kinds among the members of a population, in the user's units."""

from collections.abc import Callable

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.checks.description import Description
from fbm_jax.errors import InputError
from fbm_jax.numerics.blas import one_blas_thread
from fbm_jax.population.members import Members
from fbm_jax.results.states import common_hurst, common_step
from fbm_jax.states.estimates import StateEstimates
from fbm_jax.states.kinds import FEWEST_OF_A_KIND, Kinds, KindSearch
from fbm_jax.states.laws import StateLaws
from fbm_jax.states.posteriors import posteriors_of
from fbm_jax.states.surfaces import Surfaces
from fbm_jax.states.units import StepUnits


class Sorter:
    """Sorts the members at some `places` into kinds. Nothing is computed until it is asked for."""

    def __init__(self, members: Members, about: Description, places: Ints | slice = np.s_[:]) -> None:
        self._members = members
        self._about = about
        self._places = places

    @lazy
    def _surfaces(self) -> Surfaces:
        return Surfaces(self._members.curves.take(self._places))

    @lazy
    def _units(self) -> StepUnits:
        process = self._members.curves.table.kernel.process
        return StepUnits(process, self._members.unit, common_step(self._about))

    @lazy
    def _search(self) -> KindSearch:
        noise = None if "noise" in self._about.estimated else self._about.noise / self._members.noise_unit
        return KindSearch(self._surfaces, common_hurst(self._about), noise)

    @one_blas_thread()
    def count(self, asked: int | None) -> int:
        """Return the number of kinds that was asked for if the members allow it, or for None BIC's choice."""
        if asked is None:
            return self._search.chosen_count()
        if (
            asked > 1
            and (found := np.count_nonzero(self._surfaces.curves.contrasts)) < FEWEST_OF_A_KIND * asked
        ):
            raise InputError(
                f"states={asked} needs at least {FEWEST_OF_A_KIND * asked} {self._about.members} that were "
                f"fitted, and there are {found}. Ask for fewer."
            )
        return asked

    @one_blas_thread()
    def states(self, count: int, groups: Ints | None = None) -> StateEstimates:
        """Return so many kinds, of which each of some `groups` has its own shares."""
        learned = self._search.learn(count, groups)
        return StateEstimates(learned, self._surfaces.curves.table.kernel, self._units, self._about.tracks)

    @lazy
    @one_blas_thread()
    def has_two_peaks(self) -> bool:
        """Whether BIC prefers two kinds, and they stand apart: tracks in any way, and other series in H."""
        about = self._about
        if (
            np.ptp(about.steps)
            or not (about.tracks or about.hurst is None)
            or self._search.chosen_count(2) == 1
        ):
            return False
        pair = StateEstimates(self._search.rough(2), self._surfaces.curves.table.kernel, self._units, False)
        return pair.has_two_peaks(along_hurst=not about.tracks)

    @one_blas_thread()
    def members(self, kinds: StateEstimates) -> tuple[Floats, Callable[[float], tuple[Floats, Floats]]]:
        """Return each member's chance of each kind, and its H and σ as a function of a z-score."""
        learned = kinds.learned
        assert isinstance(learned.mixture, Kinds)
        chances = learned.mixture.probabilities(learned.law)[:, kinds.order]
        likeliest = chances.argmax(axis=1)
        law = StateLaws(learned.mixture.nodes, learned.states[kinds.order])
        found = posteriors_of(self._surfaces, likeliest, law, learned.noise, self._units.to_sigma)

        def at(score: float) -> tuple[Floats, Floats]:
            hurst, sigma = np.where(kinds.immobile[likeliest], 0, found.at(score))
            return hurst, sigma

        return chances, at
