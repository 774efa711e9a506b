"""The likelihood of each pool of a batch, as a population needs it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.kernels.time_scales import TimeScales
from fbm_jax.likelihood.pools import Totals
from fbm_jax.likelihood.solvers.interface import pieces
from fbm_jax.population.curves import Curves, Nodes
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study

FEWEST_MEMBERS = 2  # that are telling, for a population
_POINTS_AT_ONCE = 64


class Members(NamedTuple):
    """The pools of a batch as members of a population.

    Attributes:
        curves: Their likelihoods.
        n: Their numbers of increments.
        valid: Whether each has an H. One that is too short has, but one that is constant or broken has not.
        telling: Whether its data say anything of H.
        noise_unit: What turns the noise of the curves into the one that users see.
    """

    curves: Curves
    n: Ints
    valid: Bools
    telling: Bools
    noise_unit: float


def members_of(study: Study, setup: Setup) -> Members:
    """Tabulate the pools of `setup`, which is the study's own or differs from it only in its pools."""
    count, noisy = len(setup.pools), "ratio" in setup.model.varying
    error_unit = float(np.median(setup.design.error_units))
    if noisy or setup is not study.setup:
        # With nothing to estimate, the shortest series are read too. And all errors need one unit.
        design = replace(setup.design, error_units=np.full(setup.panel.count, error_unit))
        study = Study(
            replace(setup, design=design, model=replace(setup.model, free=()), hurst=np.full(count, 0.5))
        )

    def measure(chunk: Chunk) -> list[np.ndarray]:
        problem = chunk.problem
        telling = problem.contrasts > problem.present.sum(axis=1)  # one contrast a series shows just a scale
        return [problem.scale, problem.contrasts, telling, np.array(problem.surface.pools.scales)[None]]

    scale, times = np.ones(count), np.ones((count, len(TimeScales._fields)))
    contrasts, telling = np.zeros(count, dtype=int), np.zeros(count, dtype=bool)
    study.map(measure, [scale, contrasts, telling, times], "Reading")
    unit = float(np.median(scale[contrasts > 0])) if contrasts.any() else 1.0
    nodes = Nodes(setup.model, TimeScales(times[:, 0].min(), *times[:, 1:].max(axis=0)))
    points = nodes.points()

    def tabulate(chunk: Chunk) -> list[Floats]:
        problem = chunk.problem
        parts = (points.take(some) for some in pieces(len(points.hurst), _POINTS_AT_ONCE))
        fields = [np.sum(problem.surface.pools.by_seat(problem.rows, part), axis=2) for part in parts]
        totals = Totals(*np.concatenate(fields, axis=2))
        if noisy:
            totals.quadratic[:] *= (problem.scale[:, None] / unit) ** 2
        return [nodes.series(totals, problem.contrasts)]

    series = np.zeros((count, nodes.hurst_count, nodes.ratio_count * (1 + noisy)))
    study.map(tabulate, [series], "Likelihoods")
    return Members(
        curves=Curves(nodes, series, contrasts, np.log(scale / unit)),
        n=study.read_report.counts[setup.pools].max(axis=1),
        valid=(contrasts > 0) | study.too_short[setup.pools].any(axis=1),
        telling=telling,
        noise_unit=unit / error_unit,
    )
