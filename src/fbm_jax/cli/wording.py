"""The library's advice in the words of the command that is running.

An advised option becomes a flag if the running command has one. Otherwise the advice names a command that has
the flag and reads the same files. Advice that no such command can follow is left out.

A finding's remedies say which option they advise. Errors and the notes of file readers are plain text, which
is searched for `name=value` and `name=`, and from which any other Python is cut.
"""

import re
import shlex
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from typer.core import TyperOption

from fbm_jax.cli.options import FILE_PANEL
from fbm_jax.errors import FitWarning
from fbm_jax.report.layout import Report, printable
from fbm_jax.series.codes import spelled
from fbm_jax.series.finding import Finding, OptionValue, Remedy
from fbm_jax.series.options import DEFAULTS

# The keywords that plain texts advise. Others, such as a grid's `level=500`, are the user's own labels.
_KEYWORDS = (
    *DEFAULTS,
    "across",
    "by",
    "devices",
    "header",
    "method",
    "models",
    "monthly",
    "table",
    "track",
    "states",
    "anisotropic",
)
# Python that stands for an option, or for a command, under another name.
_SYNONYMS = {
    r"\bpool=0\b": "pool=True",
    r"\bcoordinates=": "coordinate=",
    r"\barma=\((\d+), (\d+)\)": r'arma="\1,\2"',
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
        options: Its own options, and then those of each command that reads the same files. The key is what
            to print before the flag: nothing for its own, and otherwise the command.
        names: Its arguments, and the names in its file, that look like advice.
        dimensions: The dimensions of its grid. Messages name a cell as `dimension=label`, which is no advice.
        instead: For some of the library's options, the one to advise in its place, or None to advise none.
    """

    options: dict[str, list[TyperOption]] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    dimensions: tuple[Hashable, ...] = ()
    instead: dict[str, str | None] = field(default_factory=dict)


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
    _running.names = []
    _running.dimensions = ()
    _running.instead = {}


def advise_instead(name: str, other: str | None) -> None:
    """Advise the `other` option wherever the library advises `name`. None leaves that advice out."""
    _running.instead[name] = other


def keep_verbatim(names: Iterable[Hashable]) -> None:
    """Keep the user's names as they are in messages, even if one is like `noise=0.1`."""
    _running.names += [name for name in map(str, names) if _ADVICE.search(name)]


def keep_cell_names(dimensions: Iterable[Hashable]) -> None:
    """Keep the names of a grid's cells as they are in messages, even if one is like `track=3`."""
    _running.dimensions = tuple(dimensions)


def in_flags(message: object) -> str:
    """Return a finding, a warning, a summary or plain text with only advice that a command can follow."""
    if isinstance(message, Report):
        return message.reworded(in_flags)
    if isinstance(message, FitWarning) and message.parts:
        return " ".join(filter(None, map(in_flags, message.parts)))
    if isinstance(message, Finding):
        finding = replace(message, found=_text_in_flags(message.found)) if message.quotes else message
        return printable(finding.worded(_remedy_as_flags))
    return _text_in_flags(printable(message))


def _remedy_as_flags(remedy: Remedy) -> str | None:
    """Return the flags that follow a remedy. A method of the result is a flag of the same name."""
    values = remedy.value if isinstance(remedy.value, tuple) else (remedy.value,)
    return _flags(remedy.option or remedy.method or "", values)


def _flags(name: str, values: Sequence[OptionValue]) -> str | None:
    """Return an option and its values as flags, or None if no command takes them."""
    advised = _running.instead.get(name, name)
    for command, options in _running.options.items():
        option = next((one for one in options if one.name == advised), None)
        if option is None or (len(values) > 1 and not option.multiple):
            continue
        flag = option.opts[0]
        if not values or (option.is_flag and values[0] is True):
            return command + flag
        if not option.is_flag and not isinstance(values[0], bool):
            texts = [spelled(value) if isinstance(value, float) else str(value) for value in values]
            return command + " ".join(f"{flag} {shlex.quote(text)}" for text in texts)
        if values[0] is False and option.secondary_opts:
            return command + option.secondary_opts[0]
    return None


def _text_in_flags(text: str) -> str:
    for python, plain in _SYNONYMS.items():
        text = re.sub(python, plain, text)
    sentences = _SENTENCE_END.split(_ADVICE.sub(_reworded, text))
    return " ".join(filter(None, map(_followable, sentences)))


def _reworded(found: re.Match[str]) -> str:
    """Return a match of `_ADVICE` as flags, as it is if it only looks like advice, or else `_LACKING`."""
    if found["quoted"] or any(found[0] in name and name in found.string for name in _running.names):
        return found[0]
    if found["name"] in _running.dimensions and found["value"] not in ("True", "False"):
        return found[0]
    if found["python"]:
        return _LACKING
    value = found["value"] or ""
    if value in ("True", "False"):
        return _flags(found["name"], [value == "True"]) or _LACKING
    values = re.findall(r'"([^"]*)"', value) or re.findall(_NUMBER, value)
    return _flags(found["name"] or found["bare"], values) or _LACKING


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
