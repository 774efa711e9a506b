"""Segments and states: series and tracks in their colours, the probability of a change, and α against K."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from fbm_jax.errors import InputError
from fbm_jax.plots.colours import GUIDE, MODEL, PALETTE
from fbm_jax.plots.panels import axes, finish, plottable, room, thinned, time_label, wrapped
from fbm_jax.plots.population import group_styles
from fbm_jax.plots.units import Units, literal, with_unit
from fbm_jax.series.frames import show

if TYPE_CHECKING:
    import pandas as pd

    from fbm_jax.checks.description import Description
    from fbm_jax.results.population import Population
    from fbm_jax.results.segmentation import Segmentation, Trace

_MOST_TRACKS, _MOST_POINTS = 60, 4000
_LEAST_RANGE = 10.0  # the ratio of the ends of an axis of K


def typical_member(found: Segmentation) -> int:
    """Return the position of a member with the median number of changes, of those that have any."""
    changed = np.flatnonzero(found.changes)
    return (
        int(changed[np.argsort(found.changes[changed], kind="stable")[len(changed) // 2]])
        if len(changed)
        else 0
    )


def _colour(number: int) -> str:
    return PALETTE[number % len(PALETTE)]


def _state_names(states: pd.DataFrame) -> list[str]:
    is_still = states["immobile"] if "immobile" in states else np.zeros(len(states), dtype=bool)
    return [f"state {i}{', immobile' * bool(still)}" for i, still in enumerate(is_still)]


def _name_states(found: Segmentation, ax: Axes) -> Axes:
    """Finish a panel whose colours are those of the states, if there are any."""
    for state, name in enumerate(_state_names(found.states) if found.has_states else ()):
        ax.plot([], [], color=_colour(state), label=name)
    return finish(ax)


def _runs(trace: Trace) -> list[tuple[int, slice]]:
    """Return each run of one class, with the rows that draw it: its own and the one before."""
    edges = np.r_[0, np.flatnonzero(np.diff(trace.classes)) + 1, len(trace.classes)].tolist()
    runs = [(int(trace.classes[start]), slice(max(start - 1, 0), stop)) for start, stop in pairwise(edges)]
    return [run for run in runs if run[0] >= 0]


def _times(trace: Trace, about: Description, time_unit: str | None) -> tuple[np.ndarray, str]:
    """Return where the rows stand on the axis of time, and its name."""
    if (times := plottable(trace.times)) is None:
        return np.arange(len(trace.times)), "row"
    name = time_label(trace.times, "frame" if about.tracks else "time")
    if name == "row" and about.dt != 1:
        return times, with_unit("time", Units.of(about, None, time_unit).time)
    return times, name


def segments(
    found: Segmentation,
    ax: Axes | None = None,
    *,
    member: int = 0,
    unit: str | None = None,
    time_unit: str | None = None,
) -> Axes:
    """Draw a member against time, in a colour for each state, or without states for each segment.

    Each coordinate of a track is drawn from where it starts.
    """
    ax = axes(ax)
    about, trace = found.description, found.trace(member)
    times, label = _times(trace, about, time_unit)
    values = trace.values
    if about.tracks:
        values = values - values[np.isfinite(values).all(axis=1).argmax()]
    for number, rows in _runs(trace):
        ax.plot(times[rows], values[rows], color=_colour(number), lw=0.8)
    quantity = with_unit("displacement" if about.tracks else "value", Units.of(about, unit, time_unit).value)
    name = f"track {trace.name}" if about.tracks else trace.name
    ax.set(xlabel=label, ylabel=quantity, title=f"Segments of {literal(name)}")
    return _name_states(found, ax)


def change_probability(
    found: Segmentation,
    ax: Axes | None = None,
    *,
    member: int = 0,
    level: float = 0.95,
    time_unit: str | None = None,
) -> Axes:
    """Draw the probability of a change at each of a member's steps, and a band for each change's date."""
    ax = axes(ax)
    trace = found.trace(member, level)
    times, label = _times(trace, found.description, time_unit)
    for i, (first, last) in enumerate(trace.dates.tolist()):
        name = None if i else f"{100 * level:g}% interval of a change"
        ax.axvspan(times[max(first - 1, 0)], times[last], color=MODEL, alpha=0.2, lw=0, label=name)
    ax.plot(times, trace.probability, color=GUIDE, lw=0.9, drawstyle="steps-pre")
    ax.set(xlabel=label, ylabel="P(change)", ylim=(0, 1.05 * max(trace.probability.max(), 0.01)))
    return finish(ax)


def segmented_tracks(found: Segmentation, ax: Axes | None = None, *, unit: str | None = None) -> Axes:
    """Draw tracks in their first two coordinates, in a colour for each state or else for each segment."""
    about = found.description
    if not about.tracks or about.shape[1] < 2:
        raise InputError("segmented_tracks needs tracks with two coordinates or more.")
    ax = axes(ax)
    count = len(found.index)
    traces = [found.trace(member) for member in range(count)[thinned(count, _MOST_TRACKS)]]
    lines = [(number, trace.values[rows, :2]) for trace in traces for number, rows in _runs(trace)]
    if found.has_states:  # the slowest cover least, so they go on top
        lines.sort(key=lambda line: -line[0])
    points = [line[np.isfinite(line).all(axis=1)] for _, line in lines]
    ax.add_collection(LineCollection(points, colors=[_colour(number) for number, _ in lines], linewidths=0.7))
    for state in np.flatnonzero(found.states["immobile"]).tolist() if found.has_states else ():
        # A line would be too small to see.
        own = [line for (number, _), line in zip(lines, points, strict=True) if number == state and len(line)]
        spots = np.reshape([line.mean(axis=0) for line in own], (-1, 2))
        ax.plot(*spots.T, "o", ms=3.5, color=_colour(state))
    ax.autoscale()
    length = Units.of(about, unit, None).value
    across, up = (with_unit(literal(name), length) for name in list(about.labels[1])[:2])  # type: ignore[arg-type]
    title = f"{count:,} tracks" if len(traces) == count else f"{len(traces):,} of {count:,} tracks"
    ax.set(xlabel=across, ylabel=up, title=title if count > 1 else "The track")
    ax.set_aspect("equal", adjustable="datalim")
    return _name_states(found, ax)


def motion_map(
    found: Segmentation | Population,
    ax: Axes | None = None,
    *,
    unit: str | None = None,
    time_unit: str | None = None,
) -> Axes:
    """Draw α against K, or H against σ, for each segment or each member of a population, coloured by state.

    Without states, groups have the colours. A cross marks each state's typical values. If H was held, it is a
    histogram of K or σ. What is immobile has neither, and is only counted.
    """
    ax = axes(ax)
    about = found.description
    frame = found.to_frame()
    states = found.states if getattr(found, "has_states", "state" in frame) else None
    if states is not None and states.index.nlevels > 1:  # groups share the states
        states = states.droplevel(0).iloc[: states.index.get_level_values(1).max() + 1]
    across, up = ("diffusion", "alpha") if about.tracks else ("sigma", "hurst")
    if across not in frame:
        raise InputError("motion_map needs tracks, or a population with states=2 or more.")
    numbers = frame["state"].to_numpy() if "state" in frame else np.zeros(len(frame), dtype=int)
    scales, exponents = frame[across].to_numpy(), frame[up].to_numpy()
    moves = scales > 0
    bins = (
        np.geomspace(scales[moves].min() / 1.05, scales[moves].max() * 1.05, 40).tolist()
        if moves.any()
        else 1
    )
    styles: list[tuple[str | None, str]] = [(None, _colour(0))]
    if states is not None:
        styles = [(name, _colour(state)) for state, name in enumerate(_state_names(states))]
    elif hasattr(found, "group_of"):
        numbers, styles = found.group_of, group_styles(found)  # type: ignore[arg-type]
    for state, (name, colour) in enumerate(styles):
        own = np.flatnonzero((numbers == state) & moves)
        label = name and f"{name} ({np.sum(numbers == state):,})"
        if about.hurst is not None:
            ax.hist(scales[own], bins, color=colour, alpha=0.6, label=label)
            continue
        own = own[thinned(max(len(frame), 1), _MOST_POINTS)]
        ax.plot(scales[own], exponents[own], ".", ms=3, alpha=0.5, color=colour, label=label)
    if about.hurst is None:
        ax.axhline(1 if about.tracks else 0.5, color=GUIDE, lw=0.8, ls=":")
        ax.set_ylim(0, 2 if about.tracks else 1)
        if states is not None:
            moving = states[states[across] > 0]
            ax.plot(moving[across], moving[up], "+", ms=11, mew=1.6, color="black")
    exponent = "anomalous exponent α" if about.tracks else "Hurst exponent H"
    ax.set(
        xscale="log",
        xlabel=_scale_label(about, Units.of(about, unit, time_unit)),
        ylabel=exponent if about.hurst is None else "count",
        title="Each segment" if "start" in frame else f"Each of the {about.members}",
    )
    low, high = ax.get_xlim()
    margin = np.sqrt(max(_LEAST_RANGE * low / high, 1))  # a close view would make chance look like a spread
    ax.set_xlim(low / margin, high * margin)
    return finish(ax)


def _scale_label(about: Description, units: Units) -> str:
    """Return the label of an axis of K for tracks, and otherwise of σ."""
    if not about.tracks:
        return units.sigma_label
    is_brownian = about.hurst is not None and about.hurst[0] == 0.5
    return with_unit("K", units.rate(units.squared or "length²", "" if is_brownian else "α"))


def state_shares(population: Population, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
    """Draw each kind's share with its interval, side by side for each group."""
    ax = axes(ax)
    table = population.states_table(level)
    count = table.index.get_level_values(-1).max() + 1
    shares, lower, upper = table[["share", "share_lower", "share_upper"]].to_numpy().T.reshape(3, -1, count)
    width = 0.8 / count
    for state, name in enumerate(_state_names(table.iloc[:count])):
        errors = abs(np.array([lower[:, state], upper[:, state]]) - shares[:, state])
        places = np.arange(len(shares)) + width * (state - (count - 1) / 2)
        ax.bar(places, shares[:, state], width, yerr=errors, color=_colour(state), label=name)
    ax.set(ylabel="share", ylim=(0, 1), title=f"Shares, with {100 * level:g}% intervals")
    finish(ax)
    groups = [f"all {population.description.members}"] if population.groups is None else table.index.unique(0)
    ax.set_xticks(range(len(shares)), [literal(show(group)) for group in groups])
    for label in (labels := ax.get_xticklabels()):
        wrapped(label, room(ax)[0] / len(labels))
    ax.set_xticklabels([label.get_text() for label in labels])
    return ax
