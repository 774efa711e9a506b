"""Any number of series of any lengths go through the lattice in blocks of one shape.

So one compiled program serves them all, and the memory that it needs does not depend on the data.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from fbm_jax.runtime.threads import in_order, useful_threads
from fbm_jax.segments import lattice
from fbm_jax.segments.lattice import Belief, Block, Chain, Posterior, Predictors
from fbm_jax.segments.steps import Steps

Tree = TypeVar("Tree")

SHORTEST_BLOCK, LONGEST_BLOCK = 32, 256  # steps
_BLOCKS = 16  # in one call
_CALLS = 4  # that a lane of long series has at least, so that little of its last call is padding
_LANES = 32  # side by side on an accelerator. A CPU takes one in each thread, which then stays in its cache.
_LEAST_CHANCE = 1e-9  # of a change. The likelihood's derivative in one that is impossible could overflow.
_NODES_BY, _STATES_BY = 64, 4  # padding to multiples of these leaves few shapes to compile


class Job(NamedTuple):
    """Series that share a prior, and go through the lattice end to end."""

    series: Sequence[Steps]
    predictors: Predictors
    chain: Chain

    @property
    def length(self) -> int:
        """The number of steps."""
        return sum(len(one.runs) for one in self.series)


def block_length(longest: int) -> int:
    """Return the number of steps in a block, given that of the longest series."""
    return min(max(1 << (longest - 1).bit_length(), SHORTEST_BLOCK), LONGEST_BLOCK)


def bins(lengths: Sequence[int], size: int) -> list[list[int]]:
    """Pack series into few blocks, and return the numbers of those in each. A longer one stays alone."""
    waiting = np.argsort(lengths, kind="stable").tolist()
    sizes = sorted(lengths)
    packed = []
    while waiting:
        packed.append([waiting.pop()])
        room = size - sizes.pop()
        while (fits := bisect_right(sizes, room)) > 0:
            packed[-1].append(waiting.pop(fits - 1))
            room -= sizes.pop(fits - 1)
    return packed


def posteriors(jobs: Iterable[Job], size: int, devices: Sequence[jax.Device]) -> Iterator[Posterior]:
    """Yield each job's posterior in turn, with a row for each step, and slopes that are summed over them."""
    on_cpu = devices[0].platform == "cpu"
    width = 1 if on_cpu else _LANES
    threads = useful_threads(_LANES) if on_cpu else len(devices)
    lanes = _lanes(jobs, size)
    while waiting := list(islice(lanes, width * threads * _CALLS)):
        groups = [waiting[i : i + width] for i in range(0, len(waiting), width)]

        def run(i: int, groups: list[list[Lane]] = groups) -> list[Posterior]:
            return run_abreast(groups[i], devices[i % len(devices)])

        for found in in_order(run, len(groups), min(threads, len(groups))):
            yield from found


class Lane:
    """Jobs that follow one another. Each starts at a new block."""

    def __init__(self, jobs: list[Job], size: int) -> None:
        self.jobs = jobs
        self._size = size
        self.order = len(jobs[0].predictors.variances) - 1
        counts = [-(-job.length // size) for job in jobs]
        self._starts = np.cumsum([0, *counts])
        self.calls = -(-int(self._starts[-1]) // _BLOCKS)
        self.has_long_jobs = max(counts) > 1
        # One more block stands for all the padding.
        total = self.order + size * (self._starts[-1] + 1)
        width = jobs[0].series[0].increments.shape[1]
        self._steps = Block(
            np.zeros((total, width), np.float32), np.full(total, -1, np.int32), np.zeros(total, bool)
        )
        for job, start in zip(jobs, self._starts.tolist(), strict=False):
            place = self.order + size * start
            for increments, runs in job.series:
                own = slice(place, place + len(runs))
                self._steps.steps[own], self._steps.runs[own], self._steps.firsts[place] = (
                    increments,
                    runs,
                    True,
                )
                place = own.stop

    def inputs(self, call: int, shape: tuple[int, int]) -> tuple[Block, Predictors, Chain]:
        """Return the blocks of one call, with priors that are padded to a shape (states, nodes)."""
        blocks = np.minimum(call * _BLOCKS + np.arange(_BLOCKS), self._starts[-1])
        places = blocks[:, None] * self._size + np.arange(self.order + self._size)
        owners = self._starts[:-1].searchsorted(blocks, side="right") - 1
        priors = {i: _padded(self.jobs[i], *shape) for i in set(owners.tolist())}
        return Block(*(field[places] for field in self._steps)), *_stacked(
            [priors[i] for i in owners.tolist()]
        )

    def by_job(self, blocks: Posterior) -> Iterator[Posterior]:
        """Yield each job's part of the posterior of all blocks, less the padding."""
        for job, start, stop in zip(self.jobs, self._starts[:-1], self._starts[1:], strict=True):
            states, nodes = job.chain.weights.shape
            log_density, changes, chances = (
                np.concatenate(one[start:stop])[: job.length] for one in blocks[:3]
            )
            weights, moves, initial = (
                one[start:stop, :states].sum(axis=0, dtype=float) for one in blocks.slopes
            )
            slopes = Chain(weights[:, :nodes], moves[:, :states], initial)
            unbroken = blocks.unbroken[start:stop, :nodes].sum(axis=0, dtype=float)
            yield Posterior(log_density, changes, chances[:, :states], unbroken, slopes)


def _lanes(jobs: Iterable[Job], size: int) -> Iterator[Lane]:
    """Yield lanes of jobs in their order. The series of a lane have equally many coordinates."""
    some: list[Job] = []
    blocks = 0
    for job in jobs:
        if some and job.series[0].increments.shape[1] != some[0].series[0].increments.shape[1]:
            yield Lane(some, size)
            some, blocks = [], 0
        some.append(job)
        blocks += -(-job.length // size)
        if blocks % _BLOCKS == 0 or blocks > _CALLS * _BLOCKS:
            yield Lane(some, size)
            some, blocks = [], 0
    if some:
        yield Lane(some, size)


def run_abreast(lanes: list[Lane], device: jax.Device) -> list[Posterior]:
    """Take some lanes forwards and then backwards, side by side."""
    states, nodes = np.max([job.chain.weights.shape for lane in lanes for job in lane.jobs], axis=0).tolist()
    states = 1 if states == 1 else -(-states // _STATES_BY) * _STATES_BY
    nodes = -(-nodes // _NODES_BY) * _NODES_BY
    calls = range(max(lane.calls for lane in lanes))

    def inputs(call: int) -> tuple[Block, Predictors, Chain]:
        return jax.device_put(_stacked([lane.inputs(call, (states, nodes)) for lane in lanes]), device)

    def beliefs(value: float, *axes: int) -> Belief:
        shapes = (len(lanes), *axes, lanes[0].order, states), (len(lanes), *axes, states, nodes)
        return jax.device_put(Belief(*(np.full(shape, value, np.float32) for shape in shapes)), device)

    # A block that starts with a series forgets its belief, and then any will do.
    before = [beliefs(1, _BLOCKS)] * len(calls)
    if any(lane.has_long_jobs for lane in lanes):
        belief = beliefs(1)
        for call in calls:
            belief, before[call] = jax.block_until_ready(lattice.forward(belief, *inputs(call)))
    later = beliefs(0)
    parts = []
    for call in reversed(calls):
        later, part = lattice.backward(later, before.pop(), *inputs(call))
        parts.append(jax.device_get(part))
    found: list[Posterior] = []
    for i, lane in enumerate(lanes):
        found += lane.by_job(
            jax.tree.map(lambda *fields, i=i: np.concatenate([one[i] for one in fields]), *parts[::-1])
        )
    return found


def _padded(job: Job, states: int, nodes: int) -> tuple[Predictors, Chain]:
    """Return a job's prior in float32, with further states and nodes that have no chance."""
    weights, changes, initial = job.chain
    own_states, own_nodes = weights.shape
    chain = Chain(*(np.zeros(shape, np.float32) for shape in ((states, nodes), (states, states), states)))
    rows = np.minimum(np.arange(states), own_states - 1)
    chain.weights[:, :own_nodes] = weights[rows]
    chain.changes[:, :own_states] = np.maximum(changes[rows], _LEAST_CHANCE)
    chain.initial[:own_states] = initial
    copies = np.minimum(np.arange(nodes), own_nodes - 1)
    return Predictors(*(field.astype(np.float32)[:, copies] for field in job.predictors)), chain


def _stacked(trees: list[Tree]) -> Tree:
    return jax.tree.map(lambda *fields: np.stack(fields), *trees)
