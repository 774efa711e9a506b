"""Results as text, and files that are written whole or not at all."""

import io
import json
import os
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from fbm_jax.cli.options import Output
from fbm_jax.errors import InputError, require
from fbm_jax.report.layout import Report, printable, report
from fbm_jax.runtime import scratch
from fbm_jax.series.frames import show
from fbm_jax.series.names import unused

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FIGURE_FORMATS = (".png", ".pdf", ".svg", ".jpg")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_TEXTS = ("csv", "tsv", "json", "tex")
_BINARIES = ("xlsx", "parquet")
_REFUSED = "xls xlsm xlsb ods npy npz nc h5 hdf5 mat feather pkl gz bz2 xz zst zip png pdf svg jpg"
_MOST_LATEX_ROWS = 60
_SHEET_SIZE = (2**20 - 1, 2**14)


def chosen_format(output: Output, default: str = "table") -> str:
    """Return --format, or else what the file's name says. Text never goes under another format's name."""
    ending = output.output.suffix.lower()[1:] if output.output else ""
    if ending in _REFUSED.split():
        endings = ", ".join(f".{one}" for one in ("txt", *_TEXTS, *_BINARIES))
        raise InputError(f"Cannot write a .{ending} file. Choose a name that ends in one of {endings}.")
    if ending in _BINARIES and output.format:
        raise InputError(f"--format {output.format} is text, but {output.output} is not. Leave out --format.")
    if ending == "xlsx":
        require("openpyxl", "excel", "Writing a workbook")
    return output.format or (ending if ending in _TEXTS + _BINARIES else default)


def check_targets(out: Output, source: str | None = None) -> None:
    """Refuse, before any work is done, the files and the format that a command could not write."""
    check_writable(out.output, getattr(out, "plot", None), source)
    chosen_format(out)


def check_writable(output: Path | None, plot: Path | None = None, source: str | None = None) -> None:
    """Refuse files that cannot be written, or that would overwrite each other or the `source`."""
    input_path = os.path.expanduser("/dev/stdin" if source == "-" else source or "")
    if plot and plot.suffix.lower() not in _FIGURE_FORMATS:
        endings = ", ".join(_FIGURE_FORMATS)
        raise InputError(f"--plot needs a name that ends in one of {endings}, not {plot.name!r}.")
    for target in filter(None, (output, plot)):
        try:
            target.stat()
        except FileNotFoundError:
            pass
        except OSError as error:  # such as a loop of links
            raise InputError(f"Cannot write {target}: {error.strerror}.") from None
        if target.is_dir() or not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: it is a folder, or its folder does not exist.")
        if target.exists() and os.path.exists(input_path) and target.samefile(input_path):
            raise InputError(f"{target} is the input file, which is never overwritten. Choose another name.")
    if plot and output and plot.resolve() == output.resolve():
        raise InputError("--plot and --output name the same file.")


def write_whole(target: Path, write: Callable[[Path], object]) -> None:
    """Have `write` fill a temporary file or folder, which then takes the target's place in one step."""
    try:
        if target.exists() and not (target.is_file() or target.is_dir()):  # such as a pipe or a device
            write(target)
            return
        final = target.resolve()
        draft = final.with_name(f".{secrets.token_hex(6)}{target.suffix}")
        scratch.register(draft)  # after Ctrl-C, Zarr's own thread may still be writing there
        try:
            write(draft)
            if final.exists():
                draft.chmod(final.stat().st_mode)
            _replace(draft, final)
        finally:
            scratch.remove(draft)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from None


def _replace(draft: Path, final: Path) -> None:
    """Move a draft into place. An old folder cannot be replaced, so it steps aside until that is done."""
    if not (draft.is_dir() and final.exists()):
        os.replace(draft, final)
        return
    old = final.rename(draft.with_suffix(".old"))
    try:
        draft.rename(final)
    except BaseException:
        old.rename(final)
        raise
    scratch.register(old)  # only now, since until the new one is there it is the only copy
    scratch.remove(old)


def emit(
    output: Output, text: Callable[[], str], frame: Callable[[], "pd.DataFrame"], default: str = "table"
) -> None:
    """Print or save the results in the chosen format."""
    chosen = chosen_format(output, default)

    def write(stream: TextIO) -> None:
        if chosen in ("csv", "tsv"):
            sep = "," if chosen == "csv" else "\t"
            _without_formulas(frame()).to_csv(stream, sep=sep, index=False, lineterminator="\n")
        elif chosen == "tex":
            stream.write(f"{_latex(text(), frame)}\n")
        else:
            stream.write(f"{text()}\n" if chosen == "table" else _json(frame()))
        stream.flush()

    def save(path: Path) -> None:
        if chosen == "parquet":
            frame().to_parquet(path, index=False)
        elif chosen == "xlsx":
            path.write_bytes(_workbook(frame()))
        else:
            with path.open("w", encoding="utf-8") as file:
                write(file)

    if output.output is None:
        write(sys.stdout)
    else:
        write_whole(output.output, save)


def save_figure(target: Path | None, draw: Callable[[], "Figure"]) -> None:
    """Draw and save a figure, if one was asked for."""
    if target is not None:
        import matplotlib

        matplotlib.use("agg")
        figure = draw()
        write_whole(target, lambda path: figure.savefig(path, dpi=110))


def with_index_as_columns(frame: "pd.DataFrame") -> "pd.DataFrame":
    """Return a table with its labels in front. Labels that are called like a result get a number."""
    flat = frame.reset_index(allow_duplicates=True)
    names = list(flat.columns)
    for level in range(frame.index.nlevels):
        if names[level] in (*names[:level], *frame.columns):
            names[level] = unused(str(names[level]), names)
    return flat.set_axis(names, axis=1)


def frame_text(title: str, frame: "pd.DataFrame", notes: list[str]) -> Report:
    """Return a whole DataFrame laid out like a summary."""
    return report(title, [], [[list(frame.columns), *frame.itertuples(index=False)]], notes)


def _latex(text: str, frame: Callable[[], "pd.DataFrame"]) -> str:
    """Return a summary in LaTeX, or else the table of results."""
    summary = text if isinstance(text, Report) else frame_text("Results", frame(), [])
    _, facts, tables, _ = summary.parts
    if (rows := sum(map(len, tables))) > _MOST_LATEX_ROWS:
        raise InputError(f"A table of {rows:,} rows does not fit on a page of LaTeX. Write .csv instead.")
    # A bare table may hold log evidences or likelihoods, whose differences need more digits.
    return summary.as_latex() if facts else summary.as_latex(digits=6)


def _workbook(frame: "pd.DataFrame") -> bytes:
    if any(size > most for size, most in zip(frame.shape, _SHEET_SIZE, strict=True)):
        raise InputError(f"A sheet cannot hold a table of the shape {frame.shape}. Write .csv or .parquet.")
    _without_formulas(frame).to_excel(content := io.BytesIO(), index=False, engine="openpyxl")
    return content.getvalue()


def _without_formulas(frame: "pd.DataFrame") -> "pd.DataFrame":
    def as_text(cell: object) -> object:
        """Keep a spreadsheet from running a name as a formula."""
        if not isinstance(cell, str):
            return cell
        return f"'{printable(cell)}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else printable(cell)

    frame = frame.copy(deep=False)
    for name in [name for name, dtype in frame.dtypes.items() if dtype.kind not in "iufbM"]:
        frame[name] = frame[name].map(as_text)
    return frame.rename(columns=as_text)


def _json(frame: "pd.DataFrame") -> str:
    finite = frame.astype(object).where(frame.notna() & ~frame.isin([float("inf"), -float("inf")]), None)
    return json.dumps(finite.to_dict("records"), indent=2, default=show, allow_nan=False) + "\n"
