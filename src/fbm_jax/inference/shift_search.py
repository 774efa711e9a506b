"""`shifts="auto"` and `test_shift`: shifts are added one at a time, and then each is dated again."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Floats, Ints
from fbm_jax.inference.search import best, fit_on_host
from fbm_jax.inference.shift_scan import Shift, ShiftScan
from fbm_jax.kernels.parameters import Point
from fbm_jax.runtime.chunk import Chunk, Member
from fbm_jax.runtime.setup import Setup
from fbm_jax.runtime.study import Study

MOST_SHIFTS = 10


class _Found(NamedTuple):
    """For each pool: its likeliest shift's row or −1, that one's ratio, and the ratio that it must pass."""

    rows: Ints
    ratios: Floats
    thresholds: Floats


def with_found_shifts(setup: Setup) -> Setup:
    """Return the setup in which each series has the shifts that its data call for."""
    setup = replace(setup, panel=setup.panel.on_host())
    count = len(setup.pools)
    rows = np.full((count, MOST_SHIFTS), -1)
    # A shift that falls short of its threshold is kept only if the next makes up for that.
    surplus, kept = np.zeros(count), np.zeros(count, dtype=int)
    pools = np.arange(count)
    for number in range(MOST_SHIFTS):
        found = _next_shifts(_with_rows(setup, rows), pools, ShiftScan.decided)
        rows[pools, number] = found.rows[pools]
        surplus[pools] += (found.ratios - found.thresholds)[pools]
        paid = pools[surplus[pools] > 0]
        kept[paid], surplus[paid] = number + 1, 0
        # A level that moves and comes back shows only once both its shifts are in, so one more is tried.
        going = kept[pools] > number - (not setup.design.is_path)
        if not len(pools := pools[going & (found.rows[pools] >= 0)]):
            break
    rows[np.arange(MOST_SHIFTS) >= kept[:, None]] = -1
    # A jump in a path bears on few steps, so the others do not move it.
    return _with_rows(setup, rows if setup.design.is_path else _redated(setup, rows, drops=True))


def with_one_shift(setup: Setup) -> Setup:
    """Return the setup in which each series has its likeliest further shift, after those that it had."""
    found = _next_shifts(setup, np.arange(len(setup.pools)), ShiftScan.about).rows[:, None]
    given = setup.shift_rows
    rows = _redated(setup, np.hstack([given, found]), drops=False, first=given.shape[1])
    return replace(setup, design=setup.design.with_shifts(rows))


def shift_test(setup: Setup) -> tuple[Floats, Floats, Ints]:
    """Return for each series the likelihood ratio of one more shift, its p-value, and its row or −1."""
    shifted = with_one_shift(setup)
    assert shifted.design.shifts is not None
    rows = shifted.design.shifts[:, -1]
    study = Study(setup)
    gains = fit_on_host(Study(shifted), restricted=False).loglik - fit_on_host(study, restricted=False).loglik
    ratios = np.where(rows >= 0, np.maximum(2 * gains, 0), np.nan)
    pvalues = np.full(len(rows), np.nan)

    def work(chunk: Chunk) -> None:
        for member in chunk.members():
            if np.isfinite(ratio := ratios[member.pool]):
                pvalues[member.pool] = ShiftScan(member, setup.design).pvalue(ratio)

    study.visit(work, "Simulating")
    return ratios, pvalues, rows


def _with_rows(setup: Setup, rows: Ints) -> Setup:
    """Return the setup whose series have these shifts, in time order and with no empty places between."""
    ordered = np.take_along_axis(rows, np.where(rows < 0, np.inf, rows).argsort(axis=1), axis=1)
    most = int((rows >= 0).sum(axis=1).max())
    return replace(setup, design=setup.design.with_shifts(ordered[:, :most])) if most else setup


def _next_shifts(setup: Setup, pools: Ints, ask: Callable[[ShiftScan, Point], Shift | None]) -> _Found:
    """Fit some pools, and find the likeliest further shift of each from its maximum."""
    return _scanned(setup, pools, lambda scan, one: ask(scan, best(one.problem, False).point.take([one.row])))


def _redated(setup: Setup, rows: Ints, drops: bool, first: int = 0) -> Ints:
    """Move each shift from column `first` on to its best date given the others, with the shape fitted to all.

    With `drops`, take out any that no longer passes its threshold.
    """
    rows = rows.copy()
    if not len(pools := np.flatnonzero((rows[:, first:] >= 0).any(axis=1))):
        return rows
    points: Point = fit_on_host(Study(_with_rows(setup, rows), only=pools), restricted=False).point
    for number in range(first, rows.shape[1]):
        if len(pools := np.flatnonzero((rows[:, number] >= 0) & np.isfinite(points.hurst))):
            others = _with_rows(setup, np.delete(rows, number, axis=1))
            found = _scanned(others, pools, lambda scan, member: scan.at(points.take([member.pool])))
            is_needless = drops & (found.ratios < found.thresholds)
            rows[pools, number] = np.where(is_needless, -1, found.rows)[pools]
    return rows


def _scanned(setup: Setup, pools: Ints, ask: Callable[[ShiftScan, Member], Shift | None]) -> _Found:
    count = len(setup.pools)
    found = _Found(np.full(count, -1), np.zeros(count), np.full(count, np.inf))

    def work(chunk: Chunk) -> None:
        for member in chunk.members():
            if shift := ask(ShiftScan(member, setup.design), member):
                found.rows[member.pool], found.ratios[member.pool], found.thresholds[member.pool] = shift

    Study(setup, only=pools).visit(work, "Looking for shifts")
    return found
