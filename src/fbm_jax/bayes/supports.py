"""Where a prior's density is positive.

`log_prob` does not say: under `jit` it validates nothing, and returns a number anywhere. Nor does
`support` always, since a transformed distribution reports its last transform's whole range.
"""

import numpy as np
from numpyro import distributions as dist
from numpyro.distributions import constraints
from numpyro.distributions.transforms import ComposeTransform, Transform

from fbm_jax.errors import InputError

_REAL_LINE = (-np.inf, np.inf)
_PROBES = np.array([-np.inf, -100, -3, -1, -0.1, 0, 0.1, 1, 3, 100, np.inf])


def limits(label: str, distribution: dist.Distribution) -> tuple[float, float]:
    """Return the ends of a distribution's support, or refuse one whose support is no known interval."""
    if isinstance(distribution, dist.MixtureGeneral):
        found = {limits(label, component) for component in distribution.component_distributions}
        if len(found) > 1:
            raise _refusal(label, "mixes distributions with different supports")
        (lower, upper), (least, most) = found.pop(), _ends(label, distribution.support)
        return max(lower, least), min(upper, most)
    if isinstance(distribution, dist.MixtureSameFamily):
        return limits(label, distribution.component_distribution)
    if isinstance(distribution, dist.ExpandedDistribution):
        return limits(label, distribution.base_dist)
    if (
        isinstance(distribution, dist.FoldedDistribution)
        and limits(label, distribution.base_dist) != _REAL_LINE
    ):
        raise _refusal(label, "folds a bounded distribution")
    if type(distribution).support is dist.TransformedDistribution.support:
        return _through(label, distribution.transforms, limits(label, distribution.base_dist))
    return _ends(label, distribution.support)


def _through(label: str, transforms: list[Transform], ends: tuple[float, float]) -> tuple[float, float]:
    """Return the image of an interval under monotone transforms."""
    for transform in transforms:
        if isinstance(transform, ComposeTransform):
            ends = _through(label, transform.parts, ends)
            continue
        least, most = _ends(label, transform.domain)
        with np.errstate(all="ignore"):
            image = np.array([np.ravel(transform(x)) for x in np.clip(_PROBES, *ends)])
        monotone = (image[1:] >= image[:-1]).all() or (image[1:] <= image[:-1]).all()
        if not monotone or ends[0] < least or ends[1] > most:
            raise _refusal(label, f"applies {type(transform).__name__} where that is not one-to-one")
        lower, upper = sorted((_shared(label, image[0]), _shared(label, image[-1])))
        ends = lower, upper
    return ends


def _ends(label: str, constraint: constraints.Constraint) -> tuple[float, float]:
    while isinstance(constraint, constraints.independent):
        constraint = constraint.base_constraint
    bounded = hasattr(constraint, "lower_bound") or hasattr(constraint, "upper_bound")
    if not bounded and type(constraint) is not type(constraints.real):
        raise _refusal(label, f"has the support {constraint}, which is not an interval")
    lower, upper = getattr(constraint, "lower_bound", -np.inf), getattr(constraint, "upper_bound", np.inf)
    return _shared(label, lower), _shared(label, upper)


def _shared(label: str, bounds: object) -> float:
    """Return the one bound of all the components of a mixture."""
    distinct = np.unique(np.asarray(bounds, dtype=float))
    if len(distinct) > 1:
        raise _refusal(label, "mixes distributions with different supports")
    return float(distinct[0])


def _refusal(label: str, reason: str) -> InputError:
    return InputError(
        f"{label} {reason}, so its bounds could not be honoured. Use a distribution whose support is one "
        "interval, such as Uniform or TruncatedNormal."
    )
