"""The record that every check returns, and how it is put into words."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from fbm_jax.series.codes import spelled

OptionValue: TypeAlias = bool | str | float | tuple[float, ...]


@dataclass(frozen=True)
class Remedy:
    """One thing to do about a finding: an option to pass, a method to call, or only advice.

    Attributes:
        words: The advice, without its last full stop. `{}` stands for the option, or else for the method.
        option: The name of an option of the fit, or of `method` if there is one.
        value: The option's value.
        method: The name of a method of the result.
        leave_out: Whether the option was given and should not be.
        alternative: Whether it takes the place of the remedy before it, whose sentence it continues.
        fallback: What to say instead where the option or the method is not to be had.
    """

    words: str
    option: str | None = None
    value: OptionValue = True
    method: str | None = None
    leave_out: bool = False
    alternative: bool = False
    fallback: str = ""


def as_python(remedy: Remedy) -> str:
    """Return a remedy's option or method as it is typed in Python."""
    value = remedy.value
    if remedy.option is None:
        return f"{remedy.method}()"
    if isinstance(value, tuple):
        return f"{remedy.option}=[{','.join(map(spelled, value))}]"
    if isinstance(value, str):
        return f'{remedy.option}="{value}"'
    return f"{remedy.option}={spelled(value) if isinstance(value, float) else value}"


@dataclass(frozen=True)
class Finding:
    """Something about a result that needs a look. `str(finding)` is its note.

    Attributes:
        code: A short name for the kind of finding, such as "wrong_kind". It stays when the words change.
        found: What was found, in words.
        remedies: What to do about it.
        series: The flat positions in the batch of the series that it was found in. There are none if it
            concerns the result as a whole.
        rows: Where it is in the first of those series, counted from 0 in time order.
        quotes: Whether `found` holds the message of an error or of a file's reader, with any advice in it.
    """

    code: str
    found: str
    remedies: tuple[Remedy, ...] = ()
    series: tuple[int, ...] = ()
    rows: tuple[int, ...] = ()
    quotes: bool = False

    def worded(self, spell: Callable[[Remedy], str | None] = as_python) -> str:
        """Return what was found, and then the remedies.

        Args:
            spell: Gives a remedy's option or method as the reader would type it, or None if they cannot.
        """
        text = self.found
        for remedy in self.remedies:
            typed = spell(remedy) if remedy.option or remedy.method else ""
            if words := remedy.fallback if typed is None else remedy.words.format(typed):
                text = f"{text.removesuffix('.')}, or {words}." if remedy.alternative else f"{text} {words}."
        return text

    def __str__(self) -> str:
        return self.worded()


def one_or_more(values: list[float]) -> OptionValue:
    """Return the value of an option that takes a number or several."""
    return values[0] if len(values) == 1 else tuple(values)
