"""The population's law, and rules that integrate over it.

H follows a Beta law. With noise, the log of one step's standard deviation is `slope` × (H − ½) plus a
mixture of normal laws. The slope frees the model from the unit of time, which would otherwise decide
whether it is σ or a step that is independent of H.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, logsumexp

from fbm_jax.arrays import Floats
from fbm_jax.kernels.parameters import LOGIT_LIMIT

# Places in the vector of parameters. Without noise it has only the first two.
MEAN, DISPERSION, NOISE_VARIANCE, SLOPE, COMPONENTS = range(5)
"""The dispersion is H's variance over the most that its mean allows. The components follow one another."""

_RANGES = np.geomspace(1, 2000, 100)  # distances at which a tail is looked at, in units of the reach


class Component(NamedTuple):
    """One normal law of the mixture. The weights sum to 1 once they are normalised."""

    centre: float
    variance: float
    log_weight: float


def components(law: Floats) -> list[Component]:
    """Return the mixture, with its weights normalised."""
    table = law[COMPONENTS:].reshape(-1, len(Component._fields))
    total = logsumexp(table[:, -1])
    return [Component(centre, variance, log_weight - total) for centre, variance, log_weight in table]


def spread(mean: Floats | float, dispersion: Floats | float) -> Floats:
    """Return H's standard deviation."""
    return np.sqrt(dispersion * mean * (1 - mean))


class HurstRule(NamedTuple):
    """Values of H with their log weights, and the derivatives of those in the mean and the dispersion.

    `edges` is 1 at an end past which the law goes on, and otherwise 0.
    """

    hurst: Floats
    log_weights: Floats
    scores: Floats
    edges: Floats


def hurst_rule(law: Floats, information: float, reach: float) -> HurstRule:
    """Return the trapezoid rule in logit H, for likelihoods that have at most that curvature there.

    It stops where the density has fallen as a normal one does in `reach` standard deviations. What lies
    past the limits of H is put on them. The nodes lie on a lattice, so they seldom move with the law.
    """
    mean = law[MEAN]
    size = 1 / law[DISPERSION] - 1

    def fall(x: Floats) -> Floats:
        return -(mean * np.log(expit(x) / mean) + (1 - mean) * np.log(expit(-x) / (1 - mean)))

    trials = np.clip(
        logit(mean) + np.outer([-1, 1], _RANGES) * reach / math.sqrt(size / 4), -LOGIT_LIMIT, LOGIT_LIMIT
    )
    far = (size * fall(trials) > reach**2 / 2) | (abs(trials) == LOGIT_LIMIT)
    ends = trials[[0, 1], far.argmax(axis=1)]
    steepest = expit(np.clip(0, *ends))
    curvature = information + size * steepest * (1 - steepest) + 2
    count = math.ceil(2 ** (math.ceil(2 * math.log2(LOGIT_LIMIT * math.sqrt(curvature))) / 2))
    step = LOGIT_LIMIT / count
    places = np.arange(max(math.floor(ends[0] / step), -count), min(math.ceil(ends[1] / step), count) + 1)

    x = places * step
    hurst = expit(x)
    falls = fall(x)
    on_limit = abs(places) == count
    log_weights = -size * falls
    scores = np.stack([size * (x - logit(mean)), falls * (size + 1) ** 2], axis=1)
    for end in np.flatnonzero(on_limit):  # further out the weights are a geometric series
        distance = mean - hurst[end]
        decay = step * size * abs(distance)
        log_weights[end] -= math.log(-math.expm1(-decay))
        share = decay * math.exp(-decay) / -math.expm1(-decay)
        scores[end] += share * np.array([-1 / distance, (size + 1) ** 2 / size])
    log_weights -= logsumexp(log_weights)
    edges = np.zeros(len(x))
    edges[[0, -1]] = ~on_limit[[0, -1]]
    return HurstRule(hurst, log_weights, scores - np.exp(log_weights) @ scores, edges)


def normal_rule(information: float, reach: float) -> tuple[Floats, Floats]:
    """Return the nodes and the log weights of the trapezoid rule for a standard normal law."""
    count = math.ceil(reach * math.sqrt(1 + information))
    nodes = np.linspace(-reach, reach, 2 * count + 1)
    return nodes, -(nodes**2) / 2 - logsumexp(-(nodes**2) / 2)
