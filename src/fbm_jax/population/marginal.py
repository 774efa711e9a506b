"""Each member's likelihood, integrated over the whole law."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import logsumexp

from fbm_jax.arrays import Floats, Ints, pieces
from fbm_jax.numerics.quadrature import normalise
from fbm_jax.population.curves import Curves
from fbm_jax.population.law import SLOPE, HurstRule, components, hurst_rule
from fbm_jax.population.scales import Marginals, over_scales

_REACHES = (6.0, 12.0, 24.0, 48.0, 200.0)  # in standard deviations; only outlying members need the later ones
_SPILL = 1e-6  # the share of a posterior on a rule's outermost nodes that calls for the next
_INFORMATION = 0.15  # on logit H in one contrast, at its greatest
_VALUES_AT_ONCE = 2**21


def marginals(curves: Curves, law: Floats) -> tuple[Floats, Floats]:
    """Return each member's log-likelihood and its derivatives."""
    values, scores = np.empty(len(curves.contrasts)), np.empty((len(curves.contrasts), len(law)))
    for members, _, found in integrate(curves, law, lambda *needs: hurst_rule(law, *needs)):
        values[members], scores[members] = found.log_marginal, found.scores
    return values, scores


def integrate(
    curves: Curves, law: Floats, rule_for: Callable[[float, float], HurstRule]
) -> Iterator[tuple[Ints, HurstRule, Marginals]]:
    """Yield some members at a time, with their rule and integrals. A member's last integrals are its best.

    `rule_for` is given the curvature and the reach, as `hurst_rule` is. Longer members need finer rules.
    """
    classes = np.log2(curves.contrasts + 16).astype(int)
    for members in (np.flatnonzero(classes == one) for one in np.unique(classes)):
        for reach in _REACHES:
            rule = rule_for(_information(curves.contrasts[members].max(), law), reach)
            spilt = []
            for some in (members[piece] for piece in pieces(len(members), _VALUES_AT_ONCE / len(rule.hurst))):
                found = _integrals(curves.take(some), rule, law, reach)
                spilt.append(some[found.edge + found.posterior @ rule.edges > _SPILL])
                yield some, rule, found
            if not len(members := np.concatenate(spilt)):
                break


def _information(contrasts: int, law: Floats) -> float:
    """Bound a likelihood's curvature in logit H. A narrow law of the scale adds what the scale says of H."""
    if len(law) <= SLOPE:
        return _INFORMATION * contrasts
    narrowest = min(component.variance for component in components(law))
    return _INFORMATION * contrasts + (0.4 + abs(law[SLOPE]) / 4) ** 2 / (narrowest + 0.5 / max(contrasts, 1))


def _integrals(curves: Curves, rule: HurstRule, law: Floats, reach: float) -> Marginals:
    """Integrate over H by its rule, and with noise over every component of the scale's law."""
    if not curves.noisy:
        values, posterior = normalise(curves.along_hurst(rule.hurst)[..., 0].T / -2 + rule.log_weights)
        return Marginals(values, posterior, posterior @ rule.scores, edge=np.zeros(len(values)))
    mixture = components(law)
    parts = [over_scales(curves, rule, law, component, reach) for component in mixture]
    log_marginals, posteriors, scores, edges = (np.stack(field, axis=1) for field in zip(*parts, strict=True))
    log_weights = np.array([component.log_weight for component in mixture])
    values = logsumexp(log_marginals + log_weights, axis=1)
    shares = np.exp(log_marginals + log_weights - values[:, None])
    posterior = np.einsum("mc,mch->mh", shares, posteriors)
    scores *= shares[..., None]
    own = np.concatenate([scores[..., 2:], (shares - np.exp(log_weights))[..., None]], axis=2)
    whole = np.hstack([posterior @ rule.scores, scores[..., :2].sum(axis=1), own.reshape(len(own), -1)])
    return Marginals(values, posterior, whole, np.vecdot(shares, edges))
