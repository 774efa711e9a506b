"""What `grid` prints of its result."""

from collections import Counter
from collections.abc import Hashable
from typing import cast

import numpy as np
import xarray as xr

import fbm_jax as fbm
from fbm_jax.checks.verdicts import exceeds_chance
from fbm_jax.cli.wording import in_flags
from fbm_jax.errors import InputError, warnings_held
from fbm_jax.report.layout import printable
from fbm_jax.series.frames import show
from fbm_jax.series.options import Method, ModelOptions

_EXAMPLES_TRIED = 3


def grid_summary(result: xr.Dataset, y: xr.DataArray, hurst: float | None, options: ModelOptions) -> str:
    """Return the cells' statuses, H, the trends and the checks, given what was fitted and how."""
    statuses = Counter(np.where(result["empty"], "empty", result["status"]).ravel().tolist())
    cells = statuses.total()
    low, median, high = np.nanquantile(result["hurst"], [0.25, 0.5, 0.75])
    lines = [
        f"{printable(y.name)}: {cells:,} {'cells' if cells > 1 else 'cell'} ({_tally(statuses)}); "
        f"{result.attrs['clock']}.",
        f"The median H is {median:.3f}, and the middle half runs from {low:.3f} to {high:.3f}.",
    ]
    if "trend" in result:
        found = result["trend"].where(result["trend_significant"])
        lines.append(
            f"At a false discovery rate of {100 * result.attrs['fdr']:g}%, {int((found > 0).sum()):,} of "
            f"{int(result['trend'].count()):,} cells rise and {int((found < 0).sum()):,} fall."
        )
    if "misfit" in result:
        lines += _checks(result, y, hurst, options, fitted=statuses["ok"] + statuses["boundary"])
    return "\n".join(lines)


def _tally(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())


def _checks(
    result: xr.Dataset, y: xr.DataArray, hurst: float | None, options: ModelOptions, fitted: int
) -> list[str]:
    """Say how many cells the checks reject and why. If chance cannot explain that, give an example."""
    causes = Counter(result["misfit"].to_numpy().ravel().tolist())
    unchecked = causes.pop("unchecked", 0)
    del causes[""]
    lines = [f"Too short to check the model: {unchecked:,} of the cells."] if unchecked else []
    if not (checked := fitted - unchecked):
        return lines
    if not causes:
        return [*lines, "The residual checks find no evidence against the model."]
    count = f"{causes.total():,} of {checked:,} cells ({_tally(causes)})"
    if not exceeds_chance(causes, checked):
        return [*lines, f"The residual checks reject {count}, which chance alone can explain."]
    lines.append(
        f"The model does not fit {count}. Chance alone rejects about 5%. The variable misfit marks them."
    )
    commonest = causes.most_common(1)[0][0]
    places = np.argwhere(result["misfit"].to_numpy() == commonest)
    for place in places[len(places) // 2 :][:_EXAMPLES_TRIED]:  # from the middle of the map, not its edge
        cell = dict(zip(result["misfit"].dims, place.tolist(), strict=True))
        if example := _example(y, cell, hurst, options, result.attrs["method"], commonest):
            return [*lines, example]
    return lines


def _example(
    y: xr.DataArray,
    cell: dict[Hashable, int],
    hurst: float | None,
    options: ModelOptions,
    method: Method,
    code: str,
) -> str | None:
    """Return the finding with a code, and its remedies, from the fit of one cell by itself."""
    own = {
        name: value.isel(cell, missing_dims="ignore") if isinstance(value, xr.DataArray) else value
        for name, value in options.items()
    }
    one = y.isel(cell, missing_dims="ignore")
    try:
        with warnings_held():  # the whole grid has given its notes
            findings = fbm.fit(one, hurst, method=method, **cast(ModelOptions, own | {"pool": None})).check()
    except InputError:  # such as a member of a pool that cannot stand alone
        return None
    if (finding := next((finding for finding in findings if finding.code == code), None)) is None:
        return None
    labels = [f"{dim}={show(one[dim].to_numpy()[()]) if dim in one.coords else i}" for dim, i in cell.items()]
    return f"Take {printable(', '.join(labels)) or 'that cell'}. {in_flags(finding)}"
