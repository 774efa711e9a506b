"""What a result says when a term of the mean does not suit the record."""

import numpy as np

from fbm_jax.batch.setup import Setup


def cycle_notes(setup: Setup, said: list[str]) -> list[str]:
    """Say so if a period is longer than any series, unless a note that was `said` has it already."""
    panel, design = setup.panel, setup.design
    if not design.terms.periods:
        return []
    series = np.flatnonzero(~panel.empty)
    if design.positions is None or len(design.positions) == 1:  # then only their lengths differ
        series = series[np.unique(panel.lengths[series], return_index=True)[1]]
    for one in series.tolist():
        if note := design.overlong_cycle(one, panel.lengths[one]):
            if any(note in earlier for earlier in said):
                return []
            if setup.rolling:
                return [f"{note} Each window is a record of its own."]
            return [f"{note} One such series is {panel.name(one)}." if len(series) > 1 else note]
    return []
