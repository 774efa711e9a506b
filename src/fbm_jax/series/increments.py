"""Raw values in, centred float64 increments out, with the reason for each series left behind."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.series import kinds, trend
from fbm_jax.series.codes import look_usual, spelled
from fbm_jax.series.covariates import read_covariates
from fbm_jax.series.design import Design
from fbm_jax.series.error_range import oversized_errors
from fbm_jax.series.lags import conditioned
from fbm_jax.series.panel import Panel
from fbm_jax.series.sample import Increments, Refusal, Sample
from fbm_jax.series.timing import read_timing

SAFE_MAGNITUDE = 1e30  # values within this factor of 1 can be squared and summed as they are
ROUNDING = 2.0  # increments that vary by less than this many ulps of the values are rounding


def read_increments(
    panel: Panel, design: Design, series: Ints, contrasts: int
) -> Iterator[Increments | Refusal]:
    """Yield the given series, grouped by layout. Each needs `contrasts` degrees of freedom."""
    for positions, block in panel.blocks(series) if len(series) else ():
        for item in _Reader(panel, design, contrasts, block.dtype).read(series[positions], block):
            if design.skipped and isinstance(item, Increments):
                yield from conditioned(panel, design, item)
            else:
                yield item


def rounding_of(dtype: np.dtype) -> float:
    """Return the relative rounding of values of this type, once they are in float64."""
    return max(float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0, float(np.finfo(float).eps))


class _Block(NamedTuple):
    """Series as they were given, as floats that begin with their origin, and the extremes of those."""

    series: Ints
    raw: np.ndarray
    values: Floats
    extremes: Floats

    def take(self, members: Bools) -> "_Block":
        return _Block(self.series[members], self.raw[members], self.values[members], self.extremes[members])


def _extremes(values: Floats) -> Floats:
    if not values.size:
        return np.ones((len(values), 2))
    return np.array([values.min(axis=1), values.max(axis=1)], dtype=float).T


class _Reader:
    def __init__(self, panel: Panel, design: Design, contrasts: int, dtype: np.dtype) -> None:
        self.panel, self.design = panel, design
        self.is_path, self.added = design.is_path, design.added
        self.needed = contrasts + design.terms.count + design.skipped + self.is_path
        self.epsilon = rounding_of(dtype)

    def read(self, series: Ints, raw: np.ndarray) -> Iterator[Increments | Refusal]:
        values = self._floats(series, raw)
        block = _Block(series, raw, values, _extremes(values))
        complete = np.isfinite(self._peak(block))
        if complete.all():
            yield from self._difference(block, None)
            return
        if complete.any():
            yield from self._difference(block.take(complete), None)
        infinite = np.isinf(kinds.levels(values[:, self.added :], self.design.kind))
        broken, seen = infinite.any(axis=1), ~np.isnan(values)
        yield from (
            self._not_finite(series[i], int(infinite[i].argmax()), raw[i]) for i in np.flatnonzero(broken)
        )
        # Series with as many values as each other still form a matrix, wherever their gaps are.
        counts = np.where(complete | broken, -1, seen.sum(axis=1))
        for count in np.unique(counts[counts >= 0]):
            some = block.take(counts == count)
            owners, observed = (
                part.reshape(len(some.series), count) for part in seen[counts == count].nonzero()
            )
            kept = some.values[owners, observed]
            yield from self._difference(some._replace(values=kept, extremes=_extremes(kept)), observed)

    def _floats(self, series: Ints, raw: np.ndarray) -> Floats:
        origins = self.design.origins
        wide_integers = raw.dtype.kind in "iu" and raw.dtype.itemsize == 8 and raw.size
        if wide_integers and self.design.kind == "path" and origins is None:
            raw = (raw - raw.min(axis=1, keepdims=True)).view(np.uint64)  # keeps steps exact past 2⁵³
        return kinds.with_origin(np.asarray(raw, dtype=float), None if origins is None else origins[series])

    def _peak(self, block: _Block) -> Floats:
        """Return each series' largest level in size, which is finite only if all its levels are."""
        return np.maximum(*abs(kinds.levels(block.extremes, self.design.kind)).T)

    def _not_finite(self, series: int, row: int, raw: np.ndarray) -> Refusal:
        start = f"{self.panel.name(series)} is {raw[row]} {self.panel.place(row, series)}"
        if np.isinf(raw[row]):
            return Refusal(
                series, "non_finite", f"{start}. Replace infinite values, with NaN if they are missing."
            )
        remedy = 'Mark the value as missing or use kind="path".'
        if look_usual(np.array(raw[row], dtype=float)):
            remedy = f"If it stands for a missing value, use missing={spelled(float(raw[row]))}."
        return Refusal(series, "non_finite", f'{start}, but kind="prices" takes logarithms. {remedy}')

    def _difference(self, block: _Block, observed: Ints | None) -> Iterator[Increments | Refusal]:
        """Read series whose values are those of their `observed` rows, or of all."""
        series, values, count = block.series, block.values, block.values.shape[1]
        if count < self.needed:
            has, needs = count - self.added, self.needed - self.added
            reason = f"it has {has} observed values, and this model needs at least {needs}"
            yield from (
                Refusal(i, "too_short", f"{self.panel.name(i)} is too short: {reason}.") for i in series
            )
            return
        units, peak, terms = np.ones(len(series)), self._peak(block), self.design.terms
        extreme = (peak > SAFE_MAGNITUDE) | (peak < 1 / SAFE_MAGNITUDE)
        if extreme.any():
            units[extreme] = np.ldexp(0.5, np.frexp(peak[extreme])[1])
            values = values / units[:, None]
        x = kinds.increments(values, self.design.kind)
        timing = read_timing(self.panel, self.design, series, block.raw.shape[1], observed)
        if refusals := list(oversized_errors(self.panel, self.design, series, block.values, observed)):
            yield from refusals
            if (rest := ~np.isin(series, [refusal.series for refusal in refusals])).any():
                yield from self._difference(block.take(rest), None if observed is None else observed[rest])
            return
        slopes = trend.remove_drift(x, timing.lengths) if self.design.drift else np.empty((len(x), 0))
        offsets, groups = np.pad(slopes, [(0, 0), (0, terms.count - terms.drift - terms.lags)]), []
        for members, layout in timing.groups(x.shape[1]):
            first = members.start if isinstance(members, slice) else members[0]
            rows = None if observed is None else observed[first]
            try:
                covariates, rotation = read_covariates(self.panel, self.design, series[first], layout, rows)
            except trend.Collinear:
                yield from (self._aliased(i) for i in series[members])
                continue
            if rotation is not None:
                x[members], offsets[members, slopes.shape[1] :] = trend.without_covariates(
                    x[members], covariates
                )
                offsets[members] = offsets[members] @ rotation.T
            groups.append((members, layout, covariates, rotation, rows))
        spread, variation = trend.sizes(x, timing.lengths, self.design.drift)
        varies = variation > ROUNDING * self._rounding(peak / units)
        yield from (self._constant(i) for i in series[~varies])
        offsets *= units[:, None]
        last = block.raw[np.arange(len(x)), -1 if observed is None else observed[:, -1] - self.added].astype(
            float
        )
        all_vary = varies.all()
        extremes = block.extremes if block.raw.dtype.kind == "f" else _extremes(block.raw)  # see `_floats`
        for members, layout, covariates, rotation, rows in groups:
            kept = members if all_vary else np.arange(len(x))[members][varies[members]]
            if len(own := series[kept]):
                yield Increments(
                    series=own,
                    sample=Sample(layout, x[kept], covariates, self.design.drift),
                    units=units[kept],
                    spread=spread[kept],
                    offsets=offsets[kept],
                    rotation=rotation,
                    rows=None if rows is None else rows[self.is_path :] - self.added,
                    last=last[kept],
                    extremes=extremes[kept],
                )

    def _rounding(self, peak: Floats) -> Floats:
        """Return the rounding error of levels up to this size."""
        if self.design.kind == "prices":  # a price's relative error is an absolute one in its logarithm
            return self.epsilon + np.finfo(float).eps * peak
        return self.epsilon * peak

    def _aliased(self, series: int) -> Refusal:
        reason = "it is not observed at enough phases to tell its harmonics apart"
        remedy = self.design.overlong_cycle(series, self.panel.series(series)) or "Ask seasonal for fewer."
        return Refusal(series, "too_short", f"{self.panel.name(series)} is too short: {reason}. {remedy}")

    def _constant(self, series: int) -> Refusal:
        cause = "constant or a straight line" if self.is_path else "constant"
        if self.design.terms.covariates:
            cause += " apart from its covariates"
        elif self.design.terms.clocked > self.design.drift:
            cause += " apart from its trend and cycles"
        message = f"{self.panel.name(series)} is {cause}, to within rounding, so σ and H are undefined."
        return Refusal(series, "constant", message)
