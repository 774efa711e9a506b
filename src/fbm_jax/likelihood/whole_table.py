"""A filled `WholeRange` table, as JAX's transformations read it."""

from dataclasses import dataclass, field

import jax

from fbm_jax.arrays import Ints
from fbm_jax.kernels.parameters import Point, TimeScales
from fbm_jax.likelihood import formulas
from fbm_jax.likelihood.formulas import Gls
from fbm_jax.likelihood.traced import interpolate
from fbm_jax.likelihood.whole_range import WholeRange


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class WholeTable:
    """The numbers of a batch of series at any point. The arrays' leading axes broadcast with the points.

    Attributes:
        whole: Its form.
        series: The Chebyshev series (..., tile, field, term) of the fields that depend on the values.
        design_series: Those of the rest. They have no leading axes if all series share them.
        n: Each series' number of increments.
        fixed_drift: If the drift is not estimated, its value in the table's units.
    """

    whole: WholeRange = field(metadata={"static": True})
    series: jax.Array
    design_series: jax.Array
    n: jax.Array
    fixed_drift: jax.Array | None = None

    @property
    def scales(self) -> TimeScales:
        """What the coordinates depend on."""
        return self.whole.scales

    def arrays(self, regression: bool) -> tuple[jax.Array, jax.Array]:
        """Return the fields of the two arrays that the totals need, or all for the `regression`."""
        if regression or self.fixed_drift is not None:
            return self.series, self.design_series
        return self.whole.totals(self.series, self.design_series)

    def numbers(self, fields: jax.Array, design: jax.Array, point: Point) -> Gls:
        """Return what values of the fields of the `arrays`, on a last axis, stand for."""
        gls = self.whole.numbers(fields, design, point, self.n)
        return gls if self.fixed_drift is None else formulas.with_drift_fixed(gls, self.fixed_drift)

    def gls(self, rows: Ints | None, point: Point, regression: bool = False) -> Gls:
        """Return the totals at each point, and the `regression` if it is asked for. `rows` is ignored."""
        whole = self.whole
        positions = [axis.coordinate.position(point, whole.scales) for axis in whole.axes]
        series, design_series = self.arrays(regression)
        fields = interpolate(whole.axes, series, positions)
        return self.numbers(fields, interpolate(whole.design_axes, design_series, positions), point)
