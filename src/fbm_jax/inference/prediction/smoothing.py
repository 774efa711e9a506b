"""Each row's value without its noise, given all the data: gaps are filled, and measurement errors taken out.

A row's value is an observed one, its *anchor*, plus an unknown: the process's change from there, less the
anchor's noise. A gap in a stationary series has no anchor.
"""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import ByRow, Floats, Ints, pieces
from fbm_jax.inference.prediction.forecasts import future_law
from fbm_jax.inference.prediction.horizon import Horizon, outlooks, steps_of_last_gap
from fbm_jax.inference.prediction.laws import as_prices
from fbm_jax.inference.prediction.scenarios import Scenarios, summarised, with_estimates_first
from fbm_jax.inference.search import Estimates
from fbm_jax.kernels.kernel import Kernel
from fbm_jax.kernels.noise import NoiseKind
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.solvers.recursion.smoother import Unknowns, conditioned
from fbm_jax.numerics.memory import check_memory, explaining_memory_errors
from fbm_jax.runtime.chunk import Chunk, Group
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study
from fbm_jax.series import kinds
from fbm_jax.series.covariates import regressors_by_row
from fbm_jax.series.design import value_spans
from fbm_jax.series.sample import Increments, Layout

_SHORTER = "Smooth shorter stretches, or fewer series at a time."
_KEPT_A_ROW = 256  # about how many values the backward pass keeps for each row
_ARRAYS_A_ROW = 16  # about how many hold a value for each row in each scenario
_VALUES_AT_ONCE = 2**23


class _Targets(NamedTuple):
    """The rows that have something unknown.

    Attributes:
        rows: Which they are. An origin counts as a row here.
        anchors: The observed row that each starts from, or −1.
        unknowns: What is added to that.
        regressors: The mean's regressors for the unknowns, of shape (rows, columns).
    """

    rows: Ints
    anchors: Ints
    unknowns: Unknowns
    regressors: Floats


@explaining_memory_errors(_SHORTER)
def smooth(study: Study, estimates: Estimates, level: float | None, only: int | None = None) -> list[ByRow]:
    """Return the mean, the sd and the two limits at each row of every series, or of `only` one."""
    setup, panel = study.setup, study.setup.panel
    wanted = np.arange(panel.count) if only is None else np.array([only])
    check_memory(8 * int(panel.lengths[wanted].sum()), _SHORTER)
    laws: dict[int, Floats] = {
        series: np.full((4, panel.lengths[series]), np.nan) for series in wanted.tolist()
    }

    def fill(chunk: Chunk) -> None:
        if not chunk.holds(only):
            return
        is_exact = not setup.model.noisy and all(source.rows is None for source in chunk.sources)
        scenarios = with_estimates_first(chunk, estimates, None if is_exact else level)
        most = _VALUES_AT_ONCE / (_ARRAYS_A_ROW * int(panel.lengths.max()) * scenarios.step_sd.shape[1])
        for group in chunk.groups(setup.design, most, only):
            found = _of_group(setup, group, scenarios.take(group.rows), level)
            if chunk.problem.terms.lags and np.isnan(found[0, 0, -1]):  # such a group is one series
                _fill_last_gap(setup, chunk, group, scenarios.take(group.rows), level, found[0])
            laws.update(zip(group.source.series.tolist(), found, strict=True))

    study.visit(fill, "Smoothing")
    if only is not None:
        return list(laws[only])
    if len(set(panel.lengths)) > 1:
        return [list(field) for field in zip(*laws.values(), strict=True)]
    return list(np.stack(list(laws.values()), axis=1).reshape(4, *panel.shape, -1))


def _of_group(setup: Setup, group: Group, scenarios: Scenarios, level: float | None) -> Floats:
    """Return the laws of series that share their times, of shape (series, 4, rows)."""
    design, source = setup.design, group.source
    values = np.empty((len(source.series), setup.panel.lengths[source.series[0]]))
    for positions, block in setup.panel.blocks(source.series):
        values[positions] = block
    values = kinds.with_origin(values, None if design.origins is None else design.origins[source.series])
    laws = np.stack([values, 0 * abs(values), values, values], axis=1)
    if group.problem.terms.lags:  # with lags there is no noise, and no gap between two values
        return laws[..., design.added :]
    targets = _targets(setup, source)
    if len(targets.rows):
        means, variances = _moments(group.problem.model.kernel, source, targets, scenarios.point)
        anchors = np.where(targets.anchors < 0, 0, kinds.levels(values[:, targets.anchors], design.kind))
        means = anchors[:, None] + means * source.units[:, None, None]
        sds = np.sqrt(np.maximum(variances, 0)) * scenarios.step_sd[..., None]
        found = summarised(means, sds, scenarios.df, level)
        found[..., np.isnan(targets.regressors).any(axis=1)] = np.nan
        laws[..., targets.rows] = np.stack(
            as_prices(*found) if design.kind == "prices" else list(found), axis=1
        )
    return laws[..., design.added :]


def _fill_last_gap(
    setup: Setup, chunk: Chunk, group: Group, scenarios: Scenarios, level: float | None, law: Floats
) -> None:
    """Write a forecast into the gap that the `law` of one series with lags ends in."""
    series = int(group.source.series[0])
    nothing_more = Horizon(0, np.empty((1, 0, len(setup.design.terms.covariates))))
    (outlook,) = outlooks(setup, chunk, nothing_more, 1, series)
    last = np.flatnonzero(~np.isnan(law[0]))[-1]
    found = future_law(outlook, scenarios, level)[:, 0, steps_of_last_gap(setup, series, last)]
    law[:, last + 1 :] = as_prices(*found) if setup.design.kind == "prices" else found


def _moments(kernel: Kernel, source: Increments, targets: _Targets, points: Point) -> tuple[Floats, Floats]:
    """Return the means and variances (series, scenarios, unknowns), in the sample's units."""
    sample, (count, each) = source.sample, points.shape
    known = np.nan_to_num(targets.regressors)
    regressors = known if source.rotation is None else known @ source.rotation
    size = _KEPT_A_ROW * max(sample.layout.count, len(targets.rows))
    check_memory(size, _SHORTER)
    means, variances = np.empty((2, points.size, len(targets.rows)))
    for some in pieces(points.size, _VALUES_AT_ONCE / size):
        series = np.arange(some.start, some.stop) // each
        columns = np.empty((len(series), sample.layout.count, 1 + len(sample.regressors)))
        columns[..., 0], columns[..., 1:] = sample.increments[series], sample.regressors.T
        own, spread, products = conditioned(
            sample.layout, kernel, points.ravel().take(some), columns, targets.unknowns
        )
        # The coefficients are estimated too, and count as far as the neighbours do not stand in for them.
        covariance = np.linalg.inv(products[:, 1:, 1:])
        loadings = regressors - own[..., 1:]
        means[some] = own[..., 0] + (loadings @ covariance @ products[:, 1:, :1])[..., 0]
        variances[some] = spread + np.vecdot(loadings @ covariance, loadings)
    removed = source.offsets @ known.T / source.units[:, None]
    return means.reshape(count, each, -1) + removed[:, None], variances.reshape(count, each, -1)


def _targets(setup: Setup, source: Increments) -> _Targets:
    """Return the gaps of some series, and with noise their observed rows too."""
    design, layout = setup.design, source.sample.layout
    series = int(source.series[0])
    length = setup.panel.lengths[series]
    starts, ends = value_spans(design.positions_of(series), length, design.added)
    seen = np.arange(len(ends))
    if source.rows is not None:
        is_seen = ~np.isnan(setup.panel.series(series))
        seen = np.flatnonzero(np.append([True] * design.added, is_seen))
    noise = setup.model.noise.kind if setup.model.noisy else None
    by_row = regressors_by_row(design, series, length)
    if design.is_path:
        return _on_path(layout, ends - ends[seen[0]], seen, noise, by_row, design.drift)
    spans = np.array([starts, ends]) - starts[seen[0]]
    return _of_values(layout, spans, seen, noise, by_row, design.drift)


def _on_path(
    layout: Layout, times: Floats, seen: Ints, noise: NoiseKind | None, by_row: Floats, drift: bool
) -> _Targets:
    """Anchor each row of a path to the last value up to it, or to the first of all."""
    rows = np.arange(len(times))
    # Increment k runs from observed value k to the next. An anchor's number among those is its `rank`.
    rank = np.maximum(seen.searchsorted(rows, side="right") - 1, 0)
    anchors = seen[rank]
    places = np.minimum(rank, layout.count - 1)
    moved = times - times[anchors]
    links, variances = np.zeros((len(rows), 3)), np.zeros(len(rows))
    if noise and noise.place == "path":
        errors = np.ones(len(seen))
        if layout.errors is not None:
            errors = np.append(layout.errors[0], layout.errors[1, -1])
        # The unknown has minus the anchor's error, which the increment before gains and the one after loses.
        variances = errors[rank] ** 2
        before = rank - places  # the column of `links` for increment rank − 1
        links[rows, before] = -variances * (rank > 0)
        links[rows, before + 1] = variances * (rank < layout.count)
    elif noise:  # noise on the increments adds up along the path, and so is a part of it
        variances = abs(moved)
        links[:, 1] = variances * ((seen[0] < rows) & (rows < seen[-1]))
    regressors = np.column_stack([moved] * drift + [by_row - by_row[anchors]])
    spans = np.sort([times[anchors], times], axis=0)
    wanted = np.flatnonzero((moved != 0) | (variances > 0))
    unknowns = Unknowns(places, spans, np.sign(moved), links, variances).take(wanted)
    return _Targets(wanted, anchors[wanted], unknowns, regressors[wanted])


def _of_values(
    layout: Layout, spans: Floats, seen: Ints, noise: NoiseKind | None, by_row: Floats, drift: bool
) -> _Targets:
    """Anchor each observed value of a stationary series to itself. A gap is the process over its own span."""
    rows = np.arange(spans.shape[1])
    is_gap = np.isin(rows, seen, invert=True)
    places = np.minimum(seen.searchsorted(rows), layout.count - 1)
    links, variances = np.zeros((len(rows), 3)), np.zeros(len(rows))
    if noise:
        variances[seen], neighbours = noise.bands(layout.spans, layout.errors)
        links[seen] = -np.column_stack([np.roll(neighbours, 1), variances[seen], neighbours])
    regressors = np.column_stack([spans[1] - spans[0]] * drift + [by_row]) * is_gap[:, None]
    wanted = np.flatnonzero(is_gap | (variances > 0))
    unknowns = Unknowns(places, spans, 1.0 * is_gap, links, variances).take(wanted)
    return _Targets(wanted, np.where(is_gap, -1, rows)[wanted], unknowns, regressors[wanted])
