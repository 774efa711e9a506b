"""What ArviZ's checks need of each increment, for every draw: its density given the rest, and a replica."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.kernels.feedback import fed_back
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.draws import draw_increments
from fbm_jax.likelihood.solvers.choice import predictor_for
from fbm_jax.likelihood.solvers.spectral import SpectralPredictor
from fbm_jax.numerics.distributions import LOG_2PI
from fbm_jax.runtime.chunk import Chunk, Member
from fbm_jax.runtime.progress import progress


class _Case(NamedTuple):
    """One series under one draw. `residuals` are its increments less their mean, in units of `step_sd`."""

    member: Member
    point: Point
    step_sd: float
    residuals: Floats
    ar: Floats


def coefficient_draws(samples: Mapping[str, Floats], members: int) -> Floats:
    """Return the sites that hold the mean's coefficients as one array (chain, draw, member, column)."""
    shape = *samples["sigma"].shape, members
    columns = [samples[name].reshape(*shape, -1) for name in ("mu", "beta") if name in samples]
    return np.concatenate([np.empty((*shape, 0)), *columns], axis=-1)


class Pointwise:
    """The increments of one pool, series after series, beside the draws of each of its sites."""

    def __init__(self, chunk: Chunk, samples: Mapping[str, Floats]) -> None:
        self._problem, self._samples = chunk.problem, samples
        self._members = sorted(chunk.members(), key=lambda member: member.series)
        no_mean = np.zeros(self._problem.units.offsets.shape[2])
        increments = [member.less_mean(no_mean) for member in self._members]
        self.observed = self._problem.units.scale[0] * np.concatenate(increments)

    def log_densities(self) -> Floats:
        """Return each increment's log-density given all the others, of shape (chain, draw, increment)."""

        def terms(case: _Case) -> Floats:
            kernel = self._problem.model.kernel
            if len(case.ar):
                solved, diagonal = SpectralPredictor(kernel).conditionals(case.point, case.residuals, case.ar)
            else:
                predictor = predictor_for(case.member.layout, kernel)
                solved, diagonal = predictor.conditionals(case.point, case.residuals)
            return (np.log(diagonal) - LOG_2PI - solved**2 / diagonal) / 2 - np.log(case.step_sd)

        return self._for_each_case(terms, "Pointwise terms")

    def replicas(self, rng: np.random.Generator) -> Floats:
        """Return new increments over the observed spans of time, of shape (chain, draw, increment)."""

        def change(case: _Case) -> Floats:
            (drawn,) = draw_increments(case.member.layout, self._problem.model.kernel, case.point, 1, rng)
            return fed_back(drawn - case.residuals, case.ar) * case.step_sd

        replicas = self._for_each_case(change, "Replicating")
        replicas += self.observed
        return replicas

    def _for_each_case(self, work: Callable[[_Case], Floats], description: str) -> Floats:
        """Join what `work` gives for each series, under each draw: (chain, draw, increment)."""
        problem, samples = self._problem, self._samples
        scale = problem.units.scale[0]
        points = Point(
            {one.name: samples[one.name].ravel() for one in problem.model.kernel.process.parameters}
        )
        step_sd = samples["sigma"].ravel() / problem.sigma_unit(problem.rows, points)
        if problem.model.noisy:
            noise = (
                problem.known_noise if problem.model.tied else samples["noise"].ravel() / problem.units.noise
            )
            points[problem.model.noise.name] = (noise / step_sd) ** 2
        members = problem.pools.size
        reported = coefficient_draws(samples, members).reshape(points.size, members, problem.terms.count)
        coefficients = problem.autoregression(problem.rows).filtered(reported)

        def case(i: int, member: Member) -> _Case:
            residuals = member.less_mean(coefficients[i, member.place])
            ar = coefficients[i, member.place, problem.terms.columns("ar")]
            return _Case(member, points.take(i), scale * step_sd[i], residuals / step_sd[i], ar)

        result = np.empty((points.size, len(self.observed)))
        with progress(description, points.size) as advance:
            for i in range(points.size):
                result[i] = np.concatenate([work(case(i, member)) for member in self._members])
                advance()
        return result.reshape(*samples["sigma"].shape, -1)
