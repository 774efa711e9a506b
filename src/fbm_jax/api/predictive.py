"""What ArviZ's checks need of each increment, for every draw: its density given the rest, and a replica."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fbm_jax.api.checks import residual_increments
from fbm_jax.api.chunk import Chunk, Member
from fbm_jax.api.intervals import PER_SERIES
from fbm_jax.api.progress import progress
from fbm_jax.estimation.problem import LOG_2PI
from fbm_jax.likelihood.choice import MAX_DENSE
from fbm_jax.likelihood.dense import DenseSolver
from fbm_jax.likelihood.sample import Sample
from fbm_jax.process.sampling import circulant_amplitudes, circulant_noise, embedding_size


class _Case(NamedTuple):
    """One series under one draw. `residuals` are its increments less their mean, in units of `step_sd`."""

    member: Member
    hurst: float
    ratio: float
    step_sd: float
    residuals: np.ndarray


class Pointwise:
    """The increments of one pool, series after series, beside draws of its parameters."""

    def __init__(self, chunk: Chunk, samples: Mapping[str, np.ndarray]) -> None:
        assert chunk.problem is not None
        self._problem, self._samples = chunk.problem, samples
        self._members = sorted(chunk.members(), key=lambda member: member.series)
        no_mean = np.zeros(self._problem.offsets.shape[2])
        self.observed = self._problem.scale[0] * np.concatenate(
            [residual_increments(self._problem, member, no_mean) for member in self._members]
        )

    def log_densities(self) -> np.ndarray:
        """Return each increment's log-density given all the others, of shape (chain, draw, increment)."""

        def terms(case: _Case) -> np.ndarray:
            solved, diagonal = case.member.part.solver.conditionals(case.hurst, case.ratio, case.residuals)
            return (np.log(diagonal) - LOG_2PI - solved**2 / diagonal) / 2 - np.log(case.step_sd)

        return self._for_each_case(terms, "Pointwise terms")

    def replicas(self, rng: np.random.Generator) -> np.ndarray:
        """Return new increments over the same spans of time, of the same shape."""

        def change(case: _Case) -> np.ndarray:
            drawn = _draw(case.member.part.sample, case.hurst, case.ratio, rng)
            return (drawn - case.residuals) * case.step_sd

        replicas = self._for_each_case(change, "Replicating")
        replicas += self.observed
        return replicas

    def _for_each_case(self, work: Callable[[_Case], np.ndarray], description: str) -> np.ndarray:
        problem, samples = self._problem, self._samples
        shape, scale, seats = samples["sigma"].shape[:2], problem.scale[0], problem.offsets.shape[1]
        hurst = samples["hurst"].ravel()
        step_sd = samples["sigma"].ravel() * problem.step[0] ** hurst
        known_noise = 0.0 if problem.noise is None else problem.noise[0] * scale
        ratio = (np.ravel(samples.get("noise", known_noise)) / step_sd) ** 2
        columns = [samples[name].reshape(len(hurst), seats, -1) for name in PER_SERIES if name in samples]
        coefficients = np.concatenate([np.empty((len(hurst), seats, 0)), *columns], axis=2)

        def cases(i: int) -> Iterator[_Case]:
            for member in self._members:
                residuals = residual_increments(problem, member, coefficients[i, member.seat])
                yield _Case(member, hurst[i], ratio[i], step_sd[i], residuals * (scale / step_sd[i]))

        result = np.empty((len(hurst), len(self.observed)))
        with progress(description, len(hurst)) as advance:
            for i in range(len(hurst)):
                result[i] = np.concatenate([work(case) for case in cases(i)])
                advance()
        return result.reshape(*shape, -1)


def _draw(sample: Sample, hurst: float, ratio: float, rng: np.random.Generator) -> np.ndarray:
    """Return exact increments of unit fBm plus noise, with mean zero, over the sample's spans."""
    layout, steps = sample.layout, sample.layout.grid_size
    if steps is None or (layout.count <= MAX_DENSE and steps > layout.count**2):
        return DenseSolver(sample).factor(hurst, ratio) @ rng.standard_normal(layout.count)
    half = embedding_size(steps)
    normals = rng.standard_normal(2 * half + 2).view(complex)
    path = np.append(
        0, circulant_noise(circulant_amplitudes(half, np.float64(hurst)), normals, steps).cumsum()
    )
    starts, ends = (path + np.sqrt(ratio) * rng.standard_normal(steps + 1))[layout.spans.astype(int)]
    return ends - starts
