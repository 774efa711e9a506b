"""The tables of series with gaps, with times or of different lengths. The host's solvers make them."""

from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError
from fbm_jax.kernels.model import CovarianceModel, Point
from fbm_jax.likelihood.axes import HURST_NODES
from fbm_jax.likelihood.solvers.choice import solvers_for
from fbm_jax.likelihood.table import hurst_axis, panel_count, without_poles
from fbm_jax.numerics import chebyshev
from fbm_jax.numerics.blas import one_blas_thread
from fbm_jax.series.design import make_design
from fbm_jax.series.increments import read_increments
from fbm_jax.series.options import DEFAULTS, ModelOptions
from fbm_jax.series.panel import Panel
from fbm_jax.series.sample import Increments, Refusal


class Records(NamedTuple):
    """The arrays of a `Compressed`, with a row for each series."""

    offset: Floats
    scale: Floats
    dt: Floats
    observed: Floats
    table: Floats


def tabulate_records(panel: Panel, options: ModelOptions) -> Records:
    """Read the series as `fit` would, and tabulate each. One that `fit` would leave out is an error."""
    series, sources = np.arange(panel.count), list[Increments]()
    design = make_design(panel, DEFAULTS | options, series[:, None])
    for item in read_increments(panel, design, series, contrasts=1):
        if isinstance(item, Refusal):
            raise InputError(item.message)
        sources.append(item)
    layouts = [source.sample.layout for source in sources]
    steps = max(
        panel.lengths.max() - design.values_spent,
        *(one.duration / min(1, one.lengths.min()) for one in layouts),
    )
    hurst = hurst_axis(panel_count(steps)).nodes().ravel()

    offset, scale, count, spread = np.empty((4, panel.count))
    for source in sources:
        own = source.series
        offset[own], count[own] = source.offsets[:, 0], source.sample.layout.count
        scale[own], spread[own] = source.spread * source.units, source.spread
    fields = np.empty((panel.count, 4, len(hurst)))
    for members, solver in solvers_for([source.sample for source in sources], CovarianceModel()):
        own = np.concatenate([sources[i].series for i in members])
        with one_blas_thread():
            gls = solver.gls(Point.at(hurst), np.arange(len(own)))
        log_dets = gls.log_det + gls.design_log_det
        shared = without_poles(hurst[:, None], gls.quadratic / spread[own] ** 2, log_dets, count[own] - 1)
        regression = gls.coefficients[..., 0] / spread[own], -gls.design_log_det / 2
        fields[own] = np.transpose(np.broadcast_arrays(*shared, *regression), (2, 0, 1))
    by_panel = fields.reshape(panel.count, 4, -1, HURST_NODES).swapaxes(1, 2)
    table = by_panel @ chebyshev.to_coefficients(HURST_NODES).T @ chebyshev.to_powers(HURST_NODES).T
    return Records(offset=offset, scale=scale, dt=design.steps, observed=count, table=table)
