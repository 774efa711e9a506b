"""Whether the displacement of a path levels off, as it does under mean reversion or in a confined space."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.kernels.blur import Blurred
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.model import CovarianceModel
from fbm_jax.kernels.parameters import Chart, Point
from fbm_jax.kernels.reversion import RATE, Reverting
from fbm_jax.likelihood import formulas
from fbm_jax.likelihood.pools import Pools
from fbm_jax.numerics.climbing import maximise
from fbm_jax.runtime.chunk import Member
from fbm_jax.series.sample import Increments

_FEWEST_INCREMENTS = 30
_WORTH_A_FIT = 2.0  # the likelihood ratio of one series, with H held as it was fitted
_CLEAR = 12.0  # that with H free
_ENOUGH = 0.05
_EXPOSURES = (1.0, 0.5, 0.2)
_RATES = np.array([1.5, 5.0, 15.0, 50.0, 200.0, 1000.0])  # over the span


class Levelling(NamedTuple):
    """The likelihood ratio of a pull, its rate for each step, and how many relaxation times the data span."""

    ratio: float
    rate: float
    relaxations: float


def find_levelling(members: Sequence[Member], point: Point) -> Levelling | None:
    """Return the pull that some series clearly share, if any, given a list of one typical point of their fit.

    They share H and the noise's ratio, and each keeps its own σ.
    """
    model = members[0].problem.model
    if model.kernel.process != FBM or any(member.problem.terms.has_short_memory for member in members):
        return None
    members = [one for one in members if one.problem.terms.count == members[0].problem.terms.count]
    sources, model = [member.alone.source for member in members], replace(model, tied=False)
    found = None
    if len(sources) > 1 and all(one.sample.drift and one.rotation is None for one in sources):
        # A drift for each short track hides most of a pull. A real one, left in, cannot pass for a pull.
        found = _shared_pull(list(map(_with_drift_left_in, sources)), model, point)
    return found or _shared_pull(sources, model, point)


def _with_drift_left_in(source: Increments) -> Increments:
    """Return series whose only term is a drift, as they would be read with none."""
    sample = source.sample
    whole = sample.increments + source.offsets / source.units[:, None] * sample.layout.lengths
    return source._replace(sample=replace(sample, increments=whole, drift=False))


def _shared_pull(sources: list[Increments], model: CovarianceModel, point: Point) -> Levelling | None:
    """Return the pull that is clearly better than the model of some series, searching from a point of it."""
    contrasts = np.array([one.sample.layout.count - len(one.sample.regressors) for one in sources])
    if contrasts.sum() < _FEWEST_INCREMENTS:
        return None
    span = max(one.sample.layout.duration for one in sources)
    pulled = model.with_process(process := Reverting(span))
    null, other = (_Likelihood(sources, one.kernel, contrasts) for one in (model, pulled))
    tried = point.moved(RATE, np.minimum(_RATES / span, process.parameter(RATE).bounds[1]))
    values = other.at(tried)
    if len(sources) == 1 and 2 * (values.max() - null.at(point)[0]) < _WORTH_A_FIT:
        return None
    scales = other.pools.scales
    peak, value = other.climbed(Chart(pulled.varying, scales), tried.take([int(values.argmax())]))
    ratio = 2 * (value - null.climbed(Chart(model.varying, scales), point)[1])
    rate = float(peak[RATE][0])
    if ratio <= _CLEAR or rate * span <= 1:
        return None
    if len(sources) > 1 and not model.kernel.exposure and all(one.sample.layout.grid_size for one in sources):
        # Motion blur that was left out bends the displacement in the same way, and is the commoner cause.
        for blurred in (model.with_signal(Blurred(FBM, exposure)) for exposure in _EXPOSURES):
            rival = _Likelihood(sources, blurred.kernel, contrasts)
            if 2 * (value - rival.climbed(Chart(blurred.varying, scales), point)[1]) <= _CLEAR:
                return None
    return Levelling(ratio, rate, rate * span)


class _Likelihood:
    """The sum of some series' restricted log-likelihoods, each at its own best σ."""

    def __init__(self, sources: list[Increments], kernel: Kernel, contrasts: Ints) -> None:
        self._rows, self._contrasts = np.arange(len(sources)), contrasts[:, None]
        self.pools = Pools(kernel, sources, (self._rows, 0 * self._rows), np.ones(len(sources)), 1)

    def at(self, points: Point) -> Floats:
        """Return it at each of a list of points."""
        gls = self.pools.on_grid(self._rows, points, regression=False)
        return formulas.profile(gls, self._contrasts, restricted=True).sum(axis=0)

    def climbed(self, chart: Chart, start: Point) -> tuple[Point, float]:
        """Return the local maximum above a list of one point, and its value."""
        if not chart.coordinates:
            return start, float(self.at(start)[0])

        def objective(_: Ints, positions: Floats) -> Floats:
            return self.at(chart.moved(start.take((..., None)), positions).ravel())[None]

        lower, upper = chart.limits
        positions, value = maximise(objective, chart.positions(start), lower, upper, enough=_ENOUGH)
        return chart.moved(start, positions), float(value[0])
