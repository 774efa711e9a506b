"""The posterior of every pool of a batch. Arrays are laid out like `Setup.blank`, with one more axis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats
from fbm_jax.inference.posterior.draws import draw
from fbm_jax.inference.posterior.grid import PosteriorGrid, over_grids
from fbm_jax.inference.posterior.integrand import Integrand
from fbm_jax.inference.posterior.marginals import marginal, quantiles
from fbm_jax.inference.posterior.priors import Prior
from fbm_jax.inference.search import best
from fbm_jax.numerics.memory import check_memory
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.study import Study
from fbm_jax.series.parameter_names import Parameter

FEWER_DRAWS = "Take fewer draws, or fewer series at a time."
_COPIES_OF_DRAWS = 3  # the result, and at worst as much again both in pieces and joined


class Integrals(NamedTuple):
    """Each pool's log evidence, whether its nodes fell short, its `Optimum.rival`, and moments."""

    log_evidence: Floats
    unresolved: Bools
    rival: Floats
    moments: dict[Parameter, Floats]


def integrate(study: Study, prior: Prior, names: Sequence[Parameter]) -> Integrals:
    """Return the evidence, and the moments of some estimated parameters."""

    def on_grid(grid: PosteriorGrid) -> list[np.ndarray]:
        problem = grid.integrand.problem
        log_evidence = grid.log_mass + problem.log_jacobian(restricted=True)[grid.rows]
        moments = (np.stack(marginal(grid, name).moments(), axis=-1) for name in names)
        return [log_evidence, grid.unresolved, best(problem, restricted=True).rival[grid.rows], *moments]

    log_evidence, rival = np.full((2, len(study.setup.pools)), np.nan)
    unresolved = np.zeros(len(rival), dtype=bool)
    moments = {name: study.setup.blank(name, 2) for name in names}
    blanks: list[np.ndarray] = [log_evidence, unresolved, rival, *moments.values()]
    study.map(lambda chunk: over_grids(Integrand(chunk.problem, prior), on_grid), blanks, "Integrating")
    return Integrals(log_evidence, unresolved, rival, moments)


def posterior_quantiles(
    study: Study, prior: Prior, names: Sequence[Parameter], probabilities: Sequence[float]
) -> list[Floats]:
    """Return the quantiles of some estimated parameters."""

    def work(chunk: Chunk) -> list[Floats]:
        return quantiles(Integrand(chunk.problem, prior), names, probabilities)

    return study.map(work, [study.setup.blank(name, len(probabilities)) for name in names], "Quantiles")


def posterior_draws(study: Study, prior: Prior, count: int, seed: int) -> dict[Parameter, Floats]:
    """Return independent draws of the estimated parameters, and of H."""
    setup = study.setup
    names: tuple[Parameter, ...] = ("hurst", *setup.estimated)
    numbers = count * sum(setup.blank(name).size for name in set(names))
    check_memory(_COPIES_OF_DRAWS * numbers, FEWER_DRAWS)
    found = {name: setup.blank(name, count) for name in names}

    def work(chunk: Chunk) -> list[Floats]:
        rng = np.random.default_rng([seed, chunk.pools[0]])
        return over_grids(Integrand(chunk.problem, prior), lambda grid: draw(grid, list(found), count, rng))

    study.map(work, list(found.values()), "Drawing")
    return found
