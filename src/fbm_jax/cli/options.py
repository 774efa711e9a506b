"""Groups of options that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import typer

from fbm_jax.errors import InputError
from fbm_jax.series.kinds import Kind
from fbm_jax.series.options import (
    Method,
    ModelOptions,
    NoisePlace,
    Outliers,
    ProcessName,
    ProcessOptions,
    Repeats,
    TimeUnit,
)

FILE_PANEL = "Reading the file"
file_option = functools.partial(typer.Option, rich_help_panel=FILE_PANEL)
model_option = functools.partial(typer.Option, rich_help_panel="Model")
output_option = functools.partial(typer.Option, rich_help_panel="Output")

Format = StrEnum("Format", ("table", "csv", "json", "tex"))
LevelOption = Annotated[float, output_option(help="The level of the intervals.")]
MethodOption = Annotated[
    Method | None, model_option(help="Full or restricted likelihood. ml, unless it would spoil a pool.")
]
PopulationOption = Annotated[
    bool, output_option("--population", help="Report the distribution of H, and shrunken estimates.")
]
SegmentsOption = Annotated[bool, output_option("--segments", help="Find where H or sigma changes.")]
StatesOption = Annotated[
    str | None,
    output_option(
        metavar="N|auto", help="Find so many kinds in the population, or with --segments states that switch."
    ),
]
StateTableOption = Annotated[
    bool, output_option("--state-table", help="With --states, write a row for each state to CSV or JSON.")
]
RobustOption = Annotated[
    bool, output_option("--robust", help="Allow for heavy tails and changing variance in the intervals.")
]
SelectOption = Annotated[
    list[str] | None,
    file_option(
        metavar="NAME=VALUE", help="A part of a NetCDF variable: 'height=10', 'time=1990:2020'. Repeatable."
    ),
]
PriorOption = Annotated[
    list[str] | None, model_option(help="A NumPyro prior, such as 'hurst=Beta(2,2)'. Repeatable.")
]


@dataclass
class Source:
    """The file and how to read it."""

    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="CSV, text, .npy, Parquet or .xlsx, packed or not, or NetCDF; - is standard input.",
        ),
    ]
    sep: Annotated[str | None, file_option(help="The character between cells, or 'tab'.")] = None
    decimal: Annotated[str | None, file_option(help="The decimal mark: '.' or ','.")] = None
    dayfirst: Annotated[
        bool | None, file_option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None
    encoding: Annotated[str | None, file_option(help="The text's encoding, such as cp1251.")] = None
    sheet: Annotated[
        str | None, file_option(help="The sheet of a workbook, or the file in a zip archive.")
    ] = None
    header: Annotated[bool | None, file_option(help="Whether the first row names the columns.")] = None
    skip: Annotated[int, file_option(help="How many lines to pass over at the top.")] = 0
    table: Annotated[
        int | None, file_option(help="Which of the file's tables to read.", show_default="1")
    ] = None
    across: Annotated[
        bool | None,
        file_option("--across/--down", help="Whether each row is a series, under years or dates."),
    ] = None
    missing: Annotated[
        list[str] | None,
        file_option(help="A number or a word that stands for a gap, such as -999. Repeatable."),
    ] = None


@dataclass
class CommonModel:
    """The model's options that apply to tracks too."""

    hurst: Annotated[float | None, model_option(help="Fix H instead of estimating it.")] = None
    dt: Annotated[
        float | None, model_option(help="The time between rows, or between frames.", show_default="1")
    ] = None
    drift: Annotated[
        bool | None,
        model_option(
            "--drift/--no-drift",
            help="Estimate the drift, or fix it at 0.",
            show_default="unless --reversion",
        ),
    ] = None
    reversion: Annotated[
        bool, model_option("--reversion", help="Pull the path back to a level, at a rate that is estimated.")
    ] = False
    reversion_rate: Annotated[float | None, model_option(help="Fix that rate, for each unit of time.")] = None
    noise: Annotated[bool, model_option("--noise", help="Estimate white measurement noise.")] = False
    noise_sd: Annotated[float | None, model_option(help="Fix the noise's standard deviation.")] = None
    exposure: Annotated[
        float, model_option(help="The share of each step over which a value is averaged, from 0 to 1.")
    ] = 0.0
    errors: Annotated[
        list[str] | None,
        model_option(
            metavar="NAME",
            help="The known standard deviations: a column for all series or for each, or a variable.",
        ),
    ] = None

    outliers: Annotated[
        Outliers, model_option(help="drop makes gaps of outliers, and of points filled in by straight lines.")
    ] = "keep"

    def options(self) -> ProcessOptions:
        """Return the library's keywords, except `errors`, which needs the table."""
        if self.noise and self.noise_sd is not None:
            raise InputError("--noise estimates the noise and --noise-sd fixes it. Give one of them.")
        if self.reversion and self.reversion_rate is not None:
            raise InputError(
                "--reversion estimates the rate and --reversion-rate fixes it. Give one of them."
            )
        noise, reversion = self.noise_sd or self.noise, self.reversion_rate or self.reversion
        options = ProcessOptions(
            drift=self.drift, reversion=reversion, noise=noise, exposure=self.exposure, outliers=self.outliers
        )
        return options if self.dt is None else options | {"dt": self.dt}


@dataclass
class Model:
    """What the values are, and the terms of their mean."""

    kind: Annotated[
        Kind,
        model_option(
            help="path: values wander. stationary or increments: they do not. prices: their log does."
        ),
    ] = "path"
    process: Annotated[
        ProcessName,
        model_option(
            help="fbm: the steps are fractional Gaussian noise. arfima: fractionally differenced noise."
        ),
    ] = "fbm"
    origin: Annotated[float | None, model_option(help="The value one step before the first.")] = None
    time_unit: Annotated[
        TimeUnit | None,
        model_option(
            metavar="UNIT",
            help="The unit for --times: seconds, minutes, hours, days, weeks, months or years.",
            show_default="days, or the file's own",
        ),
    ] = None
    snap: Annotated[
        str,
        model_option(
            metavar="auto|off|STEP",
            help="Make a stationary series' nearly even times even, or round to STEP.",
        ),
    ] = "auto"
    repeats: Annotated[Repeats, model_option(help="What becomes of rows that share a time and differ.")] = (
        "error"
    )
    noise_on: Annotated[NoisePlace, model_option(help="Where the white noise is added.")] = "path"
    ar: Annotated[
        str,
        model_option(metavar="N|auto", help="The number of autoregressive terms, or auto to choose by BIC."),
    ] = "0"
    arma: Annotated[
        str | None,
        model_option(metavar="P,Q|auto", help="The orders of exact short memory, or auto to choose by BIC."),
    ] = None
    shifts: Annotated[
        list[str] | None,
        model_option(
            metavar="TIME|auto", help="The first time after a jump, or auto to find them. Repeatable."
        ),
    ] = None
    seasonal: Annotated[
        list[str] | None,
        model_option(
            metavar="PERIOD",
            help="A cycle's period in units of time; 365.25:2 gives it two harmonics. Repeatable.",
        ),
    ] = None
    trend: Annotated[bool, model_option("--trend", help="Add a linear trend to a stationary series.")] = False

    def options(self) -> ModelOptions:
        """Return the library's keywords."""
        return {
            "kind": self.kind,
            "process": self.process,
            "origin": self.origin,
            "time_unit": self.time_unit,
            "snap": _parse_snap(self.snap),
            "repeats": self.repeats,
            "noise_on": self.noise_on,
            "ar": _parse_ar(self.ar),
            "arma": _parse_arma(self.arma),
            "shifts": "auto" if self.shifts == ["auto"] else self.shifts or None,
            "seasonal": _parse_seasonal(self.seasonal or []),
            "trend": self.trend,
        }


def _parse_ar(text: str) -> int | Literal["auto"]:
    if text != "auto" and not text.isdecimal():
        raise InputError(f"--ar takes a number of terms or auto, not {text!r}.")
    return "auto" if text == "auto" else int(text)


def _parse_arma(text: str | None) -> tuple[int, int] | Literal["auto"] | None:
    if text is None or text == "auto":
        return None if text is None else "auto"
    if not (found := re.fullmatch(r"\(?(\d+), ?(\d+)\)?", text)):
        raise InputError(f"--arma takes two orders, such as 1,1, or auto, not {text!r}.")
    return int(found[1]), int(found[2])


def _parse_snap(text: str) -> float | Literal["auto", "off"]:
    if text in ("auto", "off"):
        return "auto" if text == "auto" else "off"
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--snap takes auto, off or the length of a step, not {text!r}.") from None


def _parse_seasonal(texts: list[str]) -> dict[float, int | None]:
    try:
        parts = (text.partition(":") for text in texts)
        return {float(period): int(count) if colon else None for period, colon, count in parts}
    except ValueError:
        raise InputError(
            f"Cannot read --seasonal {' '.join(texts)}. "
            "Write a period, such as 12, or one with its number of harmonics, such as 365.25:2."
        ) from None


@dataclass
class SeriesChoice(Model):
    """Which columns are the series, and what they mean."""

    column: Annotated[
        list[str] | None, file_option("--column", "-c", help="A column to fit. Repeatable.")
    ] = None
    all_columns: Annotated[bool, file_option("--all", help="Fit every data column.")] = False
    by: Annotated[
        list[str] | None,
        file_option(
            metavar="COLUMN", help="The column that tells the series of a long table apart. Repeatable."
        ),
    ] = None
    select: SelectOption = None
    times: Annotated[
        str | None, model_option(help="The column of times or dates. Without it, rows are equal steps.")
    ] = None
    exog: Annotated[list[str] | None, model_option(help="A column that is a covariate. Repeatable.")] = None
    pool: Annotated[bool, model_option("--pool", help="Let the columns share H, sigma and the noise.")] = (
        False
    )


@dataclass
class Output:
    """Where the results go."""

    format: Annotated[
        Format | None,
        output_option(help="How to print the results.", show_default="by --output's ending, or table"),
    ] = None
    output: Annotated[
        Path | None, output_option("--output", "-o", help="Write the results to this file.")
    ] = None


@dataclass
class Presentation(Output):
    """Where results go that have intervals and a picture."""

    level: LevelOption = 0.95
    plot: Annotated[Path | None, output_option(help="Save a one-page figure: .png, .pdf or .svg.")] = None


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's dataclass parameters, and hand the command the dataclasses."""
    own = inspect.signature(command).parameters
    classes = {name: p.annotation for name, p in own.items() if isinstance(p.annotation, type)}
    groups = {name: group for name, group in classes.items() if is_dataclass(group)}
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [p for name in own for p in (fields[name].values() if name in groups else [own[name]])]

    @functools.wraps(command)
    def run(**given: object) -> None:
        built = {
            name: group(**{field: given.pop(field) for field in fields[name]})
            for name, group in groups.items()
        }
        command(**built, **given)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run
