"""A summary that prints as text, shows as HTML in a notebook, and can be written in LaTeX."""

import html
import textwrap
from collections.abc import Callable, Sequence
from typing import TypeAlias

from fbm_jax.report.digits import number, table_cells
from fbm_jax.report.latex import latex_table
from fbm_jax.series import arguments
from fbm_jax.series.finding import Finding

_WIDTH = 88
_DIGITS = 5

Rows: TypeAlias = Sequence[Sequence[object]]
"""The cells of a table, row by row. The first row is the header."""
Note: TypeAlias = str | Finding | list[Finding]
"""One bullet below the tables. The findings of a list run on in one bullet."""


class Report(str):
    """The text of a summary. It is a `str`, and notebooks show it as a table."""

    html: str
    parts: tuple[str, Sequence[str], Sequence[Rows], Sequence[Note]]
    notes: Sequence[str]

    def as_latex(self, digits: int = 3) -> str:
        """Return the tables for a paper, as a LaTeX float that needs the packages booktabs and graphicx.

        The title and the facts make its caption, and the notes stand before it as comments.

        Args:
            digits: The significant digits of an estimate. One with a narrow interval gets more.
                The tables of populations and segments keep the digits of their text.
        """
        digits = arguments.whole_number("digits", digits, 1, 15)
        title, facts, tables, _ = self.parts
        caption = printable(f"{title}. {'; '.join(facts)}." if facts else f"{title}.")
        return latex_table(caption, tables, list(map(printable, self.notes)), digits)

    def reworded(self, word: Callable[[str | Finding], str]) -> "Report":
        """Return the summary with its notes in other words. A note that comes back empty is left out."""
        return report(*self.parts, word)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def printable(value: object) -> str:
    """Return text with control characters spelled out, so that a name cannot drive a terminal."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode() for char in str(value)
    )


def report(
    title: str,
    facts: Sequence[str],
    tables: Sequence[Rows],
    notes: Sequence[Note],
    word: Callable[[str | Finding], str] = str,
) -> Report:
    """Lay out a title, a line of facts, tables and notes. `word` gives the text of a note."""
    title = printable(title)
    line = printable("; ".join(facts))
    text = [title, *textwrap.wrap(line, _WIDTH, break_on_hyphens=False)]
    page = [f"<p><strong>{html.escape(title)}</strong><br>{html.escape(line)}</p>"]
    for table in tables:
        cells = table_cells(table, _DIGITS, lambda cell, digits: printable(number(cell, digits)))
        text += ["", *_aligned(cells)]
        rows = [_elements("th", cells[0]), *(_elements("td", row) for row in cells[1:])]
        page.append(f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>")
    worded = [" ".join(map(word, note)) if isinstance(note, list) else word(note) for note in notes]
    if worded := list(filter(None, worded)):
        text += ["", bullets(worded)]
        page.append(html_bullets(worded))
    result = Report("\n".join(text))
    result.parts = title, facts, tables, notes
    result.notes = worded
    # The classes stop notebooks from reading dollar signs in a name as mathematics.
    result.html = f'<div class="tex2jax_ignore mathjax_ignore">{"".join(page)}</div>'
    return result


def bullets(notes: Sequence[str]) -> str:
    """Return notes as a list in plain text."""
    wrap = textwrap.TextWrapper(_WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(wrap.fill(printable(note)) for note in notes)


def html_bullets(notes: Sequence[str]) -> str:
    """Return notes as a list in HTML."""
    return f"<ul>{_elements('li', [printable(note) for note in notes])}</ul>"


def _aligned(cells: list[list[str]]) -> list[str]:
    """Return the lines of a table, with the first column to the left and the others to the right."""
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip() for row in cells]


def _elements(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)
