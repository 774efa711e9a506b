"""A fitted batch as the members of a population."""

import pandas as pd

from fbm_jax.caching import lazy
from fbm_jax.checks.description import Description
from fbm_jax.errors import InputError
from fbm_jax.io.columns import find_column
from fbm_jax.population.members import FEWEST_MEMBERS, members_of
from fbm_jax.results.kinds import MixedPopulation
from fbm_jax.results.labels import group_labels, pool_index
from fbm_jax.results.population import Population
from fbm_jax.results.sorter import Sorter
from fbm_jax.results.states import checked_states, common_hurst
from fbm_jax.runtime.study import Study


class Membership:
    """Holds the members' likelihoods, which every grouping shares. Tracks come with their `labels`."""

    def __init__(self, study: Study, description: Description, labels: pd.DataFrame | None = None) -> None:
        setup = study.setup
        common_hurst(description)
        if setup.overlap > 1:
            remedy = "Leave expanding out, and raise step." if setup.panel.expanding else "Raise step."
            raise InputError(f"A population needs independent members, and these windows overlap. {remedy}")
        if not setup.panel.shape:
            raise InputError("A population needs a batch, but y is a single series.")
        if not setup.shape:  # one pool is taken apart, into its series or its tracks
            setup = setup.pooling(() if labels is None else (1,))
        self._description = description
        self._labels = labels
        self._shape = setup.shape
        self._index = pool_index(setup) if labels is None else labels.index
        self._members = members_of(study, setup)
        self._sorter = Sorter(self._members, description)

    @property
    def enough(self) -> bool:
        """Whether enough members say something of H to make a population."""
        return bool(self._members.telling.sum() >= FEWEST_MEMBERS)

    @lazy
    def whole(self) -> Population:
        """The population of all the members, as one kind."""
        return Population(self._members, self._index, None, self._description, self._sorter)

    def population(self, by: object, states: object) -> Population:
        """Return the populations of some groups, or of all members, with some number of kinds."""
        asked = checked_states(states)
        groups = None if by is None else self._groups(by)
        count = self._sorter.count(asked) if self.enough else 1
        if groups is None and count == 1:
            return self.whole
        kind = Population if count == 1 else MixedPopulation
        return kind(self._members, self._index, groups, self._description, self._sorter, count)

    def _groups(self, by: object) -> pd.Series:
        if isinstance(by, str) and self._labels is not None:
            if (name := find_column(self._labels, [by])) is None:
                others = ", ".join(map(str, self._labels)) or "none"
                raise InputError(
                    f"by is {by!r}, but the columns that are constant within each track are: {others}."
                )
            by = self._labels[name]
        return group_labels(by, self._index, self._shape)
