"""How summaries lay out estimates with their intervals, and the table of states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from fbm_jax.checks.description import Description
from fbm_jax.report.digits import with_interval
from fbm_jax.report.layout import Note, Rows
from fbm_jax.series.frames import show

if TYPE_CHECKING:
    import pandas as pd


def motion_names(about: Description) -> list[str]:
    """Return the columns in which the field speaks of motion, less an H that was held."""
    names = ["alpha", "diffusion"] if about.tracks else ["hurst", "sigma"]
    return names if about.hurst is None else names[1:]


def interval_cells(frame: pd.DataFrame, name: str) -> list[str]:
    """Return each row's estimate in one column of a table, with its limits."""
    return [with_interval(*row) for row in frame[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()]


def states_parts(frame: pd.DataFrame, names: Sequence[str]) -> tuple[Rows, list[Note]]:
    """Return some columns of a table of states, and a note on those that are immobile."""
    is_still = frame["immobile"].tolist() if "immobile" in frame else [False] * len(frame)
    labels = [
        f"{show(label)}{', immobile' * still}" for label, still in zip(frame.index, is_still, strict=True)
    ]
    table = [["state", *names], *zip(labels, *(interval_cells(frame, name) for name in names), strict=True)]
    note = "An immobile state shows only the localisation error. It has no alpha, so its tables say 0."
    return table, [note] * any(is_still)
