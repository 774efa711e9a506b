"""Whether an extreme H means that the data were read as the wrong `kind`."""

from collections import Counter
from dataclasses import replace

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.checks.cycles import find_cycle, unfitted_cycle
from fbm_jax.checks.description import Description
from fbm_jax.checks.readings import MOST_VALUES, readings
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.parameters import HURST_RANGE
from fbm_jax.runtime.chunk import Member
from fbm_jax.runtime.study import Study
from fbm_jax.series.finding import Finding, Remedy

_LOOKED_AT = 3  # series of a batch
_FEWEST_VALUES = 10
# By how much log-likelihood the other reading must win: anywhere, and with an estimate near the edge.
_CLEAR_WIN, _WIN = 3.0, 1.0
_NEAR_EDGE = 0.05
_INTERVAL_DEPTH = 1.92  # how far the log-likelihood falls at the limits of a 95% interval
# By the kind that was given, what too low an H often means. The kind to try instead is "increments".
_IF_TOO_LOW = {
    "increments": "a stationary series has been differenced once too often: try {} on the original",
    "path": "a stationary series is read as a path: try {}",
    "prices": "a stationary series is read as prices: try {}, perhaps on its logarithm",
}


def wrong_kind(study: Study, about: Description, hurst: float) -> list[Finding]:
    """Suggest another kind, or a cycle, if most series point to one. `hurst` is their extreme median H."""
    setup, design = study.setup, study.setup.design
    members = study.spread_members(_LOOKED_AT)
    too_high = hurst > 0.5
    subject = f"The median H is {hurst:.3f}" if len(setup.pools) > 1 else f"H = {hurst:.3f}"
    if hurst in HURST_RANGE:
        found = f"{subject}, at the {'upper' if too_high else 'lower'} edge of its range."
    elif setup.model.is_plain and not design.terms.has_short_memory:  # noise or lags could explain it
        doubts = Counter(
            _doubt(_increments(member)[-MOST_VALUES:], hurst, setup.model.kernel) for member in members
        )
        if doubts[None] >= len(members) / 2 or not (doubt := doubts.most_common(1)[0][0]):
            return []
        found = f"{subject}, and {doubt}."
    else:
        return []
    first = members[0]
    x = _increments(first)
    nearer_to_white = x if too_high else (x - x.mean()).cumsum()
    if cycle := find_cycle(nearer_to_white, first.layout.spans, about.calendar):
        finding = unfitted_cycle(cycle, design.steps[first.series], design.terms)
        return [replace(finding, found=f"{found} {finding.found}", series=(int(first.series),))]
    return [Finding("wrong_kind", found, kind_remedies(about, too_high))]


def kind_remedies(about: Description, too_high: bool) -> tuple[Remedy, ...]:
    """Return the kind to try if H is too high or too low, and then lags or noise if the model has neither."""
    if not too_high:
        meaning = _IF_TOO_LOW[about.kind]
    elif about.kind == "increments":
        meaning = "a path is read as increments: try {}"
    else:
        model = "fBm" if about.process == "fbm" else "the model allows"
        meaning = f"the values are smoother than {model}, as running sums of a path are"
        meaning += ": try {} on their differences"
    remedies = [Remedy(f"That often means that {meaning}", "kind", "path" if too_high else "increments")]
    if too_high and about.terms.trend:
        remedies.append(
            Remedy("Leave out {} then, since a path's drift is its trend", "trend", leave_out=True)
        )
    if not (about.noise_on or about.terms.has_short_memory):
        if too_high and about.kind == "increments":
            remedies.append(Remedy("Strong short memory does it too ({})", "ar", "auto"))
        elif not too_high and about.kind != "increments":
            remedies.append(Remedy("Measurement noise does it too ({})", "noise"))
    return tuple(remedies)


def _increments(member: Member) -> Floats:
    return member.source.sample.increments[member.position]


def _doubt(x: Floats, hurst: float, kernel: Kernel) -> str | None:
    """Return what speaks against the reading of these increments, if anything does."""
    if len(x) < _FEWEST_VALUES or not np.ptp(np.diff(x[1:])):  # nothing is left of a straight line
        return None
    margin = _WIN if min(hurst, 1 - hurst) < _NEAR_EDGE else _CLEAR_WIN
    if hurst > 0.5:
        loglik = readings(x, kernel)
        return "the increments wander as a path does" if loglik.path > loglik.stationary + margin else None
    loglik = readings(np.append(0, x.cumsum()), kernel)
    if loglik.path < loglik.white + _INTERVAL_DEPTH and hurst < 2 * _NEAR_EDGE:
        limit = "white noise" if kernel.process.name == "fbm" else "all but stationary"
        return f"its interval reaches 0, where a path is {limit}"
    return "a stationary model fits the path better" if loglik.stationary > loglik.path + margin else None
