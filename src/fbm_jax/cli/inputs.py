"""From the options to the arguments of the library's functions."""

import ast
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fbm_jax.cli.options import CommonModel, SeriesChoice, Source
from fbm_jax.cli.tables import as_series, chosen_columns, indexed_by_time, note_equal_steps, read, row_times
from fbm_jax.cli.wording import keep_verbatim
from fbm_jax.errors import InputError
from fbm_jax.io.columns import require_column
from fbm_jax.io.unpack import is_netcdf
from fbm_jax.series.clock.stamps import stamps_of_index
from fbm_jax.series.kinds import checked_kind
from fbm_jax.series.options import ModelOptions, Priors

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from fbm_jax.api.models import Models


class Inputs(NamedTuple):
    """The series, the names of their covariates, and the library's keywords."""

    y: "pd.Series | pd.DataFrame | dict[str, pd.Series] | xr.DataArray"
    covariates: list[Hashable]
    options: ModelOptions


def model_inputs(source: Source, series: SeriesChoice, common: CommonModel) -> Inputs:
    """Read the file, and pick the columns that the options name."""
    if is_netcdf(source.file):
        from fbm_jax.cli.netcdf_series import one_series

        array, netcdf_options = one_series(source, series, common)
        return Inputs(array, list(series.exog or []), netcdf_options)
    if series.select:
        raise InputError("--select picks a part of a NetCDF file, and this is a table.")
    names_columns = series.column or series.all_columns or series.exog or common.errors
    loaded = read(
        source, by=series.by or (), monthly=False if names_columns else None, repeats=series.repeats
    )
    keep_verbatim(loaded.table.columns)
    table = loaded.table
    times = row_times(loaded, series.times, series.repeats)
    exog = [require_column(table, name) for name in series.exog or []]
    errors = [require_column(table, name) for name in common.errors or []]
    timing = [] if times is None else [times.name]
    names = chosen_columns(loaded, series, [*exog, *errors, *timing, *loaded.by])
    if len(errors) not in (0, 1, len(names)):
        raise InputError(
            f"--errors names {len(errors)} columns for {len(names)} series. Give one, or one for each."
        )
    options: ModelOptions = {
        **common.options(),
        "missing": loaded.codes or None,
        **series.options(),
        "times": times,
        "pool": 0 if series.pool else None,
    }
    parts = np.split(np.arange(len(table)), np.flatnonzero(np.diff(loaded.groups)) + 1)
    if (
        times is None
        and stamps_of_index(indexed_by_time(table.iloc[parts[0]] if loaded.by else table).index) is None
    ):
        is_path = checked_kind(series.kind, None) != "increments"
        note_equal_steps(loaded, parts, [*names, *exog, *errors, *loaded.by], is_path)
    if not loaded.by:
        table = indexed_by_time(table)
        options["exog"] = table[exog] if exog else None
        if errors:
            options["errors"] = table[errors].set_axis(names, axis=1) if errors[1:] else table[errors[0]]
        return Inputs(table[names[0]] if len(names) == 1 else table[names], exog, options)
    # A long table: each of its groups gives a series for each name.
    if times is not None:
        own = [times.take(rows) for rows in parts for _ in names]
        options["times"] = own[0] if all(np.array_equal(one, own[0]) for one in own) else own
    if exog:
        options["exog"] = [table[exog].iloc[rows].reset_index(drop=True) for rows in parts for _ in names]
    if errors:
        each = errors * (len(names) // len(errors))
        options["errors"] = [table[name].to_numpy()[rows] for rows in parts for name in each]
    y = as_series(table, loaded.by, names, parts)
    keep_verbatim(y)
    return Inputs(y, exog, options)


def named_models(texts: list[str] | None) -> "Models | None":
    """Return the models written as name: option=value, option=value. Nothing is evaluated as code."""
    if not texts or texts == ["memory"]:
        return "memory" if texts else None
    models = {}
    for text in texts:
        name, colon, listed = (part.strip() for part in text.partition(":"))
        try:
            call = ast.parse(f"model({listed})", mode="eval").body
            if not (colon and isinstance(call, ast.Call)) or call.args or name in models:
                raise ValueError
            models[name] = {str(one.arg): _literal(one.value) for one in call.keywords}
        except (SyntaxError, TypeError, ValueError):
            raise InputError(
                f"Cannot read the model {text!r}. Give each a name of its own, a colon and its options, as "
                "in 'ar1: hurst=0.5, arma=(1,0)' or 'fgn:'."
            ) from None
    return models


def _literal(node: ast.expr) -> object:
    """Return a constant. A bare word, such as auto, is text."""
    return node.id if isinstance(node, ast.Name) else ast.literal_eval(node)


def priors(texts: list[str] | None) -> Priors | None:
    """Return the distributions written as name=Family(numbers). Nothing is evaluated as code."""
    if not texts:
        return None
    from numpyro import distributions

    result = {}
    for text in texts:
        name, _, formula = text.partition("=")
        try:
            call = ast.parse(formula.strip(), mode="eval").body
            if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
                raise TypeError
            family = getattr(distributions, call.func.id)
            numbers = [float(ast.literal_eval(argument)) for argument in call.args]
            named = {str(keyword.arg): float(ast.literal_eval(keyword.value)) for keyword in call.keywords}
            if not (call.func.id.startswith("Truncated") or issubclass(family, distributions.Distribution)):
                raise TypeError
            result[name.strip()] = family(*numbers, **named, validate_args=True)
        except (SyntaxError, AttributeError, TypeError, ValueError):
            raise InputError(
                f"Cannot read the prior {text!r}. Write it like 'hurst=Beta(2,2)' or 'mu=Normal(0,0.1)'."
            ) from None
    return result
