"""The commands, and how their notes and errors reach the terminal."""

import contextlib
import io
import sys
import warnings
from typing import Annotated

import typer
from typer.core import TyperGroup

from fbm_jax import FitWarning, InputError, __version__
from fbm_jax.cli import analyses, grids, self_contained
from fbm_jax.cli.options import grouped
from fbm_jax.cli.wording import in_flags, keep_verbatim, speak_for
from fbm_jax.report.layout import printable

app = typer.Typer(
    help="Fit fractional Brownian motion with drift by its exact likelihood.",
    epilog="Examples:\n\nfbm-jax demo\n\nfbm-jax fit prices.csv --column Close --kind prices --plot fit.png",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (
    self_contained.demo,
    analyses.fit,
    analyses.posterior,
    analyses.compare,
    analyses.rolling,
    analyses.forecast,
    analyses.smooth,
    analyses.tracks,
    grids.grid,
    self_contained.simulate,
    self_contained.paper,
    self_contained.bench,
):
    app.command()(grouped(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"fbm-jax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Hold the options that come before a command, and note which command that is."""
    group, name = context.command, context.invoked_subcommand
    assert isinstance(group, TyperGroup)
    assert name is not None
    speak_for(name, {own: command.params for own, command in group.commands.items()})
    keep_verbatim(context.obj or ())


def run(arguments: list[str] | None) -> None:
    """Run a command. Notes go to standard error, and bad input exits with 2."""

    def note(message: Warning | str, *_: object, **__: object) -> None:
        if text := in_flags(message):
            typer.echo(f"Note: {text}", err=True)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's code page
    with warnings.catch_warnings():
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = note
        try:
            app(arguments, prog_name="fbm-jax", obj=sys.argv[1:] if arguments is None else arguments)
        except InputError as error:
            _fail(in_flags(printable(error)) or str(error))
        except MemoryError:
            _fail("There is not enough memory for that. Work on fewer or shorter series at a time.")
        except OSError as error:  # standard output is on a full disk, say
            with contextlib.suppress(OSError):
                sys.stdout.close()  # or Python would try to flush it once more
            _fail(f"{error.strerror or error}.")


def _fail(message: str) -> None:
    typer.echo(f"Error: {printable(message)}", err=True)
    sys.exit(2)
