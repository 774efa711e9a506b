"""What a result says when H's estimate suggests that the data were read in the wrong way."""

from collections import Counter

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.checks.faults import cycle
from fbm_jax.checks.readings import MOST_VALUES, readings
from fbm_jax.likelihood.axes import HURST_RANGE
from fbm_jax.report.phrases import cycle_advice, kind_advice
from fbm_jax.runtime.chunk import Member
from fbm_jax.runtime.study import Study

# A stationary series read as a path lands below the first, and a path read as increments above the second.
_SUSPICIOUS = (0.2, 0.8)
_SUSPICIOUS_BATCH = (0.08, 0.95)  # a look at a batch must cost next to nothing, so it is taken less often
_LOOKED_AT = 3  # series of a batch
_FEWEST_VALUES = 10
# By how much log-likelihood the other reading must win: anywhere, and with an estimate near the edge.
_CLEAR_WIN, _WIN = 3.0, 1.0
_NEAR_EDGE = 0.05
_INTERVAL_DEPTH = 1.92


def kind_notes(study: Study, hurst: Floats) -> list[str]:
    """Suggest another kind, or a cycle, if most fits point to one."""
    setup, fitted = study.setup, hurst[np.isfinite(hurst)]
    if not len(fitted):
        return []
    typical = float(np.sort(fitted)[len(fitted) // 2])
    low, high = _SUSPICIOUS_BATCH if len(hurst) > 1 else _SUSPICIOUS
    if low < typical < high:
        return []
    members, upper = study.spread_members(_LOOKED_AT), typical > 0.5
    subject = f"The median H is {typical:.3f}" if len(hurst) > 1 else f"H = {typical:.3f}"
    if typical in HURST_RANGE:
        reason = f"{subject}, at the {'upper' if upper else 'lower'} edge of its range."
    elif setup.model.is_plain and not setup.design.terms.lags:  # else those explain it, or may
        reasons = Counter(_doubt(_increments(member), typical) for member in members)
        doubt = reasons.most_common(1)[0][0]
        if not doubt or reasons[""] >= len(members) / 2:
            return []
        reason = f"{subject}, and {doubt}."
    else:
        return []
    first = members[0]
    x = first.source.sample.increments[first.position]
    if found := cycle(x if upper else (x - x.mean()).cumsum(), first.layout.spans):  # the nearer to white
        step = setup.design.steps[first.series]
        return [f"{reason} {cycle_advice(found, step, setup.design.terms)}"]
    noisy = "ratio" in setup.model.varying
    return [f"{reason} {kind_advice(setup.design.kind, upper, setup.design.terms, noisy)}"]


def _increments(member: Member) -> Floats:
    return member.source.sample.increments[member.position, -MOST_VALUES:]


def _doubt(x: Floats, hurst: float) -> str:
    """Return what speaks against the reading of these increments, if anything does."""
    if len(x) < _FEWEST_VALUES or not np.ptp(x[1:]):
        return ""
    margin = _WIN if min(hurst, 1 - hurst) < _NEAR_EDGE else _CLEAR_WIN
    if hurst > 0.5:
        found = readings(x)
        return "the increments wander as a path does" if found.path > found.stationary + margin else ""
    found = readings(np.append(0, x.cumsum()))
    if found.path < found.white + _INTERVAL_DEPTH and hurst < 2 * _NEAR_EDGE:
        return "its interval reaches 0, where a path is white noise"
    return "a stationary model fits the path better" if found.stationary > found.path + margin else ""
