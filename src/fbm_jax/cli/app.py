"""The command's entry point."""

from contextlib import nullcontext
from importlib import import_module

from fbm_jax.cli.interrupts import leaving_on_interrupt

_COMMANDS = "fbm_jax.cli.commands"  # loaded on use, since Ctrl-C may come during the slow import


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Notes go to standard error, bad input exits with 2, and Ctrl-C with 130.

    Without `arguments` the process is the command's own, and Ctrl-C ends it.
    With them it is the caller's, and its signals are left alone.
    """
    with leaving_on_interrupt() if arguments is None else nullcontext():
        import_module(_COMMANDS).run(arguments)


def __getattr__(name: str) -> object:
    """Give the Typer application as `app`."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(_COMMANDS).app
