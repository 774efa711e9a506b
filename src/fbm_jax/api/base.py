"""What a fit and a posterior have in common: a batch, its labels and its statuses."""

from collections import Counter
from typing import Any, Self

import numpy as np

from fbm_jax.api.intervals import PER_SERIES
from fbm_jax.api.study import Study
from fbm_jax.data import arguments
from fbm_jax.data.frames import REVERSED_NOTE
from fbm_jax.errors import warn

PARAMETERS = ("mu", "sigma", "sigma2", "hurst", "noise", "beta")
NEAR_EDGE = 0.03  # a 100-point random walk read as increments nearly always lands this close to 1
_WIDESPREAD = 0.5  # the share of a batch at an edge that suggests the wrong kind


class BatchResult:
    """Results for each pool and each series of a study.

    Attributes:
        n: The number of observed increments.
        gaps: The number of missing steps between each series' first and last values.
        status: "ok", "boundary", "constant", "too_short" or "non_finite".
        series_status: The same for each series. It differs from `status` only with `pool`.
        notes: What needs a look, in plain words.
    """

    _study: Study

    def _describe(self, n: np.ndarray | None, on_boundary: np.ndarray | None, hurst: Any) -> None:
        """Set the attributes, once the study has been through its first pass."""
        study, model = self._study, self._study.model
        status = np.full(len(model.pools), "ok", dtype="U10")
        if on_boundary is not None:
            status[on_boundary == 1] = "boundary"
        each = study.spread_over_series(status)
        for refusal in study.refusals.values():
            each[refusal.series] = refusal.status
        failed = ~study.present[model.pools].any(axis=1)
        status[failed] = each[model.pools[failed, 0]]
        self.status: Any = status.reshape(model.shape) if model.shape else str(status[0])
        self.series_status: Any = each.reshape(model.panel.shape) if model.panel.shape else str(each[0])
        self.n: Any = study.by_pool(
            np.zeros(len(status), dtype=int) if n is None else np.fmax(n, 0).astype(int)
        )
        self.gaps: Any = study.gaps.reshape(model.panel.shape)[()]
        self.notes: list[str] = [REVERSED_NOTE] if model.panel.backwards else []
        self.notes += self._refusal_notes() + (
            self._edge_notes(np.ravel(hurst)) if model.hurst is None else []
        )

    def _warned(self) -> Self:
        if self.notes:
            warn(" ".join(self.notes))
        return self

    def _refusal_notes(self) -> list[str]:
        refusals, panel = self._study.refusals, self._study.model.panel
        if not refusals:
            return []
        counts = ", ".join(
            f"{count:,} {status}" for status, count in Counter(r.status for r in refusals.values()).items()
        )
        note = f"{len(refusals):,} of {panel.count:,} series could not be fitted ({counts}). "
        note += f"The first: {refusals[min(refusals)].message}"
        if len(refusals) == panel.count > panel.lengths.max() and not isinstance(panel.values, list):
            note += " Time runs along the last axis of an array: if it runs down the rows, pass y.T."
        return [note]

    def _edge_notes(self, hurst: np.ndarray) -> list[str]:
        if not (abs(hurst - 0.5) > 0.5 - NEAR_EDGE).any():
            return []
        kind, notes = self._study.model.design.kind, []
        high = 'a path is read as increments: try kind="path".'
        low = (
            'a stationary series is read as a path: try kind="increments". Measurement noise does it too '
            "(noise=True)."
        )
        if kind != "increments":
            high = (
                'the values are smoother than fBm, as running sums of a path are: try kind="path" on '
                "their differences."
            )
        else:
            low = (
                'a stationary series has been differenced once too often: try kind="increments" on the '
                "original."
            )
        for near, edge, cause in ((hurst > 1 - NEAR_EDGE, "upper", high), (hurst < NEAR_EDGE, "lower", low)):
            if near.any() and near.sum() >= _WIDESPREAD * np.isfinite(hurst).sum():
                subject = (
                    f"H = {hurst[0]:.3f} is"
                    if len(hurst) == 1
                    else f"In {near.sum():,} of {len(hurst):,} fits H is"
                )
                notes.append(
                    f"{subject} at or near the {edge} edge of its range. That often means that {cause}"
                )
        return notes

    @property
    def _estimated(self) -> list[str]:
        return self._study.model.estimated

    def _is_fixed(self, name: str) -> bool:
        return arguments.choice("name", name, PARAMETERS).removesuffix("2") not in self._estimated

    def _fixed_value(self, name: str) -> Any:
        """Return the value at which a parameter was held, with NaN where nothing was fitted."""
        study, model = self._study, self._study.model
        if name in PER_SERIES:
            return study.by_series(np.zeros((*model.pools.shape, *([0] if name == "beta" else []))))
        value = model.hurst if name == "hurst" and model.hurst is not None else float(model.noise)
        return study.by_pool(np.where(study.present[model.pools].any(axis=1), value, np.nan))

    def _arrange(self, name: str, values: np.ndarray | None, *tail: int) -> Any:
        """Give a parameter's values, which have the trailing axes `tail`, the shape that users see."""
        study = self._study
        if name == "beta":
            return study.by_series(values, len(study.model.design.covariate_names), *tail)
        if name == "mu":
            return study.by_series(None if values is None else values[:, :, 0], *tail)
        return study.by_pool(values, *tail)

    def _columns(self, name: str, values: Any, suffix: str = "") -> dict[str, np.ndarray]:
        """Return a parameter's values as table columns with an entry for each series."""
        study = self._study
        if name == "beta":
            names = study.model.design.covariate_names
            return {f"beta_{label}{suffix}": values[..., j].ravel() for j, label in enumerate(names)}
        return {name + suffix: np.ravel(values) if name == "mu" else study.spread_over_series(values)}

    def _frame(self, columns: dict[str, np.ndarray], last_axis: str = "series") -> Any:
        import pandas as pd

        panel = self._study.model.panel
        if not panel.shape:
            return pd.DataFrame(
                columns, pd.Index([0 if panel.labels[0] is None else panel.labels[0]], name="series")
            )
        levels = [
            range(size) if labels is None else labels
            for labels, size in zip(panel.labels, panel.shape, strict=True)
        ]
        if len(levels) == 1:
            index = levels[0] if isinstance(levels[0], pd.Index) else pd.Index(levels[0])
            return pd.DataFrame(columns, index if index.nlevels > 1 else index.rename(last_axis))
        names = [f"axis_{axis}" for axis in range(len(levels))]
        if last_axis != "series":
            names = ["series", last_axis] if len(levels) == 2 else [*names[:-1], last_axis]
        flat = [level.to_flat_index() if isinstance(level, pd.Index) else level for level in levels]
        return pd.DataFrame(columns, pd.MultiIndex.from_product(flat, names=names))
