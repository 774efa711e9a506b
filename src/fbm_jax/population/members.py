"""The likelihood of each pool of a batch, as a population needs it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.errors import InputError, warn
from fbm_jax.kernels.parameters import Point, TimeScales
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.population.curves import Curves, curve_series, population_table
from fbm_jax.runtime.chunk import Chunk
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.series.finding import Finding

FEWEST_MEMBERS = 2  # that are telling, for a population


class Members(NamedTuple):
    """The pools of a batch as members of a population.

    Attributes:
        curves: Their likelihoods.
        n: Their numbers of increments.
        valid: Whether each has an H. One that is too short has, but one that is constant or broken has not.
        telling: Whether its data say anything of H, or of σ if H is held.
        unit: The length in which the curves measure a step.
        noise_unit: What turns the noise of the curves into the one that users see.
    """

    curves: Curves
    n: Ints
    valid: Bools
    telling: Bools
    unit: float
    noise_unit: float


def members_of(study: Study, setup: Setup) -> Members:
    """Tabulate the pools of `setup`, which is the study's own or differs from it only in its pools."""
    count = len(setup.pools)
    seeks_hurst = "hurst" in setup.estimated
    kernel = setup.model.kernel
    if len(kernel.process.parameters) > 1:
        raise InputError("A population is a distribution of H alone, and this process has more parameters.")
    if any(setup.design.terms.arma):
        raise InputError(
            "A population is a distribution of H alone, and exact short memory has more parameters."
        )
    error_unit = float(np.median(setup.design.error_units))
    if study.has_filter:  # which only the series with gaps have
        has_gaps = study.read_report.gaps[setup.pools].any(axis=1)
        found = f"The population leaves out {has_gaps.sum():,} of {count:,} series, since ar has gaps there."
        warn([Finding("exact_ar", found, series=tuple(setup.pools[has_gaps].ravel().tolist()))])
        study = Study(setup, only=np.flatnonzero(~has_gaps))
    elif kernel.noise or setup is not study.setup or setup.held:
        # With nothing to estimate, the shortest series are read too. And all errors need one unit.
        design = replace(setup.design, error_units=np.full(setup.panel.count, error_unit))
        model = replace(setup.model, tied=setup.model.noisy)
        study = Study(replace(setup, design=design, model=model).holding_hurst(0.5))

    def measure(chunk: Chunk) -> list[np.ndarray]:
        problem = chunk.problem
        telling = (
            problem.contrasts > problem.members * seeks_hurst
        )  # one contrast a series shows just a scale
        return [problem.units.scale, problem.contrasts, telling, np.array(problem.scales)[None]]

    scale, times = np.ones(count), np.ones((count, len(TimeScales._fields)))
    contrasts, telling = np.zeros(count, dtype=int), np.zeros(count, dtype=bool)
    study.map(measure, [scale, contrasts, telling, times], "Reading")
    unit = float(np.median(scale[contrasts > 0])) if contrasts.any() else 1.0
    table = population_table(kernel, TimeScales(times[:, 0].min(), *times[:, 1:].max(axis=0)))

    def tabulate(chunk: Chunk) -> list[Floats]:
        problem = chunk.problem

        def totals(points: Point) -> Gls:
            gls = problem.pools.on_grid(problem.rows, points, regression=False)
            if not kernel.noise:  # σ then integrates out, so the members need no common unit
                return gls
            return gls._replace(quadratic=gls.quadratic * (problem.units.scale[:, None] / unit) ** 2)

        filled = replace(table, pole_order=problem.contrasts[:, None]).filled(Point(), totals)
        return [curve_series(filled, problem.contrasts)]

    series = np.zeros((count, table.axes[0].nodes, 2 * table.axes[1].nodes if kernel.noise else 2))
    study.map(tabulate, [series], "Likelihoods")
    return Members(
        curves=Curves(table, series, contrasts, np.log(scale / unit)),
        n=study.read_report.counts[setup.pools].max(axis=1),
        valid=(contrasts > 0) | study.too_short[setup.pools].any(axis=1),
        telling=telling,
        unit=unit,
        noise_unit=unit / error_unit,
    )
