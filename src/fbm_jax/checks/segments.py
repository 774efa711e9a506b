"""What needs a look in a segmentation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.checks.description import Description
from fbm_jax.series.finding import Finding, Remedy

if TYPE_CHECKING:
    from fbm_jax.segments.search import Segments

_BRIEF = 3  # steps
_MOST_BRIEF = 0.3  # the share of segments between two changes that may be so brief


def doubts_of_segments(found: Sequence[Segments], members: int, about: Description) -> list[Finding]:
    """Say if some of so many `members` have no segments, or if outliers seem to pass for changes."""
    findings = []
    if len(found) < members:
        text = f"{members - len(found):,} of {members:,} {about.members} had no fit, and so have no segments."
        findings.append(Finding("unsegmented", text))
    inner = np.concatenate([np.diff(one.starts[1:]) for one in found])
    if (brief := int((inner <= _BRIEF).sum())) > _MOST_BRIEF * len(inner):
        text = (
            f"{brief:,} of the segments last at most {_BRIEF} steps. Outliers, jumps and heavy tails do that."
        )
        remedy = Remedy("If they are errors, fit with {}", "outliers", "drop")
        findings.append(Finding("brief_segments", text, (remedy,)))
    return findings
