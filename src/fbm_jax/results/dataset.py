"""A result's columns as an xarray Dataset, whether they are computed or still to be."""

from collections.abc import Collection, Hashable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from scipy.stats import false_discovery_control

from fbm_jax import __version__
from fbm_jax.arrays import Floats
from fbm_jax.checks.description import Description
from fbm_jax.errors import InputError
from fbm_jax.results.choices import stored_options
from fbm_jax.results.labels import axis_names
from fbm_jax.runtime.setup import Setup
from fbm_jax.series.attributes import ALL_LINKS, for_netcdf, linked_names
from fbm_jax.series.dimensions import Dimensions
from fbm_jax.series.matching import as_index, storable
from fbm_jax.series.names import estimate_names, storable_names, unused
from fbm_jax.series.panel import Labels
from fbm_jax.series.parameter_names import OF_REVERSION, PER_SERIES

if TYPE_CHECKING:
    import dask.array as da

_NAMES = {
    "n": "number of increments",
    "mu": "drift",
    "mean": "mean",
    "sigma": "scale",
    "hurst": "Hurst exponent",
    "d": "order of fractional integration",
    "noise": "measurement noise",
    "trend": "linear trend",
    "seasonal": "coefficient of the wave",
    "beta": "coefficient of the covariate",
    "ar": "autoregressive coefficient at lag",
    "ma": "moving-average coefficient at lag",
    "reversion": "rate of reversion",
    "half_life": "half-life of a displacement",
    "plateau": "plateau of the mean squared displacement",
    "shifts": "size of shift",
    "shift_size": "size of the largest shift",
    "shift_row": "first row after the largest shift, counted from 0",
    "loglik": "log-likelihood",
    "log_evidence": "log marginal density",
    "status": "status of the fit",
    "gaps": "number of missing steps",
    "empty": "whether there is no value at all",
    "misfit": "first finding of the model's checks",
    "outliers": "number of values that were dropped",
    "alpha": "anomalous exponent",
    "diffusion": "generalised diffusion coefficient",
    "trend_pvalue": "p-value of the trend",
    "trend_qvalue": "p-value of the trend, adjusted for the false discovery rate",
    "trend_significant": "whether the trend is significant at the false discovery rate",
}
_STATISTICS = {"lower": "lower limit", "upper": "upper limit", "sd": "posterior standard deviation"}
_YIELDING = ("mean", "empty", "misfit")  # to a coordinate of the same name, by taking a number
# The series of a pool share these.
_SHARED = ("n", "sigma", "hurst", "d", "noise", *OF_REVERSION, "loglik", "log_evidence")


class _Meaning(NamedTuple):
    """What a column holds: the quantity, which of its coefficients, and any of the `_STATISTICS`."""

    quantity: str
    which: str
    statistic: str


def dimensions_of(setup: Setup) -> Dimensions:
    """Return the dimensions of the DataArray that was fitted, or ones made from the batch's labels."""
    if setup.panel.dimensions:
        return setup.panel.dimensions
    names = axis_names(setup)
    return Dimensions(names, coords=coordinates(dict(zip(names, setup.panel.labels, strict=True))))


def coordinates(labels: "Mapping[Hashable, Labels | None]") -> xr.Dataset:
    """Return each dimension's labels as a file can hold them. Several levels become a coordinate each."""
    coords: dict[Hashable, tuple[list[Hashable], np.ndarray]] = {}
    for dim, index in ((dim, as_index(own)) for dim, own in labels.items() if own is not None):
        for i, level in enumerate(index.names):
            name = dim if index.nlevels == 1 else unused(f"{dim}_{i if level is None else level}", coords)
            coords[name] = [dim], storable(index.get_level_values(i))
    return xr.Dataset(coords=coords)


def as_dataset(
    columns: "Mapping[str, np.ndarray | da.Array]",
    dimensions: Dimensions,
    pooled: list[Hashable],
    about: Description,
    attrs: Mapping[str, str | float | None],
    options: Mapping[str, object],
) -> xr.Dataset:
    """Label columns that have the batch's shape. What a pool shares loses the `pooled` dimensions.

    The Dataset's attributes are the `attrs`, and the `options` that it was fitted with.
    """
    shared = {*_SHARED, *about.estimated} - set(PER_SERIES)
    variables = {}
    for name, meaning in _meanings(columns, about).items():
        variable = xr.Variable(dimensions.names, columns[name], _attributes(meaning, dimensions, about))
        variables[name] = variable.isel(dict.fromkeys(pooled, 0)) if meaning.quantity in shared else variable
    coords = xr.Dataset() if dimensions.coords is None else dimensions.coords.drop_encoding()
    if dimensions.time not in dimensions.names:
        coords = coords.drop_dims([dimensions.time], errors="ignore")
    variables = {
        unused(name, [*dimensions.names, *coords.coords]) if name in _YIELDING else name: one
        for name, one in variables.items()
    }
    if taken := [name for name in (*dimensions.names, *coords.coords) if name in variables]:
        raise InputError(f"y has a coordinate called {taken[0]}, and so is one of the results. Rename it.")
    stated = {"kind": about.kind, "process": None if about.process == "fbm" else about.process, **attrs}
    stated = {name: value for name, value in stated.items() if value is not None}
    stated["source"] = f"fbm-jax {__version__}"
    return _for_files(coords.assign(variables).assign_attrs(stored_options(options) | stated))


def _for_files(dataset: xr.Dataset) -> xr.Dataset:
    """Rename what NetCDF or Zarr cannot store, and drop the attributes that name absent variables."""
    renamed = storable_names([*dataset.variables, *dataset.dims])
    dataset = dataset.copy()  # the coordinates' attributes are still the user's
    for name, variable in dataset.variables.items():
        if name in renamed and name in dataset.coords:
            own = variable.attrs.get("long_name")
            variable.attrs["long_name"] = for_netcdf(f"{own} ({name})" if own else str(name))
        if isinstance(mapping := variable.attrs.get("grid_mapping"), str) and mapping in renamed:
            variable.attrs["grid_mapping"] = renamed[mapping]
    dataset = dataset.rename(renamed)
    for variable in dataset.variables.values():
        variable.attrs = {
            key: value
            for key, value in variable.attrs.items()
            if not _is_broken_link(key, value, dataset.variables)
        }
    return dataset


def _is_broken_link(key: Hashable, value: object, present: Collection[Hashable]) -> bool:
    if key not in ALL_LINKS:
        return False
    return not isinstance(value, str) or not (
        value in present or set(linked_names(key, value)) <= set(present)
    )


def with_discoveries(dataset: xr.Dataset, fdr: float) -> xr.Dataset:
    """Add the trends that are significant at a false discovery rate over all cells, if there are trends."""
    if "trend_pvalue" not in dataset:
        return dataset
    pvalues = dataset["trend_pvalue"].variable
    if pvalues.chunks is None:
        adjusted = _adjusted(pvalues.to_numpy())
    else:
        adjusted = pvalues.data.rechunk(-1).map_blocks(_adjusted, meta=np.empty(0)).rechunk(pvalues.chunks)
    found = {"trend_qvalue": adjusted, "trend_significant": adjusted <= fdr}
    labelled = {
        name: (pvalues.dims, values, pvalues.attrs | {"long_name": _NAMES[name]})
        for name, values in found.items()
    }
    return dataset.assign(labelled).assign_attrs(fdr=fdr)


def _adjusted(pvalues: Floats) -> Floats:
    """Return Benjamini and Hochberg's adjustment. Cells that were not fitted do not count as tests."""
    adjusted = np.full(pvalues.shape, np.nan)
    tested = np.isfinite(pvalues)
    if tested.any():
        adjusted[tested] = false_discovery_control(pvalues[tested])
    return adjusted


def _meanings(columns: Collection[str], about: Description) -> dict[str, _Meaning]:
    """Return what each column holds. A name that the user gave may itself end like a statistic."""
    labels = about.terms.labels("beta")
    if about.tracks:
        labels = [f"mu_{axis}" for axis in about.labels[-1]]  # type: ignore[union-attr]
    # A table has a statistic for all of its parameters or for none, and σ is always among them.
    suffixes = [f"_{statistic}" for statistic in _STATISTICS if f"sigma_{statistic}" in columns]
    estimates = dict(zip(estimate_names(labels, suffixes), labels, strict=True))
    meanings = {}
    for column in columns:
        label, _, statistic = column.rpartition("_")
        if column in estimates or statistic not in _STATISTICS:
            label = estimates.get(column, column)
            statistic = ""
        is_whole = label in _NAMES or label in about.estimated
        quantity, _, which = (label, "", "") if is_whole else label.partition("_")
        meanings[column] = _Meaning(quantity, which, statistic)
    return meanings


def _attributes(meaning: _Meaning, dimensions: Dimensions, about: Description) -> dict[str, object]:
    quantity, which, statistic = meaning
    name = _NAMES.get(quantity, quantity)
    if quantity == "mu" and about.kind == "increments":
        name = "mean" if about.dt == 1 else "mean sum over a unit of time"
    if quantity == "shifts" and not which:
        quantity, name = "count", "number of shifts"
    name = (f"{name} {which}" if which else name) + (f", {_STATISTICS[statistic]}" if statistic else "")
    unit = _unit(quantity, "1" if about.kind == "prices" else dimensions.units, about)
    found = {"long_name": for_netcdf(name), "units": unit, "grid_mapping": dimensions.grid_mapping}
    return {key: value for key, value in found.items() if value}


def _unit(quantity: str, unit: str | None, about: Description) -> str | None:
    """Return a quantity's unit, given the unit of the values."""
    if quantity in ("hurst", "d", "alpha", "ar", "ma") or (quantity == "noise" and about.errors):
        return "1"
    time = about.time_unit or ("step" if about.dt == 1 else "time unit")
    time = time.removesuffix("s") if len(time) > 2 else time
    if quantity in ("reversion", "half_life"):
        return time if quantity == "half_life" else f"1/{time}"
    in_own_unit = ("mean", "noise", "seasonal", "shifts", "shift_size")
    if not unit or quantity not in ("mu", "sigma", "trend", "plateau", *in_own_unit):
        return None
    if quantity in in_own_unit or (about.kind == "increments" and about.dt == 1 and quantity != "trend"):
        return unit
    if " " in unit or "/" in unit:
        unit = f"({unit})"
    if quantity == "plateau":
        return f"{unit}^2"
    return f"{unit}/{time}^H" if quantity == "sigma" else f"{unit}/{time}"
