"""Many one-dimensional densities at once, each on equally spaced nodes, for NumPy and JAX alike.

The trapezoid rule converges geometrically for a density that fades towards both ends of its window, or that
is even about an end. Two changes of variable keep it so with few nodes. One spreads them out in long tails.
The other crowds them towards a limit that cuts the density off, which makes the integrand fade there too.

Each density is called a line.
"""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import EitherArray, Floats, Ints, namespace
from fbm_jax.numerics.iteration import LineFunction, iterate

_MAX_MOVES = 24
_GROWTH = 0.8  # in widths, of an end that the density reaches
_FEWEST_INSIDE = 3  # probes; with fewer, a window is looked at again
_CORE = 2.5  # standard deviations from the centre, past which the nodes spread out
_CROWDING = 5  # a higher power crowds the nodes into a thinner layer
_BLUR_MARGIN = 1.3  # in the far tails the steps are longer than is typical, so the blur aims this much higher
_BUMP_VARIANCE = 0.33  # in squared spacings; bumps this wide sum to a density with ripples of 0.3%


class Limits(NamedTuple):
    """The range of each line's variable, and whether its density is even about the `floor`."""

    floor: EitherArray
    ceiling: EitherArray
    even: bool = False


class Window(NamedTuple):
    """Where each line's density lies, with rough values of its centre, its width and its log integral."""

    lower: EitherArray
    upper: EitherArray
    centre: EitherArray
    sd: EitherArray
    log_mass: EitherArray


def find_window(
    log_density: LineFunction,
    centre: EitherArray,
    radius: EitherArray,
    limits: Limits,
    drop: float,
    probes: int,
) -> Window:
    """Grow and shrink a first guess until it ends where the log-density is `drop` below its highest."""
    xp = namespace(centre)
    shares = np.linspace(0, 1, probes, dtype=centre.dtype)
    reach = (2 * drop) ** 0.5

    def move(lines: Ints, _: EitherArray, old: Window) -> tuple[Window, EitherArray]:
        floor, ceiling = limits.floor[lines], limits.ceiling[lines]
        width = old.upper - old.lower
        values = log_density(lines, old.lower[:, None] + width[:, None] * shares)
        highest = values.max(axis=1)
        falls = highest[:, None] - values
        z = xp.sqrt(2 * falls)  # nearly straight on either side of a peak
        first, last = _crossing(z, reach), 1 - _crossing(z[:, ::-1], reach)
        open_below, open_above = z[:, 0] < reach, z[:, -1] < reach
        lower = xp.maximum(old.lower + width * xp.where(open_below, -_GROWTH, first), floor)
        upper = xp.minimum(old.lower + width * xp.where(open_above, 1 + _GROWTH, last), ceiling)

        weights = xp.exp(-falls)
        total = weights.sum(axis=1)
        spacing = width / (probes - 1)
        new = Window(
            lower=lower,
            upper=upper,
            centre=old.lower + width * (weights * shares).sum(axis=1) / total,
            sd=spacing * total / (2 * np.pi) ** 0.5,
            log_mass=highest + xp.log(spacing * total),
        )
        grew = (lower < old.lower) | (upper > old.upper)
        return new, grew | ((z < reach).sum(axis=1) < _FEWEST_INSIDE)

    centre = xp.minimum(xp.maximum(centre, limits.floor), limits.ceiling)
    lower, upper = xp.maximum(centre - radius, limits.floor), xp.minimum(centre + radius, limits.ceiling)
    return iterate(move, Window(lower, upper, centre, upper - lower, xp.zeros_like(centre)), _MAX_MOVES)


def _crossing(z: EitherArray, reach: float) -> EitherArray:
    """Return the share of the way along each row at which z first falls below `reach`."""
    xp = namespace(z)
    lines = np.arange(len(z))
    inside = xp.maximum((z < reach).argmax(axis=1), 1)
    before, after = z[lines, inside - 1], z[lines, inside]
    rise = xp.maximum(before - after, 1e-30)
    back = xp.minimum(xp.maximum((reach - after) / rise, 0), 1)
    # A steep rise may be a cliff anywhere in the interval, so the window then takes more of it.
    back = back + (1 - back) * xp.minimum(rise / reach, 1) ** 2
    return (inside - back) / (z.shape[1] - 1)


def nodes_in(window: Window, limits: Limits, count: int) -> tuple[EitherArray, EitherArray]:
    """Return so many nodes for each line, and the length that each stands for.

    The first is the window's lower end, so every second node makes such a rule too. The upper end has no
    weight to speak of and is left out, and so the node before it counts as the end.
    """
    xp = namespace(window.lower)
    lower, upper, centre, sd, _ = (field[:, None] for field in window)
    core = _CORE * sd
    crowds_below, crowds_above = lower <= limits.floor[:, None], upper >= limits.ceiling[:, None]
    if limits.even:  # the floor is a mirror, so it needs no crowding, and the nodes spread out from it
        core = core + crowds_below * (centre - lower)
        centre = xp.where(crowds_below, lower, centre)
        crowds_below = xp.zeros_like(crowds_below)

    # The nodes' spacing is 1, less what each crowding end slows it by. Their places are its integral.
    shares = np.arange(count, dtype=lower.dtype) / count
    (slowed_below, lost_below), (slowed_above, kept_above) = _crowding(shares), _crowding(1 - shares)
    lost = 2 / (_CROWDING + 2)
    slopes = 1 - crowds_below * slowed_below - crowds_above * slowed_above
    places = shares - crowds_below * lost_below - crowds_above * (lost - kept_above)

    # The nodes are the centre plus core × sinh(t), with t running through those places.
    first, last = xp.arcsinh((lower - centre) / core), xp.arcsinh((upper - centre) / core)
    stretch = (last - first) / (1 - crowds_below * lost - crowds_above * lost)
    growth = xp.exp(first + stretch * places)
    nodes = xp.maximum(centre + core / 2 * (growth - 1 / growth), lower)
    return nodes, core * stretch / (2 * count) * slopes * (growth + 1 / growth) * _halved_ends(count)


def _crowding(u: Floats) -> tuple[Floats, Floats]:
    """Return a function that falls from 1 at u = 0, where it is flat, to 0 at u = 1, and its integral."""
    k, rest = _CROWDING, 1 - u
    return rest**k * (1 + k * u), 2 / (k + 2) - rest ** (k + 1) + k / (k + 2) * rest ** (k + 2)


def as_bumps(
    weights: EitherArray, values: EitherArray, own_variance: EitherArray, odd: bool = False
) -> tuple[EitherArray, EitherArray, EitherArray]:
    """Return the law of a function of the variable, as the weights, means and variances of normal bumps.

    The function's `values` at the nodes, on the last axis, would give it a lumpy law, whose quantiles are out
    by up to half a spacing. So each node is blurred, and the weights are sharpened to undo that up to the
    fourth power of the spacing. An error that is added to the function blurs it too, so with enough
    `own_variance` neither is needed. The function is even about the first node, unless it is `odd`.
    """
    xp = namespace(values)
    behind, ahead = _neighbours(values)
    if odd:
        behind = xp.concatenate([2 * values[..., :1] - ahead[..., :1], behind[..., 1:]], axis=-1)
    squared_steps = (ahead - behind) ** 2 / 4
    precision = np.finfo(values.dtype)
    roots = xp.sqrt(weights) + precision.tiny  # these stress the tails, where quantiles are sought
    typical = xp.vecdot(roots, squared_steps) / roots.sum(axis=-1)
    typical = typical[..., None] + precision.eps**2
    blur = xp.minimum(xp.maximum(_BLUR_MARGIN * _BUMP_VARIANCE - own_variance / typical, 0), _BUMP_VARIANCE)
    return (
        weights - blur / 2 * _weight_bends(weights),
        values + blur / 2 * (behind + ahead - 2 * values),
        blur * squared_steps,
    )


def between_nodes(weights: Floats, probabilities: Floats) -> tuple[Ints, Floats]:
    """Return the node before each quantile, and its share of the way to the next. This needs NumPy's arrays.

    The nodes run along the weights' last axis, and the probabilities broadcast with the other axes.
    """
    density = (
        weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300) / _halved_ends(weights.shape[-1])
    )
    behind, ahead = _neighbours(density)
    cumulative = density.cumsum(axis=-1) - (density + density[..., :1]) / 2 - (ahead - behind) / 24
    below = (cumulative[..., 1:-1] <= probabilities[:, None]).sum(axis=-1)

    def at(values: Floats, nodes: Ints) -> Floats:
        return np.take_along_axis(values, nodes[..., None], axis=-1)[..., 0]

    # Between two nodes the density is taken to be straight.
    start = at(cumulative, below)
    part = np.clip((probabilities - start) / np.maximum(at(cumulative, below + 1) - start, 1e-15), 0, 1)
    first, second = at(density, below), at(density, below + 1)
    there = np.sqrt((1 - part) * first**2 + part * second**2)
    return below, part * (first + second) / np.maximum(first + there, 1e-300)


def roughness(weights: EitherArray) -> EitherArray:
    """Return about (spacing / sd)², for the nodes' spacing and the density's standard deviation."""
    return abs(_weight_bends(weights)).sum(axis=-1)


def _neighbours(values: EitherArray) -> tuple[EitherArray, EitherArray]:
    """Return the values one node behind and one ahead. Each end is a mirror."""
    padded = namespace(values).concatenate([values[..., 1:2], values, values[..., -2:-1]], axis=-1)
    return padded[..., :-2], padded[..., 2:]


def _bends(values: EitherArray) -> EitherArray:
    behind, ahead = _neighbours(values)
    return behind + ahead - 2 * values


def _weight_bends(weights: EitherArray) -> EitherArray:
    """Return the second differences of the density, as weights. They sum to zero."""
    halved = _halved_ends(weights.shape[-1])
    return _bends(weights / halved) * halved


def _halved_ends(count: int) -> Floats:
    return np.array([0.5, *[1] * (count - 2), 0.5], dtype=np.float32)  # which leaves any type as it is
