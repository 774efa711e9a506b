"""A summary that prints as text and shows as HTML in a notebook."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

_WIDTH = 88


class Report(str):
    """The text of a summary. It is a `str`, and notebooks show it as a table."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def printable(value: Any) -> str:
    """Return text with control characters spelled out, so that a name cannot drive a terminal."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode() for char in str(value)
    )


def number(value: Any, digits: int = 5) -> str:
    """Return a value as a table shows it."""
    if not isinstance(value, float | np.floating):
        return str(value)
    if 10**digits <= abs(float(value)) < 1e10:  # every whole digit is worth showing
        return f"{value:.0f}"
    return "" if np.isnan(value) else f"{value:.{digits}g}"


def report(
    title: str, facts: Sequence[str], tables: Sequence[Sequence[Sequence[Any]]], notes: Sequence[str]
) -> Report:
    """Lay out a title, a line of facts, tables whose first row is their header, and notes."""
    title, line = printable(title), printable("; ".join(facts))
    text = [title, *textwrap.wrap(line, _WIDTH)]
    page = [f"<p><strong>{html.escape(title)}</strong><br>{html.escape(line)}</p>"]
    for table in tables:
        cells = [[printable(number(cell)) for cell in row] for row in table]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        text += [
            "",
            *(
                "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
                for row in cells
            ),
        ]
        rows = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(["th", *["td"] * (len(cells) - 1)], cells, strict=True)
        )
        page.append(f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>")
    if notes:
        notes = [printable(note) for note in notes]
        wrap = textwrap.TextWrapper(
            _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
        )
        text += ["", *map(wrap.fill, notes)]
        page.append(f"<ul>{''.join(f'<li>{html.escape(note)}</li>' for note in notes)}</ul>")
    result = Report("\n".join(text))
    # The classes stop notebooks from reading dollar signs in a name as mathematics.
    result._html = f'<div class="tex2jax_ignore mathjax_ignore">{"".join(page)}</div>'
    return result
