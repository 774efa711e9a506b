"""Tracks that move further in some directions than in others."""

import numpy as np

from fbm_jax.arrays import Ints
from fbm_jax.checks.phrases import stated_p
from fbm_jax.population.anisotropy import stretch_tests
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.finding import Finding, Remedy

_TESTED = 500  # tracks
_SHOWS_A_SHAPE = 100  # steps
_LEVEL = 1e-4
_HARMLESS_COMMON, _HARMLESS_OWN = 1.15, 1.3  # ratios of the axes that go unremarked


def rough_shapes(counts: Ints) -> list[Finding]:
    """Say so if tracks with these `counts` of steps are too short to show shapes of their own."""
    if (typical := np.median(counts[counts > 0])) >= _SHOWS_A_SHAPE:
        return []
    found = (
        f"The tracks have directions of their own, which {typical:.0f} steps show only roughly. The "
        "diffusion is then too low, and a population may find a spread in alpha that is not there."
    )
    return [Finding("rough_shapes", found)]


def stretched_tracks(setup: Setup) -> list[Finding]:
    """Say so if the tracks prefer one direction, or each one of its own."""
    count, width = setup.panel.shape
    if width < 2:
        return []
    common, own = stretch_tests([setup.panel.track(i) for i in range(0, count, -(-count // _TESTED))])
    if common.pvalue < _LEVEL and common.ratio > _HARMLESS_COMMON:
        test, where = common, "one direction"
    elif own.pvalue < _LEVEL and own.ratio > _HARMLESS_OWN:
        test, where = own, "a direction of each track's own"
    else:
        return []
    found = (
        f"The motion is stretched about {np.round(test.ratio, 1):g} to 1 along {where} "
        f"({stated_p(test.pvalue)}). The intervals are then too narrow, and tracks seem to differ in alpha "
        "when they do not."
    )
    return [
        Finding("anisotropic", found, (Remedy("Check the coordinates' units, or use {}", "anisotropic"),))
    ]
