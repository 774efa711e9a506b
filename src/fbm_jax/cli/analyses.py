"""The commands that analyse a file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import numpy as np
import typer

import fbm_jax as fbm
from fbm_jax.cli.answers import ANSWERS, present_answer
from fbm_jax.cli.inputs import Inputs, model_inputs, named_models, priors
from fbm_jax.cli.options import (
    CommonModel,
    MethodOption,
    Output,
    PopulationOption,
    Presentation,
    PriorOption,
    RobustOption,
    SegmentsOption,
    SeriesChoice,
    Source,
    StatesOption,
    StateTableOption,
    model_option,
    output_option,
)
from fbm_jax.cli.outputs import (
    check_targets,
    check_writable,
    chosen_format,
    emit,
    frame_text,
    save_figure,
    with_index_as_columns,
)
from fbm_jax.cli.tables import listing, read
from fbm_jax.cli.wording import advise_instead, in_flags
from fbm_jax.errors import InputError, warn
from fbm_jax.io.columns import TRACK_IDS, require_column
from fbm_jax.series.names import unused

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def _inputs(source: Source, series: SeriesChoice, common: CommonModel, out: Output) -> Inputs:
    check_targets(out, source.file)
    return model_inputs(source, series, common)


def _present(
    result: "fbm.FitResult | fbm.Posterior",
    out: Presentation,
    summary: Callable[[float], str],
    frame: Callable[[float], "pd.DataFrame"],
    plot: Callable[[], "Figure"],
) -> None:
    if not result.fitted.any():
        raise InputError("No series could be fitted.")
    emit(out, lambda: in_flags(summary(out.level)), lambda: with_index_as_columns(frame(out.level)))
    save_figure(out.plot, plot)


class _Ensemble(NamedTuple):
    """The flags that ask for a population or for segments, in place of the fit."""

    population: bool
    segments: bool
    states: str | None
    state_table: bool
    by: str | None = None

    @property
    def is_asked(self) -> bool:
        return self.population or self.segments or self.states is not None or self.by is not None

    def check(self, robust: bool) -> None:
        if self.segments and (self.population or self.by is not None):
            raise InputError("--segments cannot go with --population, or with the groups of --by. Ask apart.")
        if self.state_table and self.states is None:
            raise InputError("--state-table needs --states.")
        if robust and self.is_asked:
            subject = "Segments have" if self.segments else "A population has"
            raise InputError(f"{subject} no robust intervals. Leave out --robust.")
        if robust:
            advise_instead("population", None)
        if not (self.states in (None, "auto") or self.states.isdecimal()):
            raise InputError(f"--states is {self.states!r}, but it must be a whole number or auto.")

    def present(self, result: "fbm.FitResult", out: Presentation) -> None:
        states: int | Literal["auto"] = "auto" if self.states == "auto" else int(self.states or 1)
        if self.segments:
            found = result.segment(None if self.states is None else states)
            _present(
                result,
                out,
                found.summary,
                found.states_table if self.state_table else found.to_frame,
                found.plot,
            )
        else:
            group = result.population(self.by, states=states)
            _present(
                result,
                out,
                group.summary,
                group.states_table if self.state_table else group.to_frame,
                partial(group.plot, out.level),
            )


def _present_fit(result: "fbm.FitResult", out: Presentation, robust: bool) -> None:
    summary, frame = partial(result.summary, robust=robust), partial(result.to_frame, robust=robust)
    _present(result, out, summary, frame, partial(result.plot, robust=robust))


def fit(
    source: Source,
    series: SeriesChoice,
    common: CommonModel,
    out: Presentation,
    method: MethodOption = None,
    robust: RobustOption = False,
    population: PopulationOption = False,
    segments: SegmentsOption = False,
    states: StatesOption = None,
    state_table: StateTableOption = False,
    modes: Annotated[
        bool, output_option("--modes", help="List the likelihood's modes, in place of the summary.")
    ] = False,
    test_shift: Annotated[
        bool, output_option("--test-shift", help="Test for a shift, in place of the summary.")
    ] = False,
    test_reversion: Annotated[
        bool, output_option("--test-reversion", help="Test for mean reversion, in place of the summary.")
    ] = False,
) -> None:
    """Estimate the drift, the scale and H, with intervals and model checks.

    Example: fbm-jax fit prices.csv --column Close --kind prices --plot fit.png
    """
    ensemble = _Ensemble(population, segments, states, state_table)
    ensemble.check(robust)
    y, _, options = _inputs(source, series, common, out)
    asked = [
        name for name, wanted in zip(ANSWERS, (modes, test_shift, test_reversion), strict=True) if wanted
    ]
    if asked and (len(asked) > 1 or ensemble.is_asked or robust or out.plot):
        raise InputError(
            f"--{asked[0].replace('_', '-')} prints a table of its own. Ask for anything else apart."
        )
    result = fbm.fit(y, common.hurst, method=method, **options)
    if asked:
        present_answer(result, asked[0], out)
    elif ensemble.is_asked:
        ensemble.present(result, out)
    else:
        _present_fit(result, out, robust)


def posterior(
    source: Source, series: SeriesChoice, common: CommonModel, out: Presentation, prior: PriorOption = None
) -> None:
    """Compute the Bayesian posterior, and show it beside the fit.

    Example: fbm-jax posterior flow.csv --kind increments --prior 'hurst=Beta(2,2)'
    """
    y, _, options = _inputs(source, series, common, out)
    post = fbm.posterior(y, common.hurst, prior=priors(prior), **options)
    _present(post, out, post.summary, post.to_frame, post.plot)


def compare(
    source: Source,
    series: SeriesChoice,
    common: CommonModel,
    out: Output,
    prior: PriorOption = None,
    models: Annotated[
        list[str] | None,
        model_option(
            metavar="memory|MODEL",
            help="memory, or a model such as 'ar1: hurst=0.5, arma=(1,0)'. Repeatable.",
        ),
    ] = None,
) -> None:
    """Ask whether there is memory, drift or noise, or weigh any models, by Bayes factors.

    Example: fbm-jax compare prices.csv --kind prices --noise
    """
    y, _, options = _inputs(source, series, common, out)
    table = fbm.compare(y, common.hurst, models=named_models(models), prior=priors(prior), **options)
    frame = table.reset_index()
    notes = [text for note in table.attrs["notes"] if (text := in_flags(note))]
    if chosen_format(out) != "table":
        typer.echo("\n".join(notes), err=True)
    shown = frame.select_dtypes(exclude=bool).round(4)
    emit(out, lambda: frame_text("Models of the increments", shown, notes), lambda: frame)


def rolling(
    source: Source,
    series: SeriesChoice,
    common: CommonModel,
    out: Presentation,
    window: Annotated[int, typer.Option(help="The number of rows in a window.")],
    step: Annotated[int, typer.Option(help="The number of rows between windows.")] = 1,
    expanding: Annotated[
        bool, typer.Option("--expanding", help="Start every window at the first row, so that they grow.")
    ] = False,
    method: MethodOption = None,
    robust: RobustOption = False,
) -> None:
    """Fit trailing or expanding windows, to see H change over time.

    Example: fbm-jax rolling prices.csv --kind prices --window 500 --step 20 --plot h.png
    """
    y, _, options = _inputs(source, series, common, out)
    result = fbm.rolling(
        y, window, step=step, expanding=expanding, hurst=common.hurst, method=method, **options
    )
    _present_fit(result, out, robust)


def forecast(
    source: Source,
    series: SeriesChoice,
    common: CommonModel,
    out: Presentation,
    steps: Annotated[int, typer.Option(help="How many steps to predict.")] = 10,
    future: Annotated[str | None, typer.Option(help="A file with the covariates at those steps.")] = None,
    method: MethodOption = None,
) -> None:
    """Predict the next values, with intervals.

    Example: fbm-jax forecast flow.csv --kind increments --steps 5
    """
    check_targets(out, future)
    y, covariates, options = _inputs(source, series, common, out)
    if bool(covariates) != (future is not None):
        raise InputError("--exog and --future go together: a forecast needs the covariates' future values.")
    exog = None
    if future is not None:
        table = read(Source(future)).table
        exog = table[[require_column(table, name) for name in covariates]].to_numpy()[:steps]
    result = fbm.fit(y, common.hurst, method=method, **options)
    frame = result.forecast(steps, out.level, exog=exog).to_frame(times=True).reset_index()
    if "series" not in frame:
        frame.insert(0, "series", result.series_name(0))
    emit(out, lambda: frame_text(f"Forecast with {100 * out.level:g}% intervals", frame, []), lambda: frame)
    save_figure(out.plot, lambda: result.plot(series=int(np.argmax(result.fitted)), steps=steps, exog=exog))


def smooth(
    source: Source,
    series: SeriesChoice,
    common: CommonModel,
    out: Output,
    level: Annotated[
        float | None, typer.Option(help="Add intervals with this coverage, such as 0.95.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Save a figure of the first series: .png, .pdf or .svg.")
    ] = None,
    method: MethodOption = None,
) -> None:
    """Fill the gaps and take out the noise, with a standard deviation at every row.

    Example: fbm-jax smooth station.csv --noise -o smooth.csv
    """
    check_writable(out.output, plot, source.file)
    y, _, options = _inputs(source, series, common, out)
    result = fbm.fit(y, common.hurst, method=method, **options)
    if not result.fitted.any():
        raise InputError("No series could be fitted.")
    if options.get("times") is not None and np.any(result.gaps):
        warn("Only gaps that have a row in the file are filled. To fill a time, add a row that has no value.")
    frame = with_index_as_columns(result.smooth(level).to_frame(times=True))
    if not result.description.shape:
        frame.insert(0, unused("series", list(frame)), result.series_name(0))
    emit(out, lambda: frame_text("Values given all the data", frame, []), lambda: frame)

    def draw() -> "Figure":
        from fbm_jax.plots.panels import row_of_panels

        figure, (ax,) = row_of_panels(1, 9, 4)
        fbm.plots.smoothed(result, ax, series=int(np.argmax(result.fitted)), level=level)
        return figure

    save_figure(plot, draw)


def _note_roles(
    table: "pd.DataFrame", track: list[str] | None, frame: str | None, coordinates: list[str] | None
) -> None:
    """Say which columns were taken for the ids, the time and the positions."""
    from fbm_jax.io.tracking.columns import find_roles, tidy

    table = tidy(table, [])
    roles = find_roles(table, track, frame, coordinates, None)
    clock = roles.time if roles.frame is None else roles.frame
    moving = [name for name in roles.coordinates if table[name].nunique() > 1]
    ids, positions = listing(roles.track), listing(moving or roles.coordinates)
    warn(f"The ids are read from {ids}, the time from {clock} and the positions from {positions}.")


def tracks(
    source: Source,
    common: CommonModel,
    out: Presentation,
    pooled: Annotated[
        bool, typer.Option("--pooled", help="Let all tracks share H, sigma and the noise.")
    ] = False,
    track: Annotated[
        list[str] | None, typer.Option(help="The column of track ids. Repeat it if several make one.")
    ] = None,
    frame: Annotated[str | None, typer.Option(help="The column of frame numbers.")] = None,
    coordinate: Annotated[list[str] | None, typer.Option(help="A column of positions. Repeatable.")] = None,
    method: MethodOption = None,
    robust: RobustOption = False,
    population: PopulationOption = False,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Compare the populations of this column's groups.")
    ] = None,
    segments: SegmentsOption = False,
    states: StatesOption = None,
    state_table: StateTableOption = False,
    pixel_size: Annotated[
        float | None, model_option(help="The length of one unit of the coordinates. --noise-sd is a length.")
    ] = None,
    anisotropic: Annotated[
        bool, model_option("--anisotropic", help="Let the motion reach further in some directions.")
    ] = False,
) -> None:
    """Fit particle tracks from trackpy, TrackMate, Imaris, DeepLabCut or any table of positions.

    Example: fbm-jax tracks spots.csv --dt 0.01 --noise --exposure 1 --plot tracks.png
    """
    ensemble = _Ensemble(population, segments, states, state_table, by)
    ensemble.check(robust)
    check_targets(out, source.file)
    try:
        table = read(source, ids=[*(track or TRACK_IDS), *filter(None, [by])]).table
    except InputError:
        advise_instead("by", "track")  # here --track tells series apart, and --by makes groups
        raise
    if not (track and frame and coordinate):
        _note_roles(table, track or None, frame, coordinate or None)
    result = fbm.fit_tracks(
        table,
        pooled=pooled,
        hurst=common.hurst,
        method=method,
        track=track or None,
        frame=frame,
        coordinates=coordinate or None,
        errors=common.errors or None,
        pixel_size=pixel_size,
        anisotropic=anisotropic,
        **common.options(),
    )
    if ensemble.is_asked:
        ensemble.present(result, out)
    else:
        _present_fit(result, out, robust)
