"""A fitted batch as the members of a population."""

import pandas as pd

from fbm_jax.caching import lazy
from fbm_jax.checks.description import Description
from fbm_jax.errors import InputError
from fbm_jax.io.columns import find_column
from fbm_jax.population.members import FEWEST_MEMBERS, members_of
from fbm_jax.results.labels import group_labels, pool_index
from fbm_jax.results.population import Population
from fbm_jax.runtime.study import Study


class Membership:
    """Holds the members' likelihoods, which every grouping shares. Tracks come with their `labels`."""

    def __init__(self, study: Study, description: Description, labels: pd.DataFrame | None = None) -> None:
        setup = study.setup
        if "hurst" not in setup.estimated:
            raise InputError("A population is a distribution of H, but H was fixed. Fit without hurst.")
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

    @property
    def enough(self) -> bool:
        """Whether enough members say something of H to make a population."""
        return bool(self._members.telling.sum() >= FEWEST_MEMBERS)

    @lazy
    def whole(self) -> Population:
        """The population of all the members."""
        return Population(self._members, self._index, None, self._description)

    def grouped(self, by: object) -> Population:
        """Return the populations of some groups."""
        if isinstance(by, str) and self._labels is not None:
            if (name := find_column(self._labels, [by])) is None:
                others = ", ".join(map(str, self._labels)) or "none"
                raise InputError(
                    f"by is {by!r}, but the columns that are constant within each track are: {others}."
                )
            by = self._labels[name]
        return Population(
            self._members, self._index, group_labels(by, self._index, self._shape), self._description
        )
