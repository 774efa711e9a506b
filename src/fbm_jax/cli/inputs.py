"""From the options to the arguments of the library's functions."""

import ast
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

import fbm_jax as fbm
from fbm_jax.cli.options import Process, Series, Source
from fbm_jax.data.files.columns import CALENDAR, CLOCKS, data_columns, is_label, require_column, stem
from fbm_jax.data.frames import show
from fbm_jax.data.options import ModelOptions, Priors
from fbm_jax.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd

_HOLIDAY = np.timedelta64(10, "D")  # the longest that markets close for


def read(source: Source, ids: Sequence[str] = ()) -> "pd.DataFrame":
    """Return the file's table."""
    sep = "\t" if source.sep in ("tab", r"\t") else source.sep
    return fbm.read_table(
        source.file,
        sep=sep,
        decimal=source.decimal,
        dayfirst=source.dayfirst,
        encoding=source.encoding,
        sheet=source.sheet,
        ids=ids,
    )


class Inputs(NamedTuple):
    """The series, the names of their covariates, and the library's keywords."""

    y: "pd.Series | pd.DataFrame"
    covariates: list[Hashable]
    options: ModelOptions


def model_inputs(table: "pd.DataFrame", series: Series, process: Process) -> Inputs:
    """Pick the columns that the options name."""
    exog, used = [require_column(table, name) for name in series.exog or []], []
    times: pd.Index | pd.Series | None = None
    if series.times is None:
        _note_holes(table)
    elif series.times.casefold() == str(table.index.name).casefold():
        times = table.index
    else:
        used = [require_column(table, series.times)]
        times = table[used[0]]
    errors = [require_column(table, name) for name in process.errors or []]
    names, clock = _chosen(table, series, exog + used + errors), _clock(table)
    if len(errors) not in (0, 1, len(names)):
        raise InputError(
            f"--errors names {len(errors)} columns for {len(names)} series. Give one, or one for each."
        )
    if clock is not None and table[clock].is_monotonic_increasing and table[clock].is_unique:
        labels = table[clock]  # it labels plots, windows and messages
        table = table.set_index(labels.astype(int) if (labels % 1 == 0).all() else labels)
    options: ModelOptions = {
        **process.options(),
        "kind": series.kind,
        "origin": series.origin,
        "times": times,
        "time_unit": series.time_unit,
        "exog": table[exog] if exog else None,
        "errors": table[errors].set_axis(names, axis=1)
        if len(errors) > 1
        else table[errors[0]]
        if errors
        else None,
        "noise_on": series.noise_on,
        "ar": _lags(series.ar),
        "seasonal": _cycles(series.seasonal or []),
        "trend": series.trend,
        "pool": 0 if series.pool else None,
    }
    return Inputs(table[names[0]] if len(names) == 1 else table[names], exog, options)


def _lags(text: str) -> int | Literal["auto"]:
    if text != "auto" and not text.isdecimal():
        raise InputError(f"--ar takes a number of terms or auto, not {text!r}.")
    return "auto" if text == "auto" else int(text)


def _cycles(texts: list[str]) -> dict[float, int | None]:
    try:
        parts = (text.partition(":") for text in texts)
        return {float(period): int(count) if colon else None for period, colon, count in parts}
    except ValueError:
        raise InputError(
            f"Cannot read --seasonal {' '.join(texts)}. "
            "Write a period, such as 12, or one with its number of harmonics, such as 365.25:2."
        ) from None


def _chosen(table: "pd.DataFrame", series: Series, taken: list[Hashable]) -> list[Hashable]:
    if series.column and series.all_columns:
        raise InputError("Give --column or --all, not both.")
    if series.column:
        if any(name.casefold() == str(table.index.name).casefold() for name in series.column):
            raise InputError(f"Column {table.index.name} holds dates, not data.")
        return list(dict.fromkeys(require_column(table, name) for name in series.column))
    names = [name for name in data_columns(table) if name not in taken]
    if not names:
        others = f" To fit one anyway, use --column with one of: {', '.join(map(str, table))}."
        raise InputError("No column holds data, only labels or nothing." + others * bool(table.shape[1]))
    if len(names) > 1 and not series.all_columns:
        listed = ", ".join(map(str, names[:30])) + ", …" * (len(names) > 30)
        raise InputError(
            f"The file has {len(names)} data columns: {listed}. Choose with --column, or fit them with --all."
        )
    return names


def _clock(table: "pd.DataFrame") -> Hashable:
    """Return the name of the one numeric column of times, if the table has that in place of dates."""
    names = [name for name in table if stem(name) in CALENDAR + CLOCKS and table[name].dtype.kind in "iuf"]
    dated = table.index.dtype.kind == "M"
    return names[0] if not dated and len(names) == 1 and is_label(table, names[0]) else None


def _note_holes(table: "pd.DataFrame") -> None:
    """Say so if treating the rows as equal steps passes over a long break."""
    clock, dated = _clock(table), table.index.dtype.kind == "M"
    if len(table) < 3 or not (dated or clock is not None):
        return
    labels = table.index if dated else table.set_index(clock).index
    steps = np.asarray(labels[1:] - labels[:-1])
    if not dated and (steps < 0).any():
        warn(
            f"Column {labels.name} is out of order at {labels[int((steps < 0).argmax()) + 1]:g}. The rows "
            "were fitted as they stand."
        )
    elif not dated and (steps == 0).any():
        warn(
            f"Column {labels.name} repeats {labels[int((steps == 0).argmax())]:g}. The rows were fitted as "
            "equal steps."
        )
    elif (holes := (steps > 1.5 * np.median(steps)) & (steps > _HOLIDAY if dated else True)).any():
        i = int(steps.argmax())
        warn(
            f"The rows count as equal steps, but {labels.name} has {holes.sum()} long "
            f"{'hole' if holes.sum() == 1 else 'holes'}, the longest from {show(labels[i])} to "
            f"{show(labels[i + 1])}. To let that time pass, use --times {labels.name}."
        )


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
