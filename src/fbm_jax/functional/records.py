"""The tables of series with gaps, with times or of different lengths. The host's solvers make them."""

import numpy as np

from fbm_jax.arrays import pieces
from fbm_jax.errors import InputError
from fbm_jax.functional.complete import Tables
from fbm_jax.kernels.parameters import TimeScales
from fbm_jax.likelihood.pools import Pools
from fbm_jax.likelihood.whole_range import WholeRange
from fbm_jax.numerics.blas import one_blas_thread
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.increments import read_increments
from fbm_jax.series.sample import Increments, Refusal

_NUMBERS_AT_ONCE = 2**24  # of the solvers' results, which bounds their memory


def tabulate_records(setup: Setup) -> tuple[Tables, np.ndarray, WholeRange]:
    """Return the tables with a row for each series, each one's number of increments, and the tables' form.

    A series that `fit` would leave out is an error.
    """
    panel, design = setup.panel, setup.design
    sources = list[Increments]()
    for item in read_increments(panel, design, np.arange(panel.count), contrasts=1):
        if isinstance(item, Refusal):
            raise InputError(item.message)
        sources.append(item)
    offsets = np.empty((panel.count, design.terms.count))
    scale, count = np.empty((2, panel.count))
    for source in sources:
        offsets[source.series] = source.offsets
        scale[source.series] = source.spread * source.units
        count[source.series] = source.sample.layout.count
    rows = np.concatenate([source.series for source in sources])
    spread = np.concatenate([source.spread for source in sources])
    pools = Pools(setup.model.kernel, sources, (rows, np.zeros_like(rows)), 1 / spread, size=1)

    longest = max(panel.lengths.max() - design.values_spent, pools.scales.longest)
    covariates = design.terms.count - 1
    whole = WholeRange.covering(setup.model.kernel, TimeScales(pools.scales.finest, longest), covariates)
    parts = []
    with one_blas_thread():
        for some in pieces(panel.count, _NUMBERS_AT_ONCE / (whole.nodes.size * (2 + covariates) ** 2)):
            gls = pools.on_grid(np.arange(panel.count)[some], whole.nodes)
            parts.append(whole.from_solver(gls, count[some]))
    table, design_table = map(np.concatenate, zip(*parts, strict=True))
    beta_offset = offsets[:, 1:] if covariates else None
    return Tables(offsets[:, 0], beta_offset, scale, table, design_table), count, whole
