"""Results as text, and files that are written whole or not at all."""

import json
import os
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from fbm_jax.cli.options import Format, Output
from fbm_jax.data.frames import show
from fbm_jax.errors import InputError
from fbm_jax.report.layout import printable, report

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FIGURE_FORMATS = (".png", ".pdf", ".svg", ".jpg")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_targets(output: Output, *inputs: str | None) -> None:
    """Refuse, before any work is done, files that cannot or must not be written."""
    plot = getattr(output, "plot", None)
    if plot and plot.suffix.lower() not in _FIGURE_FORMATS:
        raise InputError(
            f"--plot needs a name that ends in one of {', '.join(_FIGURE_FORMATS)}, not {plot.name!r}."
        )
    if plot and output.output and plot.resolve() == output.output.resolve():
        raise InputError("--plot and --output name the same file.")
    for target in filter(None, (output.output, plot)):
        if target.is_dir() or not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: it is a folder, or its folder does not exist.")
        for name in filter(None, inputs):
            source = Path("/dev/stdin" if name == "-" else name).expanduser()
            if target.exists() and source.exists() and target.samefile(source):
                raise InputError(
                    f"{target} is the input file, which is never overwritten. Choose another name."
                )


def write_whole(target: Path, write: Callable[[Path], object]) -> None:
    """Have `write` fill a temporary file, which then takes the target's place in one step."""
    try:
        if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
            write(target)
            return
        final = target.resolve()
        draft = final.with_name(f".{secrets.token_hex(6)}{target.suffix}")
        try:
            write(draft)
            if final.exists():
                draft.chmod(final.stat().st_mode)
            os.replace(draft, final)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None


def emit(output: Output, text: Callable[[], str], frame: Callable[[], "pd.DataFrame"]) -> None:
    """Print or save the results in the chosen format."""
    if output.format == Format.table:
        content = f"{text()}\n"
    else:
        content = _csv(frame()) if output.format == Format.csv else _json(frame())
    if output.output is None:
        sys.stdout.write(content)
        sys.stdout.flush()
    else:
        write_whole(output.output, lambda path: path.write_text(content, encoding="utf-8"))


def save_figure(target: Path | None, draw: Callable[[], "Figure"]) -> None:
    """Draw and save a figure, if one was asked for."""
    if target is not None:
        import matplotlib

        matplotlib.use("agg")
        figure = draw()
        write_whole(target, lambda path: figure.savefig(path, dpi=110))


def frame_text(title: str, frame: "pd.DataFrame", notes: list[str]) -> str:
    """Return a whole DataFrame laid out like a summary."""
    return report(title, [], [[list(frame.columns), *frame.itertuples(index=False)]], notes)


def _csv(frame: "pd.DataFrame") -> str:
    def defused(cell: object) -> object:
        """Keep a spreadsheet from running a name as a formula."""
        if not isinstance(cell, str):
            return cell
        return "'" * cell.lstrip(" ").startswith(_FORMULA_STARTS) + printable(cell)

    text = {str(name): frame[name].map(defused) for name in frame if frame[name].dtype.kind not in "iufbM"}
    return frame.assign(**text).rename(columns=defused).to_csv(index=False, lineterminator="\n")


def _json(frame: "pd.DataFrame") -> str:
    finite = frame.astype(object).where(frame.notna() & ~frame.isin([float("inf"), -float("inf")]), None)
    return json.dumps(finite.to_dict("records"), indent=2, default=show, allow_nan=False) + "\n"
