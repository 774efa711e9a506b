"""The tables of series with gaps, with times or of different lengths. The host's solvers make them."""

from functools import partial

import numpy as np

from fbm_jax.arrays import Floats
from fbm_jax.errors import InputError
from fbm_jax.kernels.fbm import FBM
from fbm_jax.kernels.parameters import Point
from fbm_jax.likelihood.pools import Pools
from fbm_jax.likelihood.whole_range import hurst_axis, panel_count, plain_table
from fbm_jax.numerics.blas import one_blas_thread
from fbm_jax.series.design import make_design
from fbm_jax.series.increments import read_increments
from fbm_jax.series.options import DEFAULTS, ModelOptions
from fbm_jax.series.panel import Panel
from fbm_jax.series.sample import Increments, Refusal


def tabulate_records(panel: Panel, options: ModelOptions) -> dict[str, Floats]:
    """Return the arrays of a `Compressed`, a row for each series. One that `fit` leaves out is an error."""
    series = np.arange(panel.count)
    sources = list[Increments]()
    design = make_design(panel, DEFAULTS | options, series[:, None])
    for item in read_increments(panel, design, series, contrasts=1):
        if isinstance(item, Refusal):
            raise InputError(item.message)
        sources.append(item)
    offset, scale, count = np.empty((3, panel.count))
    for source in sources:
        offset[source.series] = source.offsets[:, 0]
        scale[source.series] = source.spread * source.units
        count[source.series] = source.sample.layout.count
    rows = np.concatenate([source.series for source in sources])
    spread = np.concatenate([source.spread for source in sources])
    pools = Pools(FBM, sources, (rows, np.zeros_like(rows)), 1 / spread, size=1)
    layouts = [source.sample.layout for source in sources]
    steps = max(
        panel.lengths.max() - design.values_spent,
        *(one.duration / min(1, one.lengths.min()) for one in layouts),
    )
    with one_blas_thread():
        table = plain_table(hurst_axis(panel_count(steps)), count[:, None])
        table = table.filled(Point(), partial(pools.on_grid, series))
    return {"offset": offset, "scale": scale, "dt": design.steps, "observed": count, "table": table.series}
