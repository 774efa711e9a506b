"""Learning states from series that switch between them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np
from scipy.special import softmax

from fbm_jax.arrays import Floats
from fbm_jax.caching import lazy
from fbm_jax.population.ascent import Fitted
from fbm_jax.segments.lanes import LONGEST_BLOCK, Job, bins, block_length, posteriors
from fbm_jax.segments.lattice import Chain, Posterior
from fbm_jax.segments.priors import ORDER, Measurement, Prior
from fbm_jax.segments.steps import Steps
from fbm_jax.states import laws
from fbm_jax.states.kinds import KindSearch
from fbm_jax.states.mixture import MOST_CHOSEN, NOISE_VARIANCE, Learned, Mixture
from fbm_jax.states.nodes import Nodes

_SAMPLE = 2**15  # steps, on which the maximum is sought
_ENOUGH = 2**20  # steps, on which that is corrected
_FINE_CELLS, _MOST_FINE = np.array([0.05, 0.125]), (33, 96)
_COARSENINGS, _AFFORDABLE = (0.6, 0.8, 1.0, 1.2, 1.4), 250  # factors on those cells, and a number of nodes
_COARSE_CELLS, _MOST_COARSE = (0.12, 0.2), (8, 24)
_COARSE_ORDER = 8
_DRIFT_VARIANCES = (0.0, 1e-4, 1e-3, 1e-2, 0.1, 1.0)  # of which the likeliest is taken; a typical step is 1
_WITHIN_REACH = 200.0  # in log-likelihood: how far a trial may stop short of its maximum
_NUDGE = 0.004  # of the noise's variance
_FIRST_ODDS = -3.5  # of a change at a step, from which the search starts


@dataclass(frozen=True)
class Switching(Mixture):
    """The likelihood of series of at most a block's length.

    The log-odds are those of starting in each later state against the first. Then come, for each state, those
    of a change to each other state against none.

    Attributes:
        blocks: The series, packed into blocks. Those are the independent units.
        measurement: How they are measured. The noise is the law's.
        points: The nodes that are summed over.
        order: The most steps that one is predicted from.
        devices: Where the lattice runs.
    """

    blocks: Sequence[Sequence[Steps]]
    measurement: Measurement
    nodes: Nodes
    points: Floats
    order: int
    count: int
    noise_limits: tuple[float, float]
    devices: Sequence[jax.Device]
    tolerance: float = 1.0

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"devices": ()}  # they belong to one process

    @lazy
    def lengths(self) -> np.ndarray:
        """The number of steps of each series."""
        return np.array([len(one.runs) for block in self.blocks for one in block])

    def transitions(self, law: Floats) -> tuple[Floats, Floats]:
        """Return the chance of each state at the start, and the matrix of transitions."""
        first, later = np.split(self.odds(law), [self.count - 1])
        odds = np.zeros((self.count, self.count))
        odds[self._others] = later
        return softmax(np.append(0, first)), softmax(odds, axis=1)

    @property
    def _others(self) -> np.ndarray:
        return ~np.eye(self.count, dtype=bool)

    def shares(self, law: Floats) -> Floats:
        """See `Mixture.shares`. They are those of all steps, in one row."""
        chances, transitions = self.transitions(law)
        total = np.zeros(self.count)
        for longer in np.bincount(self.lengths)[:0:-1].cumsum()[::-1].tolist():
            total += longer * chances
            chances = chances @ transitions
        return total[None] / total.sum()

    def trials(self, law: Floats) -> Floats:
        """See `Mixture.trials`. Each segment is one."""
        leaving = 1 - self.transitions(law)[1].diagonal()
        return len(self.lengths) + self.lengths.sum() * self.shares(law) @ leaving

    def _measured(self, noise_variance: float) -> Measurement:
        return self.measurement._replace(noise=math.sqrt(noise_variance))

    def prior(self, law: Floats) -> Prior:
        """Return a law as the prior of a segmentation."""
        initial, transitions = self.transitions(law)
        states = laws.StateLaws(self.nodes, self.states(law))
        return Prior(self._measured(law[NOISE_VARIANCE]), states, transitions * self._others, initial)

    def _posteriors(self, chain: Chain, noise_variance: float) -> Iterator[Posterior]:
        predictors = self._measured(noise_variance).predictors(self.nodes, self.points, self.order)
        jobs = (Job(block, predictors, chain) for block in self.blocks)
        return posteriors(
            jobs, block_length(int(self.lengths.max())), self.devices or jax.local_devices()[:1]
        )

    def scores(self, law: Floats) -> tuple[float, Floats]:
        """See `Mixture.scores`. That of an unknown noise is a finite difference, which doubles the cost."""
        weights = laws.weights(self.states(law), self.points)
        initial, transitions = self.transitions(law)
        chain = Chain(weights.values, transitions * self._others, initial)
        values = np.empty(len(self.blocks))
        scores = np.zeros((len(self.blocks), len(law)))
        for i, found in enumerate(self._posteriors(chain, law[NOISE_VARIANCE])):
            values[i] = found.log_density.sum(dtype=float)
            self.states(scores[i])[:] = (found.slopes.weights[:, None] @ weights.slopes)[:, 0]
            # Each chance times the derivative in it, and then the chain rule through the softmax.
            starts, moves = found.slopes.initial * initial, found.slopes.changes * chain.changes
            starts -= initial * starts.sum()
            moves -= chain.changes * moves.sum(axis=1, keepdims=True)
            self.odds(scores[i])[:] = np.r_[starts[1:], moves[self._others]]
        if self.noise_limits[0] < self.noise_limits[1]:
            step = _NUDGE * max(law[NOISE_VARIANCE], self.nodes.floor**2)
            louder = self._posteriors(chain, law[NOISE_VARIANCE] + step)
            scores[:, NOISE_VARIANCE] = (
                np.array([one.log_density.sum(dtype=float) for one in louder]) - values
            ) / step
        return float(values.sum()), scores


def learn_states(
    series: Sequence[Steps],
    count: int | None,
    kinds: KindSearch,
    measurement: Measurement,
    devices: Sequence[jax.Device],
) -> Learned:
    """Return the states of some series: so many, or as many as BIC prefers.

    The search starts from the `kinds` of some short stretches. It runs on a sample, first with a coarse grid
    and a short predictor. Newton's method then takes in the rest.
    """
    pieces = [one.take(start, stop) for one in series for start, stop in _cuts(len(one.runs))]
    lengths = [len(one.runs) for one in pieces]
    blocks = [[pieces[i] for i in some] for some in bins(lengths, block_length(max(lengths)))]

    def sample(steps: int) -> list[list[Steps]]:
        return blocks[:: -(-sum(lengths) // steps)]

    nodes = kinds.support.spaced(_COARSE_CELLS, _MOST_COARSE)
    coarse = Switching(
        sample(_SAMPLE), measurement, nodes, nodes.points, _COARSE_ORDER, 1, kinds.noise_limits, devices
    )

    def start(count: int) -> Floats:
        return np.r_[kinds.trial(count).law, np.full(count * (count - 1), _FIRST_ODDS)]

    if measurement.drift_variance:
        coarse = _with_likeliest_drifts(replace(coarse, count=count or 2), start(count or 2))

    def trial(count: int) -> Fitted:
        return replace(coarse, count=count).climb(start(count), rough=True)

    count, found = _chosen(trial, coarse) if count is None else (count, trial(count))
    fine = _finer(replace(coarse, count=count), found.law)
    if sum(lengths) <= _SAMPLE:
        return Learned(fine, replace(fine, tolerance=0.02).climb(found.law), len(blocks))
    found = fine.climb(found.law, rough=True)
    whole = replace(fine, blocks=sample(_ENOUGH), points=fine.prior(found.law).points)
    return Learned(whole, whole.polish(found.law), len(whole.blocks))


def _with_likeliest_drifts(mixture: Switching, law: Floats) -> Switching:
    """Return the likelihood whose segments drift by as much as suits a law.

    Too large a variance would not only hide changes. A drift that is drawn anew at every step mimics a step,
    so it would also reward states that last for just one.
    """
    options = [
        replace(mixture, measurement=mixture.measurement._replace(drift_variance=one))
        for one in _DRIFT_VARIANCES
    ]
    return max(options, key=lambda option: replace(option, noise_limits=(0, 0)).scores(law)[0])


def _finer(coarse: Switching, law: Floats) -> Switching:
    """Return the likelihood with the whole predictor, on as fine a grid as the states of a law allow."""
    for factor in _COARSENINGS:
        nodes = coarse.nodes.spaced(tuple(factor * _FINE_CELLS), _MOST_FINE)
        points = replace(coarse, nodes=nodes).prior(law).points
        if len(points) <= _AFFORDABLE:
            break
    return replace(coarse, nodes=nodes, points=points, order=ORDER)


def _cuts(length: int) -> list[tuple[int, int]]:
    """Cut a long series into pieces that fit a block. They count as independent, which loses little."""
    return [(start, min(start + LONGEST_BLOCK, length)) for start in range(0, length, LONGEST_BLOCK)]


def _chosen(trial: Callable[[int], Fitted], mixture: Switching) -> tuple[int, Fitted]:
    """Add states until BIC prefers no more, and return their number and their trial."""
    own = 2 if mixture.nodes.holds_hurst else laws.PER_STATE
    count, best = 1, trial(1)
    while count < MOST_CHOSEN:
        richer = trial(count + 1)
        needed = richer.value - (own + 2 * count + 1) * math.log(mixture.lengths.sum()) / 2
        if 0 < needed - best.value < _WITHIN_REACH:  # a rough trial must not lose for being rough
            best = replace(mixture, count=count).climb(best.law)
        if needed < best.value:
            break
        count, best = count + 1, richer
    return count, best
