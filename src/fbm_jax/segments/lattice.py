"""The sum over all ways to cut a series into segments, in JAX.

Each segment draws a state, and then a node (H, scale) by that state's weights. Given its node it is a
stationary Gaussian series, independent of the others. Levinson's lattice gives the error of predicting each
step from the 0, 1, 2, … steps before it, so sums along its diagonals are the likelihoods of all stretches.

A step is predicted from at most `order` steps of its own segment. So a segment is either young, and is known
by its age, or old, and is known by its node. That makes a hidden Markov chain, whose cost is linear in time.
Only the forward pass is written here. Its derivatives are the posterior probabilities.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from fbm_jax.arrays import EitherArray, Floats

_LEAST_LOG = -50.0  # of a density beside the best at its time, so that float32 never loses all the mass


class Predictors(NamedTuple):
    """Levinson's reflection coefficients and prediction variances, of shape (order + 1, nodes)."""

    reflections: EitherArray
    variances: EitherArray

    @classmethod
    def of(cls, autocovariances: Floats) -> "Predictors":
        """Return them for a row of γ(0), …, γ(order) at each node."""
        gamma = autocovariances.T
        weights = gamma[:0]
        reflections = np.zeros_like(gamma)
        variances = gamma.copy()
        for order in range(1, len(gamma)):
            new = (gamma[order] - (weights * gamma[order - 1 : 0 : -1]).sum(axis=0)) / variances[order - 1]
            weights = np.vstack([weights - new * weights[::-1], new])
            reflections[order] = new
            variances[order] = variances[order - 1] * (1 - new**2)
        return cls(reflections, variances)


class Chain(NamedTuple):
    """The prior of a segmentation.

    Attributes:
        weights: The chance of each node in each state, of shape (states, nodes). None may be 0.
        changes: The chance that, before a step, a segment of one state gives way to one of another.
        initial: The chance of each state at a series' first step.
    """

    weights: EitherArray
    changes: EitherArray
    initial: EitherArray


class Block(NamedTuple):
    """Some consecutive steps, after `order` earlier ones that are only looked back on.

    Attributes:
        steps: Of shape (time, coordinates).
        runs: How many steps were observed in a row just before each. It is −1 for a missing one.
        firsts: Whether a new series starts at each.
    """

    steps: EitherArray
    runs: EitherArray
    firsts: EitherArray


class Belief(NamedTuple):
    """The chances so far of `young` segments by (age, state), and of `old` ones by (state, node)."""

    young: EitherArray
    old: EitherArray


class Stretches(NamedTuple):
    """The likelihoods of the stretches that end at each step of a block, and at the one before it.

    Attributes:
        relative: Each one's likelihood beside its best node's, of shape (length − 1, time, nodes).
        peaks: The log-likelihood at that best node.
        mature: The log-density of each step given the `order` before it, of shape (time, nodes).
    """

    relative: EitherArray
    peaks: EitherArray
    mature: EitherArray


class Posterior(NamedTuple):
    """What the backward pass gives for a block.

    Attributes:
        log_density: Of each step, given all those before it.
        changes: The probability that a segment starts at each step.
        states: The probability of each state at each step.
        unbroken: The log-likelihood at each node, if no series has any change.
        slopes: The log-likelihood's derivatives in the chain, as far as this block adds to them.
    """

    log_density: EitherArray
    changes: EitherArray
    states: EitherArray
    unbroken: EitherArray
    slopes: Chain


class _Rung(NamedTuple):
    """The lattice at one order, with arrays of shape (time, nodes).

    Attributes:
        ahead: For each coordinate, the error of predicting a step from so many before it.
        behind: The error of predicting, from the same steps, the one before them.
        last: The log-density of a step, given those before it.
        total: The log-likelihood of them all.
    """

    ahead: list[jax.Array]
    behind: list[jax.Array]
    last: jax.Array
    total: jax.Array


_Filter: TypeAlias = Callable[[Chain, Belief, tuple[jax.Array, jax.Array]], tuple[Belief, jax.Array]]


def stretches(block: Block, predictors: Predictors) -> Stretches:
    """Run the lattice over a block. After a gap the predictor starts afresh, but the segment goes on."""
    order = len(predictors.variances) - 1
    width = block.steps.shape[1]
    runs = block.runs[:, None]

    def log_density(errors: list[jax.Array], variance: jax.Array) -> jax.Array:
        squares = sum(error**2 for error in errors)
        return squares * (-0.5 / variance) - width / 2 * jnp.log(2 * math.pi * variance)

    def raise_order(
        rung: _Rung, row: tuple[jax.Array, EitherArray, EitherArray]
    ) -> tuple[_Rung, tuple[jax.Array, jax.Array]]:
        number, reflection, variance = row
        pairs = list(zip(rung.ahead, map(_delayed, rung.behind), strict=True))
        ahead = [forward - reflection * backward for forward, backward in pairs]
        behind = [backward - reflection * forward for forward, backward in pairs]
        last = jnp.where(number <= runs, log_density(ahead, variance), rung.last)
        finished = rung.total[order - 1 :]
        peak = finished.max(axis=1)
        relative = jnp.exp(jnp.maximum(finished - peak[:, None], _LEAST_LOG))
        return _Rung(ahead, behind, last, _delayed(rung.total) + last), (relative, peak)

    errors = [steps[:, None] + jnp.zeros_like(predictors.variances[0]) for steps in block.steps.T]
    alone = jnp.where(runs >= 0, log_density(errors, predictors.variances[0]), 0)
    rows = jnp.arange(1, order + 1), predictors.reflections[1:], predictors.variances[1:]
    top, shorter = jax.lax.scan(raise_order, _Rung(errors, errors, alone, alone), rows)
    return Stretches(shorter[0], shorter[1], top.last[order:])


def _delayed(values: jax.Array) -> jax.Array:
    """Return each time's value of the time before. The first is never used."""
    return jax.lax.pad(values, jnp.zeros((), values.dtype), [(1, -1, 0), (0, 0, 0)])


def _filter(
    found: Stretches, firsts: jax.Array, chain: Chain, belief: Belief, tilts: tuple[jax.Array, jax.Array]
) -> tuple[Belief, jax.Array]:
    """Return the belief after a block, and each step's log-density given the past.

    The `tilts` are factors of 1 on a change at each step, and on each state at each step. The
    log-likelihood's derivatives in them are the posterior probabilities of those.
    """
    mixed = jnp.einsum("atn,kn->tak", found.relative, chain.weights, precision="highest")
    logs = jnp.log(mixed) + found.peaks.T[..., None]
    log_young = logs[1:] - jnp.pad(logs[:-1, :-1], ((0, 0), (1, 0), (0, 0)))
    best = jax.lax.stop_gradient(jnp.maximum(log_young.max(axis=(1, 2)), found.mature.max(axis=1)))
    young_densities = jnp.exp(jnp.maximum(log_young - best[:, None, None], _LEAST_LOG))
    old_densities = jnp.exp(jnp.maximum(found.mature - best[:, None], _LEAST_LOG))
    staying = 1 - chain.changes.sum(axis=1)

    def step(belief: Belief, now: tuple[jax.Array, ...]) -> tuple[Belief, jax.Array]:
        young_density, old_density, head, mixed_head, is_first, change_tilt, state_tilt = now
        states = belief.young.sum(axis=0) + belief.old.sum(axis=1)
        log_total = jnp.log(states.sum())
        share = jnp.exp(-log_total)  # a division's derivative would square the total, which may underflow
        changed = ((states * share)[:, None] * chain.changes).sum(axis=0) * change_tilt
        born = jnp.where(is_first, chain.initial, changed) * state_tilt
        kept = jnp.where(is_first, 0, staying * share) * state_tilt
        young = jnp.concatenate([born[None], belief.young[:-1] * kept])
        grown = (belief.young[-1] / mixed_head)[:, None] * chain.weights * head
        return Belief(young * young_density, (belief.old + grown) * kept[:, None] * old_density), log_total

    inputs = young_densities, old_densities, found.relative[-1, :-1], mixed[:-1, -1], firsts, *tilts
    after, log_totals = jax.lax.scan(step, belief, inputs)
    last = jnp.log(after.young.sum() + after.old.sum())
    return Belief(*(part * jnp.exp(-last) for part in after)), jnp.append(log_totals[1:], last) + best


def _prepared(found: Stretches, block: Block, chain: Chain) -> tuple[_Filter, tuple[jax.Array, jax.Array]]:
    """Return a block's `_filter` as a function of the chain, the belief and the tilts, and tilts of 1."""
    firsts = block.firsts[-len(found.mature) :]
    ones = jnp.ones((len(firsts), len(chain.initial)), block.steps.dtype)
    return partial(_filter, found, firsts), (ones[:, 0], ones)


@jax.jit
@jax.vmap
def forward(belief: Belief, blocks: Block, predictors: Predictors, chains: Chain) -> tuple[Belief, Belief]:
    """Return the belief after consecutive blocks, and that before each.

    Every array has a first axis of independent lanes. All but the belief then have one of blocks.
    """

    def advance(before: Belief, inputs: tuple[Block, Predictors, Chain]) -> tuple[Belief, Belief]:
        block, predictors, chain = inputs
        run, tilts = _prepared(stretches(block, predictors), block, chain)
        return run(chain, before, tilts)[0], before

    return jax.lax.scan(advance, belief, (blocks, predictors, chains))


@jax.jit
@jax.vmap
def backward(
    later: Belief, beliefs: Belief, blocks: Block, predictors: Predictors, chains: Chain
) -> tuple[Belief, Posterior]:
    """Return the posterior of consecutive blocks, given the belief before each. The axes are as in `forward`.

    `later` has the derivatives of all later steps' log-likelihood in the last belief, and is 0 at the end.
    The first result is that for the blocks before these.
    """

    def retreat(later: Belief, inputs: tuple[Belief, Block, Predictors, Chain]) -> tuple[Belief, Posterior]:
        belief, block, predictors, chain = inputs
        found = stretches(block, predictors)
        run, tilts = _prepared(found, block, chain)
        (_, log_density), pull_back = jax.vjp(run, chain, belief, tilts)
        slopes, earlier, (changes, states) = pull_back((later, jnp.ones_like(log_density)))
        return earlier, Posterior(log_density, changes, states, found.mature.sum(axis=0), slopes)

    return jax.lax.scan(retreat, later, (beliefs, blocks, predictors, chains), reverse=True)
