"""The commands that read no file: demo, simulate, paper and bench."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer

import fbm_jax as fbm
from fbm_jax.api.paper import SOURCES, TRUTH, tables
from fbm_jax.cli.options import Output
from fbm_jax.cli.outputs import check_targets, check_writable, emit, write_whole
from fbm_jax.cli.wording import in_flags
from fbm_jax.errors import InputError
from fbm_jax.report.digits import number
from fbm_jax.report.layout import report
from fbm_jax.series.kinds import Kind
from fbm_jax.series.options import ProcessName

_PAPER_NOTES = [
    "exact and paxson are the two simulators, theory is the exact law of the estimators, and printed is "
    "the paper.",
    "The paper states neither N, the step nor the number of runs, and no one N fits its tables. Compare "
    "the means with the printed ones, and the standard deviations with theory.",
    "Paxson's steps sum to zero, so they make the drift look far more certain than it is.",
]


def demo() -> None:
    """Fit two bundled real series: the Nile's flow and US GDP."""
    typer.echo("The Nile's annual flow at Aswan, 1871-1970, in 10^8 cubic metres (Cobb, 1978)\n")
    typer.echo(in_flags(fbm.fit(fbm.datasets.load("nile"), kind="stationary").summary()))
    typer.echo("\n\nUS real GDP by quarter, 1959-2009, with time in years (FRED, St. Louis Fed)\n")
    typer.echo(in_flags(fbm.fit(fbm.datasets.load("gdp"), kind="prices", dt=0.25).summary()))


def simulate(
    n: Annotated[int, typer.Option("--n", "-n", help="The number of steps.")] = 1000,
    hurst: Annotated[float, typer.Option(help="H, between 0 and 1.")] = 0.5,
    mu: Annotated[float, typer.Option(help="The drift for each unit of time.")] = 0.0,
    sigma: Annotated[float, typer.Option(help="The scale.")] = 1.0,
    dt: Annotated[float, typer.Option(help="How long a step lasts.")] = 1.0,
    process: Annotated[
        ProcessName, typer.Option(help="What the steps are: fGn, or ARFIMA(0, d, 0).")
    ] = "fbm",
    ar: Annotated[
        list[float] | None, typer.Option(help="An autoregressive coefficient. Repeat it for each lag.")
    ] = None,
    ma: Annotated[
        list[float] | None, typer.Option(help="A moving-average coefficient. Repeat it for each lag.")
    ] = None,
    reversion: Annotated[float, typer.Option(help="The rate at which the path is pulled back.")] = 0.0,
    shifts: Annotated[
        list[str] | None,
        typer.Option(metavar="ROW:SIZE", help="A jump before a row, counted from 0. Repeatable."),
    ] = None,
    exposure: Annotated[float, typer.Option(help="The share of each step that a value averages.")] = 0.0,
    size: Annotated[int, typer.Option(min=1, help="The number of series.")] = 1,
    seed: Annotated[int | None, typer.Option(help="Equal seeds give equal series.")] = None,
    kind: Annotated[Kind, typer.Option(help="What the values are.")] = "path",
    method: Annotated[Literal["exact", "paxson"], typer.Option(help="The simulator.")] = "exact",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .csv, .npy, .parquet or .xlsx file to write.")
    ] = None,
) -> None:
    """Draw series, as CSV with a column for each.

    Example: fbm-jax simulate -n 1000 --hurst 0.7 --seed 1 | fbm-jax fit -
    """
    import pandas as pd

    out = Output(output=output)
    if as_array := output is not None and output.suffix.lower() == ".npy":
        check_writable(output)
    else:
        check_targets(out)
    values = fbm.simulate(
        n,
        hurst,
        mu=mu,
        sigma=sigma,
        dt=dt,
        process=process,
        ar=ar or (),
        ma=ma or (),
        reversion=reversion,
        shifts=_jumps(shifts or []),
        exposure=exposure,
        size=size,
        seed=seed,
        kind=kind,
        method=method,
    )
    if output and as_array:
        write_whole(output, partial(_save_array, values[0] if size == 1 else values))
        return
    names = ["y"] if size == 1 else [f"y{i + 1}" for i in range(size)]
    frame = pd.DataFrame(values.T, columns=names, copy=False)
    first = 1 if kind in ("stationary", "increments") else 0  # an increment has the time at which it ends
    frame.insert(0, "time", dt * np.arange(first, first + len(frame)))
    emit(out, str, lambda: frame, default="csv")


def _jumps(texts: list[str]) -> dict[int, float]:
    try:
        return {int(row): float(size) for row, _, size in (text.partition(":") for text in texts)}
    except ValueError:
        raise InputError(
            f"Cannot read --shifts {' '.join(texts)}. Write a row and a size, such as 50:2.5."
        ) from None


def _save_array(values: np.ndarray, path: Path) -> None:
    with path.open("wb") as file:
        np.save(file, values)


def paper(
    out: Output,
    runs: Annotated[int, typer.Option(help="Simulated paths for each cell.")] = 1000,
    n: Annotated[
        int | None, typer.Option("--n", "-n", help="Steps in a path. By default 200, 200 and 4,000.")
    ] = None,
    dt: Annotated[float, typer.Option(help="How long a step lasts.")] = 1.0,
    seed: Annotated[int, typer.Option(help="Equal seeds give equal tables.")] = 0,
) -> None:
    """Rerun the three tables of Hu, Xiao and Zhang, with both simulators."""
    import pandas as pd

    check_targets(out)
    records = tables(runs, n, dt, seed)

    def table(which: int) -> str:
        own = [record for record in records if record["table"] == which]
        rows: list[list[object]] = [["", "H", "mean: exact", *SOURCES[1:], "  sd: exact", *SOURCES[1:]]]
        for record in sorted(own, key=lambda record: str(record["parameter"])):
            figures = (record[f"{source}_{statistic}"] for statistic in ("mean", "sd") for source in SOURCES)
            rows.append([record["parameter"], record["hurst"], *map("{:.4f}".format, figures)])
        facts = [f"{name} = {value}" for name, value in TRUTH[which].items()]
        facts += [f"N = {own[0]['n']:,}", f"dt = {dt:g}", f"{runs:,} runs"]
        return report(f"Table {which}", facts, [rows], _PAPER_NOTES if which == len(TRUTH) else [])

    emit(out, lambda: "\n\n".join(map(table, TRUTH)), lambda: pd.DataFrame(records))


def bench(
    out: Output,
    size: Annotated[int, typer.Option(help="The number of series.")] = 4096,
    n: Annotated[int, typer.Option("--n", "-n", help="The number of steps in each.")] = 1024,
) -> None:
    """Time fits, intervals and draws on this machine's devices, beside an FFT, and check their results.

    It exits with 1 if a device disagrees with the host.
    """
    import jax
    import pandas as pd

    from fbm_jax.api import bench

    check_targets(out)
    timings = bench.bench(size, n)
    rows: list[list[object]] = [
        ["device", "work", "dtype", "first call, s", "us a series", "speed-up", "error", "check"]
    ]
    for timing in timings:
        measured = timing.first_call_s, timing.series_us, timing.speedup, timing.error_se
        figures = [number(value, 3) for value in measured]
        check = "" if timing.work == "rfft" else "ok" if timing.agrees else "WRONG"
        rows.append([timing.device, timing.work, timing.dtype, *figures, check])
    notes = [
        "The host is NumPy, and the speed-up is over its fit. On a device, fit must send the data, "
        "while rfft and joint_mle find them there.",
        "The error is the largest difference from the host's H, in standard errors. It may be "
        + " and ".join(f"{limit:g} in {dtype}" for dtype, limit in bench.TOLERANCES.items())
        + ". Draws are compared with the host's from the same random numbers. With NaNs, only the series "
        "that hold one may change.",
        "The whole answer is a fit with a trend and a cycle, all its intervals and the trend's test. Its "
        "speed-up is over the host's whole answer, and its error is the largest in any limit or score. "
        f"That may be {bench.WHOLE_TOLERANCE:g}.",
    ]
    facts = [f"{size:,} series of {n:,} steps", f"jax {jax.__version__}"]
    emit(out, lambda: report("Speed on this machine", facts, [rows], notes), lambda: pd.DataFrame(timings))
    if not all(timing.agrees for timing in timings):
        remedy = "Set JAX_PLATFORMS=cpu in the environment to keep all work off the GPUs."
        typer.echo(f"Error: a device gave a wrong result or failed. {remedy}", err=True)
        raise typer.Exit(1)
