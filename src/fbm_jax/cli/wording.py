"""The library's advice in the words of the command that is running.

A message advises an option as `name=value`, or as `name=` with no value.
That becomes a flag if the running command has one.
Otherwise it names a command that has the flag and reads the same files.
Advice that no such command can follow is left out, and so is any other Python.
"""

import re
import shlex
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from typer.core import TyperOption

from fbm_jax.cli.options import FILE_PANEL
from fbm_jax.report.layout import Report
from fbm_jax.series.options import DEFAULTS

# The keywords that messages advise. Others, such as a grid's `level=500`, are the user's own labels.
_KEYWORDS = (*DEFAULTS, "by", "devices", "header", "method", "monthly", "population", "robust", "track")
# Python that stands for an option, or for a command, under another name.
_SYNONYMS = {
    r"\bpopulation\(\)": "population=True",
    r"\bpool=0\b": "pool=True",
    r"\bcoordinates=": "coordinate=",
    r"\btest_trend\(\)[^.]*? trend=True": "fbm-jax fit --trend",
    r"\buse NaN, or fbm\.read_table with": "use",
    r" or fit_dataset\b": "",
}
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_VALUE = rf'"[^"]+"|True|False|\[[-+\d.e, ]*\]|\["[^]]+"\]|{_NUMBER}'
_ADVICE = re.compile(
    r"(?<![\w'-])(?:"
    rf"(?P<name>{'|'.join(_KEYWORDS)})=(?P<value>{_VALUE})"
    r"|(?P<bare>[a-z_]+)=(?=[ ,)]|\.(?!\d)|$)"
    r"|(?P<python>[a-z_]+\(\)|[a-z]+\.[a-z_]+\(|fbm\.[a-z]+_|[a-z]+\.T\b|[a-z]+\[\.\.\.)"
    r"""|(?P<quoted>'[^']*'|"[^"]*")"""  # such as a line of the file
    r")"
)
_SENTENCE_END = re.compile(r"(?<=[.?]) ")
_LAST_CLAUSE = re.compile(r"(: |, (?:or|and|as|with) )")
_LACKING = "\0"  # marks advice that cannot be followed, until its clause is cut


@dataclass
class _Running:
    """The command that is running.

    Attributes:
        options: Its own, and then those of each command that reads the same files. The key is what to
            print before the flag: nothing for its own, and otherwise the command.
        names: Those of its arguments, and of the names in its file, that look like advice.
        dimensions: Those of its grid. Messages name a cell as `dimension=label`, which is no advice.
    """

    options: dict[str, list[TyperOption]] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    dimensions: tuple[Hashable, ...] = ()


_running = _Running()  # not a context variable, since notes also come from Dask's threads


def speak_for(name: str, parameters: Mapping[str, Sequence[object]]) -> None:
    """Word all advice from now on for the named command, given each command's parameters."""
    options = {
        command: [one for one in own if isinstance(one, TyperOption)] for command, own in parameters.items()
    }
    reading = {
        command: {one.name for one in own if one.rich_help_panel == FILE_PANEL}
        for command, own in options.items()
    }
    alike = [command for command in options if reading[name] and reading[command] == reading[name]]
    _running.options = {"": options[name]} | {f"fbm-jax {command} ": options[command] for command in alike}
    _running.names, _running.dimensions = [], ()


def keep_verbatim(names: Iterable[Hashable]) -> None:
    """Keep the user's names as they are in messages, even if one is like `noise=0.1`."""
    _running.names += [name for name in map(str, names) if _ADVICE.search(name)]


def keep_cell_names(dimensions: Iterable[Hashable]) -> None:
    """Keep the names of a grid's cells as they are in messages, even if one is like `track=3`."""
    _running.dimensions = tuple(dimensions)


def in_flags(text: str) -> str:
    """Return a message, or a summary, with only such advice as the command line can follow."""
    if isinstance(text, Report):
        return text.reworded(in_flags)
    for python, plain in _SYNONYMS.items():
        text = re.sub(python, plain, text)
    sentences = _SENTENCE_END.split(_ADVICE.sub(_reworded, text))
    return " ".join(filter(None, map(_followable, sentences)))


def _reworded(found: re.Match[str]) -> str:
    if found["quoted"] or any(found[0] in name and name in found.string for name in _running.names):
        return found[0]
    if found["name"] in _running.dimensions and found["value"] not in ("True", "False"):
        return found[0]
    if not found["python"]:
        for command, options in _running.options.items():
            if flags := _flags(options, found["name"] or found["bare"], found["value"]):
                return command + flags
    return _LACKING


def _flags(options: Sequence[TyperOption], name: str, value: str | None) -> str | None:
    """Return `name=value` as flags, if one of the options takes it."""
    option = next((one for one in options if one.name == name), None)
    if option is None:
        return None
    flag = option.opts[0]
    if value is None:
        return flag
    if option.is_flag:
        return {"True": flag, "False": next(iter(option.secondary_opts), None)}.get(value)
    values = re.findall(r'"([^"]*)"', value) or re.findall(_NUMBER, value)
    if len(values) > 1 and not option.multiple:
        return None
    return " ".join(f"{flag} {shlex.quote(one)}" for one in values)


def _followable(sentence: str) -> str:
    """Cut the brackets, the clause or the whole sentence that holds advice which cannot be followed.

    For example, "Drop the row, or use y.T." becomes "Drop the row."
    """
    sentence = re.sub(rf" \({_LACKING}\)", "", sentence)
    before, lacking, _ = sentence.partition(_LACKING)
    if not lacking:
        return sentence
    kept = "".join(_LAST_CLAUSE.split(before)[:-2])
    return f"{kept}." if kept else ""
