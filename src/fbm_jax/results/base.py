"""What a fit and a posterior have in common: a batch, its labels and its statuses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints, Values
from fbm_jax.caching import lazy
from fbm_jax.checks.description import Description
from fbm_jax.checks.screening import screen
from fbm_jax.kernels.parameters import Point
from fbm_jax.kernels.reversion import RATE, Reverting, half_life
from fbm_jax.results.row_labels import labels_of_rows
from fbm_jax.runtime.study import Study
from fbm_jax.series import arguments
from fbm_jax.series.frames import show
from fbm_jax.series.names import estimate_names
from fbm_jax.series.parameter_names import DERIVED, PARAMETERS, PER_SERIES, Parameter

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class BatchResult:
    """Results for each pool and each series of a study.

    Attributes:
        n: The number of observed increments.
        gaps: The number of missing steps between each series' first and last values.
        status: "ok", "boundary", "constant", "too_short", "non_finite" or "uneven".
        series_status: The same for each series. It differs from `status` only with `pool`.
        fitted: Whether each series was fitted.
        description: How the data were read, and what was assumed.
        options: The arguments that it was made with, besides the data and the devices.
        findings: What needs a look, as records with a code, a place and remedies.
    """

    def __init__(self, study: Study, hurst: Floats, on_boundary: Bools, rival: Floats) -> None:
        """Take a study that has been through its first pass, and what that found for each pool."""
        self._study = study
        self._setup = study.setup
        self._read_report = study.read_report
        self._on_boundary = on_boundary
        self.description = self._description()
        self.options: dict[str, object] = {}  # the entry point knows them
        self.findings = screen(study, self.description, hurst, rival)

    @lazy
    def n(self) -> Ints | np.integer:
        """The number of observed increments."""
        return self._setup.by_pool(self._read_report.counts[self._setup.pools].sum(axis=1))[()]

    @lazy
    def gaps(self) -> Ints | np.integer:
        """The number of missing steps between each series' first and last values."""
        return self._read_report.gaps.reshape(self._setup.panel.shape)[()]

    @lazy
    def fitted(self) -> Bools | np.bool_:
        """Whether each series was fitted."""
        return self._read_report.fitted.reshape(self._setup.panel.shape)[()]

    @lazy
    def status(self) -> np.ndarray | str:
        """One of "ok", "boundary", "constant", "too_short", "non_finite" and "uneven"."""
        setup = self._setup
        status = self._search_status()
        unfitted = ~self._read_report.fitted[setup.pools].any(axis=1)
        status[unfitted] = np.ravel(self.series_status)[setup.pools[unfitted, 0]]
        return setup.by_pool(status) if setup.shape else str(status[0])

    @lazy
    def series_status(self) -> np.ndarray | str:
        """The `status` of each series. It differs only with `pool`."""
        panel = self._setup.panel
        each = self._setup.spread(self._search_status())
        each[panel.empty] = "too_short"
        for series, refusal in self._read_report.refusals.items():
            each[series] = refusal.status
        return each.reshape(panel.shape) if panel.shape else str(each[0])

    def _search_status(self) -> np.ndarray:
        """Return the status that each pool has if it was fitted."""
        return np.where(self._on_boundary, "boundary", "ok").astype("U10")

    @lazy
    def notes(self) -> list[str]:
        """The `findings` in plain words."""
        return [str(finding) for finding in self.findings]

    def _description(self) -> Description:
        setup, design = self._setup, self._setup.design
        process = setup.model.kernel.process
        return Description(
            kind=design.kind,
            process=process.name,
            reverts=isinstance(process, Reverting),
            process_parameters=tuple(parameter.name for parameter in process.parameters),
            title=setup.panel.title,
            shape=setup.panel.shape,
            labels=setup.panel.labels,
            pools=setup.pools,
            pooled=bool(setup.pool_axes),
            rolling=setup.rolling,
            dt=None if design.timed else float(design.steps[0]),
            time_unit=design.timeline.unit,
            value_unit=setup.panel.dimensions and setup.panel.dimensions.units,
            clock=design.timeline.words or f"dt = {design.steps[0]:g}",
            steps=design.steps,
            calendar=design.timeline.calendar,
            terms=design.terms,
            auto_order=setup.auto_order,
            exact_orders=any(design.terms.arma) or setup.rivals.auto_filter is not None,
            auto_shifts=setup.rivals.auto_shifts,
            estimated=setup.estimated,
            hurst=setup.held.get("hurst"),
            noise=setup.noise,
            exposure=setup.model.kernel.exposure,
            errors=design.errors is not None,
            noise_on=setup.model.noise.kind.place if setup.model.noisy else None,
        )

    @lazy
    def refusals(self) -> dict[int, str]:
        """The reason for each series that could not be fitted, by its flat position."""
        return {i: self._study.refusal(i) for i in np.flatnonzero(~self._read_report.fitted).tolist()}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of H and σ: the batch's, less any axes that are pooled."""
        return self._setup.shape

    def series_name(self, series: int) -> str:
        """Return what messages call the series at a flat position."""
        return self._setup.panel.name(series)

    def shift_times(self, series: int = 0) -> list[str]:
        """Return what a summary calls the time of each shift of the series at a flat position."""
        if not self.description.terms.shifts:
            return []
        rows = self._setup.design.shifts_of(series)
        return [show(label) for label in labels_of_rows(self._setup, np.full(len(rows), series), rows)]

    def _is_fixed(self, name: Parameter) -> bool:
        if name not in self.description.process_parameters:
            arguments.choice("name", name, PARAMETERS)
        if name == "plateau" and not self.description.reverts:
            return True
        return DERIVED.get(name, name) not in self.description.estimated

    def _fixed_value(self, name: Parameter) -> Values:
        """Return the value at which a parameter was held, with NaN where nothing was fitted."""
        setup = self._setup
        if name in PER_SERIES:
            return self._arrange(name, np.zeros_like(setup.blank(name)))[()]
        if name == "half_life":
            return half_life(self._fixed_value(RATE))[()]
        held = {RATE: 0.0, "plateau": np.inf}.get(name, setup.noise)
        return np.where(
            self.n > 0, self._in_users_units(name, setup.held) if name in setup.held else held, np.nan
        )[()]

    def _no_error(self, name: Parameter) -> Values:
        """Return the error of a parameter that was held: 0, with NaN where nothing was fitted."""
        return np.where(np.isnan(self._fixed_value(name)), np.nan, 0.0)[()]

    def _in_users_units(self, name: Parameter, point: Point) -> Floats:
        """Return a parameter of the process in the batch's shape, given a point for each pool."""
        setup = self._setup
        unit = setup.model.kernel.process.parameter(name).unit(setup.design.steps[setup.pools[:, 0]])
        return setup.by_pool(point[name] * unit)

    def _arrange(self, name: Parameter, values: Floats) -> Floats:
        """Give values that are laid out like `Setup.blank` the shape that users see."""
        if name not in PER_SERIES:
            return self._setup.by_pool(values * self._coordinates if name == "plateau" else values)
        each = self._setup.by_series(values)
        if name == "shifts" and (rows := self._setup.design.shifts) is not None:
            # The statistics know only the shifts that a series has. Each goes to its own place among all.
            present = np.broadcast_to(rows >= 0, each.shape[:2])
            packed = each[np.sort(present, axis=1)[:, ::-1]]
            each[...] = np.nan
            each[present] = packed
        each[~self._read_report.fitted] = np.nan
        return each.reshape((*self._setup.panel.shape, *each.shape[1:]))

    @property
    def _coordinates(self) -> int:
        """How many series add up to one mean squared displacement."""
        return self._setup.panel.shape[1] if self._setup.panel.holds_tracks else 1

    def _columns(
        self, name: Parameter, values: Values, suffix: str = "", beside: Sequence[str] = ()
    ) -> dict[str, np.ndarray]:
        """Return a parameter's values as table columns with an entry for each series.

        Args:
            name: The parameter.
            values: Its estimates, or a statistic of them.
            suffix: What the columns of that statistic end in.
            beside: For estimates, the suffixes of the table's statistics, whose names they must avoid.
        """
        if name not in PER_SERIES:
            return {name + suffix: self._setup.spread(values)}
        labels = estimate_names(self.description.terms.labels(name), beside)
        columns = np.reshape(values, (self._setup.panel.count, len(labels))).T
        return {label + suffix: column for label, column in zip(labels, columns, strict=True)}

    def _dataset(self, columns: dict[str, np.ndarray], attrs: dict[str, str | float | None]) -> "xr.Dataset":
        from fbm_jax.results.dataset import as_dataset, dimensions_of

        setup = self._setup
        dimensions = dimensions_of(setup)
        shaped = {name: column.reshape(setup.panel.shape) for name, column in columns.items()}
        pooled = [dimensions.names[axis] for axis in setup.pool_axes]
        return as_dataset(shaped, dimensions, pooled, self.description, attrs, self.options)

    def _frame(self, columns: dict[str, np.ndarray]) -> "pd.DataFrame":
        import pandas as pd

        from fbm_jax.results.labels import series_index

        return pd.DataFrame(columns, series_index(self._setup))
