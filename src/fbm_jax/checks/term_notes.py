"""What a result says when a term of the mean does not suit the record."""

import numpy as np

from fbm_jax.runtime.study import Study


def cycle_notes(study: Study, said: list[str]) -> list[str]:
    """Say so if a period is longer than some series, unless a note that was `said` has it already."""
    setup, read_report = study.setup, study.read_report
    panel, design, fitted = setup.panel, setup.design, np.flatnonzero(read_report.fitted)
    if not (design.terms.periods and len(fitted)):
        return []
    rows = (read_report.counts + read_report.gaps)[fitted]
    share_times = design.positions is None or len(design.positions) == 1
    for one in [int(fitted[rows.argmin()])] if share_times else fitted.tolist():
        if note := design.overlong_cycle(one, panel.series(one)):
            if any(note in earlier for earlier in said):
                return []
            if setup.rolling:
                return [f"{note} Each window is a record of its own."]
            differ = not share_times or np.ptp(rows) > 0
            return [f"{note} One such series is {panel.name(one)}." if differ else note]
    return []
