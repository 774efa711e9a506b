"""The commands that analyse a file."""

from typing import Annotated, Any

import typer

import fbm_jax as fbm
from fbm_jax.cli.inputs import model_arguments, priors, read
from fbm_jax.cli.options import (
    Method,
    MethodOption,
    Output,
    Presentation,
    PriorOption,
    Process,
    Series,
    Source,
)
from fbm_jax.cli.outputs import check_targets, emit, frame_text, save_figure
from fbm_jax.data.files.columns import require_column
from fbm_jax.errors import InputError


def _arguments(source: Source, series: Series, process: Process, out: Output) -> dict[str, Any]:
    check_targets(out, source.file)
    return model_arguments(read(source), series, process)


def _present(result: Any, out: Presentation) -> None:
    if not result._study.present.any():
        raise InputError("No series could be fitted.")
    emit(out, lambda: result.summary(out.level), lambda: result.to_frame(out.level).reset_index())
    save_figure(out.plot, result.plot)


def fit(
    source: Source, series: Series, process: Process, out: Presentation, method: MethodOption = Method.ml
) -> None:
    """Estimate the drift, the scale and H, with intervals and model checks.

    Example: fbm-jax fit prices.csv --column Close --kind prices --plot fit.png
    """
    _present(fbm.fit(**_arguments(source, series, process, out), method=method.value), out)


def posterior(
    source: Source, series: Series, process: Process, out: Presentation, prior: PriorOption = None
) -> None:
    """Compute the Bayesian posterior, and show it beside the fit.

    Example: fbm-jax posterior flow.csv --kind increments --prior 'hurst=Beta(2,2)'
    """
    _present(fbm.posterior(**_arguments(source, series, process, out), prior=priors(prior)), out)


def compare(source: Source, series: Series, process: Process, out: Output, prior: PriorOption = None) -> None:
    """Ask whether there is memory, drift or noise, by Bayes factors.

    Example: fbm-jax compare prices.csv --kind prices --noise
    """
    table = fbm.compare(**_arguments(source, series, process, out), prior=priors(prior))
    frame, notes = table.reset_index(), table.attrs["notes"]
    if out.format != "table":
        typer.echo("\n".join(notes), err=True)
    shown = frame.drop(columns=["memory", "drift", "noise"]).round(4)
    emit(out, lambda: frame_text("Models of the increments", shown, notes), lambda: frame)


def rolling(
    source: Source,
    series: Series,
    process: Process,
    out: Presentation,
    window: Annotated[int, typer.Option(help="The number of rows in a window.")],
    step: Annotated[int, typer.Option(help="The number of rows between windows.")] = 1,
    method: MethodOption = Method.ml,
) -> None:
    """Fit trailing windows, to see H change over time.

    Example: fbm-jax rolling prices.csv --kind prices --window 500 --step 20 --plot h.png
    """
    _present(
        fbm.rolling(
            **_arguments(source, series, process, out), window=window, step=step, method=method.value
        ),
        out,
    )


def forecast(
    source: Source,
    series: Series,
    process: Process,
    out: Presentation,
    steps: Annotated[int, typer.Option(help="How many steps to predict.")] = 10,
    future: Annotated[str | None, typer.Option(help="A file with the covariates at those steps.")] = None,
    method: MethodOption = Method.ml,
) -> None:
    """Predict the next values, with intervals.

    Example: fbm-jax forecast flow.csv --kind increments --steps 5
    """
    check_targets(out, future)
    arguments, exog = _arguments(source, series, process, out), None
    if (arguments["exog"] is None) != (future is None):
        raise InputError("--exog and --future go together: a forecast needs the covariates' future values.")
    if future is not None:
        table = fbm.read_table(future)
        exog = table[[require_column(table, name) for name in arguments["exog"]]].to_numpy()[:steps]
    result, y = fbm.fit(**arguments, method=method.value), arguments["y"]
    frame = result.forecast(steps, out.level, exog=exog).to_frame().reset_index()
    frame.insert(0, "series", y.columns[frame.pop("series")] if y.ndim == 2 else y.name)
    emit(out, lambda: frame_text(f"Forecast with {100 * out.level:g}% intervals", frame, []), lambda: frame)
    save_figure(
        out.plot, lambda: result.plot(series=int(result._study.present.argmax()), steps=steps, exog=exog)
    )


def tracks(
    source: Source,
    process: Process,
    out: Presentation,
    pooled: Annotated[
        bool, typer.Option("--pooled", help="Let all tracks share H, sigma and the noise.")
    ] = False,
    track: Annotated[str | None, typer.Option(help="The column of track ids.")] = None,
    frame: Annotated[str | None, typer.Option(help="The column of frame numbers.")] = None,
    coordinate: Annotated[list[str] | None, typer.Option(help="A column of positions. Repeatable.")] = None,
    method: MethodOption = Method.ml,
) -> None:
    """Fit particle tracks from trackpy, TrackMate or any table of positions.

    Example: fbm-jax tracks spots.csv --dt 0.01 --noise --format csv -o fits.csv
    """
    check_targets(out, source.file)
    columns: dict[str, Any] = {"track": track, "frame": frame, "coordinates": coordinate or None}
    _present(
        fbm.fit_tracks(read(source), pooled=pooled, method=method.value, **columns, **process.arguments()),
        out,
    )
