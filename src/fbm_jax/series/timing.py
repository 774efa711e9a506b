"""When the increments of a matrix of series were observed and with what errors, and which series agree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.errors import InputError
from fbm_jax.series.design import Design, value_spans
from fbm_jax.series.panel import Panel
from fbm_jax.series.sample import Layout


class LayoutGroup(NamedTuple):
    """Series of a matrix that can share a `Sample`.

    Attributes:
        members: Their positions in the matrix.
        layout: The spans and errors of their increments.
        rows: The rows at which they are observed, or None for all. An origin is row 0.
        covariates: The orthogonal covariates, once `remove_covariates` has found them.
        rotation: Takes the coefficients of the orthogonal regressors to those of the given ones.
    """

    members: slice | Ints
    layout: Layout
    rows: Ints | None = None
    covariates: Floats | None = None
    rotation: Floats | None = None


def group_by_layout(
    panel: Panel, design: Design, series: Ints, length: int, observed: Ints | None
) -> tuple[list[LayoutGroup], Floats]:
    """Group series of `length` values, of which those in the rows `observed` count, or all.

    Also return how long each increment lasts, in one row for all series or one for each.
    """
    rows = np.arange(length + design.added)[None] if observed is None else observed
    spans = _spans(design, series, length, rows)
    errors = None if design.errors is None else _relative_errors(panel, design, design.errors, series, rows)

    must_agree: list[np.ndarray | None] = [spans, errors, observed]
    if design.covariates is not None and len(design.covariates) > 1:
        must_agree.append(series % len(design.covariates))
    if design.shifts is not None and len(design.shifts) > 1:
        must_agree.append(design.shifts[series])
    if design.timed and (design.terms.trend or design.terms.waves):  # a cycle's length in steps may differ
        must_agree.append(design.steps[series])

    count = spans.shape[2]
    edges = spans - spans[:, :1, :1]
    even = (edges == Layout(count).spans).all(axis=(1, 2))
    groups = []
    for first, members in _equal_rows([part for part in must_agree if part is not None and len(part) > 1]):
        own_edges = None if even[first % len(even)] else edges[first % len(edges)]
        layout = Layout(count, own_edges, None if errors is None else errors[first % len(errors)])
        groups.append(LayoutGroup(members, layout, None if observed is None else observed[first]))
    return groups, spans[:, 1] - spans[:, 0]


def _equal_rows(arrays: list[np.ndarray]) -> list[tuple[int, slice | Ints]]:
    """Return the first and all the members of each set of rows that are equal in every array."""
    found: dict[bytes, list[int]] = {}
    for i, parts in enumerate(zip(*arrays, strict=True)):
        found.setdefault(b"".join(part.tobytes() for part in parts), []).append(i)
    if len(found) <= 1:
        return [(0, slice(None))]
    return [(members[0], _selector(members)) for members in found.values()]


def _selector(members: list[int]) -> slice | Ints:
    """Return rising positions as a slice if one will do, since that is far quicker to index with."""
    first, last = members[0], members[-1]
    return slice(first, last + 1) if last - first < len(members) else np.array(members)


def _spans(design: Design, series: Ints, length: int, rows: Ints) -> Floats:
    """Return the increments' starts and ends, of shape (series or 1, 2, count)."""
    positions = _entries(design.positions or [None], series)
    starts, ends = np.stack([value_spans(one, length, design.added) for one in positions], axis=1)
    ends = _at(ends, rows)
    return np.stack([ends[:, :-1], ends[:, 1:]] if design.is_path else [_at(starts, rows), ends], axis=1)


def _relative_errors(
    panel: Panel, design: Design, known: Sequence[Floats], series: Ints, rows: Ints
) -> Floats:
    """Return the errors at the increments' starts and ends, in `error_units`. An origin is exact."""
    given = np.array(_entries(known, series))
    relative = given / design.error_units[series[: len(given)], None]
    errors = _at(np.pad(relative, [(0, 0), (design.added, 0)]), rows)
    if (wrong := ~((errors >= 0) & (errors < np.inf))).any():
        i, j = np.argwhere(wrong)[0]
        error = errors[i, j] * design.error_units[series[i]]
        place = panel.place(rows[i % len(rows), j] - design.added, series[i])
        raise InputError(
            f"errors is {error:g} {place}, where {panel.name(series[i])} has a value. "
            "Give its standard deviation, or mark that value as missing."
        )
    return np.stack([errors[:, :-1], errors[:, 1:]] if design.is_path else [errors, errors], axis=1)


def _entries(entries: Sequence[Floats | None], series: Ints) -> list[Floats | None]:
    """Return the one entry that all series share, or the entry of each."""
    return [entries[0]] if len(entries) == 1 else [entries[i % len(entries)] for i in series.tolist()]


def _at(values: Floats, places: Ints) -> Floats:
    """Index each series' values by its places. Either may be shared by all series."""
    return values[np.arange(len(values))[:, None], places]
