"""What the summaries of a fit and of a posterior share: the heading, and the rows of their tables."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fbm_jax.arrays import Values
from fbm_jax.estimation.parameters import PER_SERIES, Parameter
from fbm_jax.report.layout import Table
from fbm_jax.report.subjects import Subject

_SHOWN_ROWS = 20
_NOISE_PLACES = {  # by `noise_on`, and by whether the values are increments
    ("path", False): "path",
    ("path", True): "path, which is the running sum of the values",
    ("increments", False): "increments",
    ("increments", True): "increments, which are the values",
}


def title(result: Subject, subject: str) -> str:
    """Return a summary's first line."""
    about = result.description
    if about.shape:
        return f"{subject}: {about.pools.size:,} series"
    return subject if about.title is None else f"{subject}: {result.series_name(0)}"


def facts(result: Subject) -> list[str]:
    """Return how the data were read."""
    about, n = result.description, np.ravel(result.n)
    least, most = (n[n > 0].min(), n.max()) if n.any() else (0, 0)
    count = f"{least:,} to {most:,}" if most > least else f"{least:,}"
    found = [f"kind = {about.kind}", f"n = {count} increments"]
    if gaps := int(np.sum(result.gaps)):
        found.append(f"{gaps:,} {'gap' if gaps == 1 else 'gaps'} (missing steps)")
    found.append(
        f"time in {about.time_unit or 'the units of times'}" if about.dt is None else f"dt = {about.dt:g}"
    )
    if about.pooled:
        found.append(f"{about.pools.shape[1]:,} series share H and sigma")
    if "mu" not in about.estimated:
        found.append("mu fixed at 0")
    if about.hurst is not None:
        found.append(f"H fixed at {about.hurst[0]:g}" if np.ptp(about.hurst) == 0 else "H fixed")
    if about.exposure:
        found.append(f"exposure = {about.exposure:g}")
    if about.errors:
        factor = f"{about.noise:g}" if about.noise else "the factor noise"
        found.append("known errors" if about.noise == 1 else f"known errors times {factor}")
    elif about.noise:
        found.append(f"noise fixed at {about.noise:g}")
    if about.noise_on and not about.errors:
        found.append(f"white noise on the {_NOISE_PLACES[about.noise_on, about.kind == 'increments']}")
    if about.terms.periods:
        found.append(f"cycles of {', '.join(f'{period:g}' for period in about.terms.periods)}")
    if about.auto_order:
        found.append(f"ar = {'at most ' * bool(result.shape and about.terms.lags)}{about.terms.lags} by BIC")
    elif about.terms.lags:
        found.append(f"ar = {about.terms.lags}")
    return found


def pool_table(
    result: Subject, header: Sequence[str], cells: Callable[[Parameter], Sequence[Values]]
) -> Table:
    """Return the table of one pool's parameters. Each of the `cells` has its parameter's shape."""
    about, table = result.description, list[Sequence[object]]([["", *header]])
    count = about.pools.size
    for name in about.estimated:
        if name not in PER_SERIES:
            table.append([name, *cells(name)])
        elif count <= _SHOWN_ROWS:
            labels = about.terms.labels(name)
            values = np.array(cells(name)).reshape(len(header), count, len(labels))
            for i, j in np.ndindex(count, len(labels)):
                owner = f" of {result.series_name(i)}" if about.shape else ""
                table.append([labels[j] + owner, *values[:, i, j]])
    return table


def batch_table(
    columns: Mapping[str, np.ndarray], wanted: Sequence[str], corner: str, row_name: Callable[[int], str]
) -> tuple[Table, list[str]]:
    """Return the first and last rows of the wanted columns that exist, and a note if any are left out."""
    names, count, half = [name for name in wanted if name in columns], len(columns["n"]), _SHOWN_ROWS // 2

    def rows(positions: range) -> list[list[object]]:
        return [[row_name(i), *(columns[name][i] for name in names)] for i in positions]

    if count <= _SHOWN_ROWS:
        return [[corner, *names], *rows(range(count))], []
    table: Table = [
        [corner, *names],
        *rows(range(half)),
        ["...", *[""] * len(names)],
        *rows(range(count - half, count)),
    ]
    return table, [f"{_SHOWN_ROWS} of {count:,} rows are shown. The data frame, CSV and JSON have all."]
