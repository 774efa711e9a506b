"""Raw values in, centred float64 increments out, with the reason for each series left behind."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fbm_jax.data.design import Design
from fbm_jax.data.panel import Panel
from fbm_jax.errors import InputError
from fbm_jax.likelihood.sample import Layout, Sample

SAFE_MAGNITUDE = 1e30  # values within this factor of 1 can be squared and summed as they are
ROUNDING = 2.0  # increments that vary by less than this many ulps of the values are rounding
_COLLINEAR = 1e-10


class Refusal(NamedTuple):
    """A series that cannot be fitted."""

    series: int
    status: str
    message: str


class Increments(NamedTuple):
    """Series that were observed at the same times.

    Attributes:
        series: Their numbers in the panel.
        sample: Their increments less the ordinary least squares fit, in `units`.
        units: A power of two that keeps each series' squares within range.
        spread: The root mean square of the sample's increments.
        offsets: The fit that was removed, in the data's units for each step, of shape (series, p).
        rotation: Takes coefficients of the sample's orthogonal regressors to those of the given ones.
        rows: The row at which each increment ends, or None if there is one at every row.
        last: Each series' last observed value, as it was given.
    """

    series: np.ndarray
    sample: Sample
    units: np.ndarray
    spread: np.ndarray
    offsets: np.ndarray
    rotation: np.ndarray | None
    rows: np.ndarray | None
    last: np.ndarray


def read_increments(
    panel: Panel, design: Design, series: np.ndarray, contrasts: int
) -> Iterator[Increments | Refusal]:
    """Yield the given series, grouped by layout. Each needs `contrasts` degrees of freedom."""
    for positions, block in panel.blocks(series):
        numbers = series[positions]
        for some in [slice(None)] if design.shared else [slice(i, i + 1) for i in range(len(numbers))]:
            yield from _Reader(panel, design, contrasts, block.dtype).read(numbers[some], block[some])


def rounding_of(dtype: np.dtype) -> float:
    """Return the relative rounding of values of this type, once they are in float64."""
    return max(float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0, float(np.finfo(float).eps))


class _Reader:
    def __init__(self, panel: Panel, design: Design, contrasts: int, dtype: np.dtype) -> None:
        self.panel, self.design = panel, design
        self.is_path = design.kind != "increments"
        self.added = int(design.origins is not None)
        self.needed = contrasts + design.drift + len(design.covariate_names) + self.is_path
        self.epsilon = rounding_of(dtype)

    def read(self, series: np.ndarray, raw: np.ndarray) -> Iterator[Increments | Refusal]:
        values = self._levels(series, raw)
        peak = np.maximum(values.max(axis=1, initial=0), -values.min(axis=1, initial=0))
        complete = np.isfinite(peak)
        if complete.all():
            yield from self._difference(series, values, peak, None, raw)
            return
        if complete.any():
            yield from self._difference(
                series[complete], values[complete], peak[complete], None, raw[complete]
            )
        patterns: dict[bytes, list[int]] = {}
        for i in np.flatnonzero(~complete):
            if (infinite := np.isinf(values[i, self.added :])).any():
                yield self._not_finite(series[i], int(infinite.argmax()), raw[i])
            else:
                patterns.setdefault(np.isnan(values[i]).tobytes(), []).append(int(i))
        for members in patterns.values():
            observed = np.flatnonzero(~np.isnan(values[members[0]]))
            kept = values[members][:, observed]
            yield from self._difference(
                series[members], kept, abs(kept).max(axis=1, initial=0), observed, raw[members]
            )

    def _levels(self, series: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """Return the path or the increments in float64. A price that has no logarithm gives −inf."""
        if (
            self.design.kind == "path"
            and not self.added
            and raw.dtype.kind in "iu"
            and raw.dtype.itemsize == 8
        ):
            raw = (
                (raw - raw.min(axis=1, keepdims=True)).view(np.uint64) if raw.size else raw
            )  # exact past 2⁵³
        values = np.asarray(raw, dtype=float)
        if self.design.origins is not None:
            values = np.hstack([self.design.origins[series, None], values])
        if self.design.kind == "prices":
            with np.errstate(divide="ignore"):
                values = np.log(np.maximum(values, 0))
        return values

    def _not_finite(self, series: int, row: int, raw: np.ndarray) -> Refusal:
        start = f"{self.panel.name(series)} is {raw[row]} {self.panel.place(row)}"
        if np.isinf(raw[row]):
            return Refusal(
                series, "non_finite", f"{start}. Replace infinite values, with NaN if they are missing."
            )
        remedy = 'Mark the value as missing or use kind="path".'
        return Refusal(series, "non_finite", f'{start}, but kind="prices" takes logarithms. {remedy}')

    def _difference(
        self,
        series: np.ndarray,
        values: np.ndarray,
        peak: np.ndarray,
        observed: np.ndarray | None,
        raw: np.ndarray,
    ) -> Iterator[Increments | Refusal]:
        if values.shape[1] < self.needed:
            reason = (
                f"has {values.shape[1] - self.added} observed values, and this model needs at least "
                f"{self.needed - self.added}"
            )
            yield from (
                Refusal(i, "too_short", f"{self.panel.name(i)} is too short: it {reason}.") for i in series
            )
            return
        units = np.ones(len(series))
        if (extreme := (peak > SAFE_MAGNITUDE) | (peak < 1 / SAFE_MAGNITUDE)).any():
            units[extreme] = np.ldexp(0.5, np.frexp(peak[extreme])[1])
            values = values / units[:, None]
        x = values[:, 1:] - values[:, :-1] if self.is_path else values.copy()
        layout = self._layout(series[0], values.shape[1], observed)
        covariates, rotation = self._covariates(series[0], layout, observed)
        offsets, spread, variation = _remove_fit(x, layout, covariates, self.design.drift)
        if rotation is not None:
            offsets = offsets @ rotation.T

        # A price is rounded before its logarithm is taken, which is an absolute error in the path.
        rounding = self.epsilon * peak / units
        if self.design.kind == "prices":
            rounding = self.epsilon + np.finfo(float).eps * peak
        varies = variation > ROUNDING * rounding
        cause = "constant or a straight line" if self.is_path else "constant"
        cause += " apart from its covariates" if rotation is not None else ""
        for i in series[~varies]:
            yield Refusal(
                i,
                "constant",
                f"{self.panel.name(i)} is {cause}, to within rounding, so σ and H are undefined.",
            )
        if varies.any():
            kept = slice(None) if varies.all() else varies
            sample = Sample(layout, x[kept], covariates, self.design.drift)
            rows = None if observed is None else observed[self.is_path :] - self.added
            yield Increments(
                series[kept],
                sample,
                units[kept],
                spread[kept],
                (offsets * units[:, None])[kept],
                rotation,
                rows,
                raw[kept, -1 if rows is None else rows[-1]].astype(float),
            )

    def _layout(self, series: int, count: int, observed: np.ndarray | None) -> Layout:
        positions = self.design.positions_of(series)
        if positions is None and observed is None:
            return Layout(count - self.is_path)
        rows = np.arange(count) if observed is None else observed
        if positions is None:
            positions = np.arange(rows[-1] + 2)
        elif self.added or (not self.is_path and len(positions) == len(self.panel.series(series))):
            positions = np.append(positions[0] - 1, positions)
        if self.is_path:
            return Layout.from_spans(positions[rows[:-1]], positions[rows[1:]])
        return Layout.from_spans(positions[rows], positions[rows + 1])

    def _covariates(
        self, series: int, layout: Layout, observed: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the covariates' increments, made orthogonal to the drift and to each other."""
        given, names, drift = (
            self.design.covariates_of(series),
            self.design.covariate_names,
            int(self.design.drift),
        )
        if given is None or not names:
            return np.empty((0, layout.count)), None
        given = np.vstack([np.zeros((self.added, len(names))), given])
        rows = np.arange(len(given)) if observed is None else observed
        given = given[rows]
        if not np.isfinite(given).all():
            row, column = np.argwhere(~np.isfinite(given))[0]
            raise InputError(
                f"exog's column {names[column]} is {given[row, column]} "
                f"{self.panel.place(rows[row] - self.added)}, where {self.panel.name(series)} has a value. "
                "Fill it in, or mark that value as missing."
            )
        columns = np.hstack(
            [layout.lengths[:, None][:, :drift], np.diff(given, axis=0) if self.is_path else given]
        )
        sizes = np.append(layout.lengths.max(), abs(given).max(axis=0))[1 - drift :]
        sizes[sizes == 0] = 1
        orthogonal, triangle = np.linalg.qr(columns / sizes)
        self._check_rank(series, triangle, ("the drift",) * drift + names, layout.count)
        norms = np.full(len(sizes), np.sqrt(layout.count))
        norms[:drift] = triangle[0, 0] * sizes[0]  # leaves the drift's column as it was
        return (orthogonal * norms).T[drift:].copy(), np.linalg.solve(triangle, np.diag(norms)) / sizes[
            :, None
        ]

    def _check_rank(self, series: int, triangle: np.ndarray, names: tuple[str, ...], count: int) -> None:
        norms = np.linalg.norm(triangle, axis=0)
        lost = abs(triangle.diagonal()) <= _COLLINEAR * norms + 1e-15 * np.sqrt(count)
        if not lost.any():
            return
        j = int(lost.argmax())
        shares = abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * norms[:j]
        others = [name for name, share in zip(names, shares, strict=False) if share > 1e-6 * norms[j]]
        cause = (
            f"is collinear with {', '.join(others)}"
            if others
            else "never changes"
            if self.is_path
            else "is all zero"
        )
        remedy = "Drop a column" + (", or pass drift=False." if "the drift" in others else ".")
        raise InputError(
            f"exog's column {names[j]} {cause} where {self.panel.name(series)} is observed. {remedy}"
        )


def _remove_fit(x: np.ndarray, layout: Layout, covariates: np.ndarray, drift: bool) -> tuple[np.ndarray, ...]:
    """Subtract the least squares fit in place, so that a large mean costs the solvers no digits.

    Return the coefficients, the root mean square of what is left, and that with a drift taken out too.
    """
    count = layout.count

    def centre(x: np.ndarray) -> np.ndarray:
        if layout.edges is None:
            x -= (slope := x.sum(axis=1, keepdims=True) / count)
        else:
            x -= (slope := x @ layout.lengths[:, None] / (layout.lengths @ layout.lengths)) * layout.lengths
        return slope

    def size(x: np.ndarray) -> np.ndarray:
        return np.sqrt(np.vecdot(x, x) / count)

    offsets = centre(x) if drift else np.empty((len(x), 0))
    if len(covariates):
        slopes = x @ covariates.T / count
        x -= slopes @ covariates
        offsets = np.hstack([offsets, slopes])
    spread = size(x)
    if drift or count == 1:
        return offsets, spread, spread
    centre(centred := x.copy())
    return offsets, spread, size(centred)
