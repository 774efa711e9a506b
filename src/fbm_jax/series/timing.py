"""The spans and errors of a block of series with equally many increments, and which series share them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.series.design import Design, value_spans
from fbm_jax.series.panel import Panel
from fbm_jax.series.sample import Layout


class Timing(NamedTuple):
    """Each array has one entry for all series or one for each, and is None if it would say nothing.

    Attributes:
        spans: The increments' starts and ends, of shape (series, 2, count).
        errors: The relative errors there.
        marks: Whatever else must be equal in series that share a sample.
    """

    spans: Floats | None
    errors: Floats | None
    marks: list[np.ndarray | None]

    @property
    def lengths(self) -> Floats | None:
        """How long each increment lasts."""
        return None if self.spans is None else self.spans[:, 1] - self.spans[:, 0]

    def groups(self, count: int) -> Iterator[tuple[slice | Ints, Layout]]:
        """Yield the positions of series that agree in everything, and their layout."""
        differing = [
            part for part in (self.spans, self.errors, *self.marks) if part is not None and len(part) > 1
        ]
        found: dict[bytes, list[int]] = {}
        for i, parts in enumerate(zip(*differing, strict=True)):
            found.setdefault(b"".join(part.tobytes() for part in parts), []).append(i)
        spans = None if self.spans is None else self.spans - self.spans[:, :1, :1]
        even = np.ones(1, dtype=bool) if spans is None else (spans == Layout(count).spans).all(axis=(1, 2))
        for members in found.values() if len(found) > 1 else [[0]]:
            i = members[0]
            edges = None if spans is None or even[i % len(even)] else spans[i % len(spans)]
            errors = None if self.errors is None else self.errors[i % len(self.errors)]
            yield _selector(members) if len(found) > 1 else slice(0, None), Layout(count, edges, errors)


def _selector(members: list[int]) -> slice | Ints:
    """Return a slice if one will do, since that is far quicker to index with."""
    return (
        slice(members[0], members[-1] + 1) if members[-1] - members[0] < len(members) else np.array(members)
    )


def read_timing(panel: Panel, design: Design, series: Ints, length: int, observed: Ints | None) -> Timing:
    """Read series of `length` values, of which those in the rows `observed` count, or all.

    An origin is row 0.
    """
    covariates = None if design.covariates is None else series % len(design.covariates)
    marks: list[np.ndarray | None] = [
        observed,
        covariates if covariates is not None and np.ptp(covariates) else None,
    ]
    if design.timed and design.terms.clocked > design.drift:  # a cycle's length in steps may differ
        marks.append(design.steps[series])
    if design.positions is None and design.errors is None and observed is None:
        return Timing(None, None, marks)
    rows = np.arange(length + design.added)[None] if observed is None else observed
    entries = _entries(design.positions or [None], series)
    steps = np.stack([value_spans(one, length, design.added) for one in entries], axis=1)
    starts, ends = _at(steps[0], rows), _at(steps[1], rows)
    spans = np.stack([ends[:, :-1], ends[:, 1:]] if design.is_path else [starts, ends], axis=1)
    if design.errors is None:
        return Timing(spans, None, marks)
    errors = _at(_errors(design, design.errors, series), rows)
    if (wrong := ~((errors >= 0) & (errors < np.inf))).any():
        i, j = np.argwhere(wrong)[0]
        error, row = errors[i, j] * design.error_units[series[i]], rows[i % len(rows), j] - design.added
        raise InputError(
            f"errors is {error:g} {panel.place(row, series[i])}, where {panel.name(series[i])} has a value. "
            "Give its standard deviation, or mark that value as missing."
        )
    return Timing(
        spans, np.stack([errors[:, :-1], errors[:, 1:]] if design.is_path else [errors] * 2, axis=1), marks
    )


def _entries(entries: Sequence[Floats | None], series: Ints) -> list[Floats | None]:
    return [entries[i % len(entries)] for i in (series.tolist() if len(entries) > 1 else [0])]


def _errors(design: Design, errors: Sequence[Floats], series: Ints) -> Floats:
    """Return the relative error of each value. An origin is exact."""
    given = np.array(_entries(errors, series))
    return np.pad(given / design.error_units[series[: len(given)], None], [(0, 0), (design.added, 0)])


def _at(values: Floats, places: Ints) -> Floats:
    """Index each series' values by its places. Either may be shared by all series."""
    return values[np.arange(len(values))[:, None], places]
