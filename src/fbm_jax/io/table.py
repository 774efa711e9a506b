"""`read_table`."""

import os
from collections.abc import Sequence

import pandas as pd

from fbm_jax.errors import warn
from fbm_jax.io.order import mixed_series
from fbm_jax.io.reader import faults, load
from fbm_jax.io.reading import Reading, listed
from fbm_jax.series import arguments


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: bool | None = None,
    skip: int = 0,
    missing: float | str | Sequence[float | str] | None = None,
    ids: str | Sequence[str] = (),
    by: str | Sequence[str] = (),
    monthly: bool = False,
) -> pd.DataFrame:
    """Read a table from CSV, TSV, whitespace-separated text, .npy, Parquet or .xlsx, which may be packed.

    The format, encoding, separator, decimal mark, header and footer are found from the content. Where
    that is ambiguous, the error names the argument that settles it.

    Args:
        path: The file, of at most 256 MiB once unpacked, or "-" for standard input.
        sep: The character between cells. " " stands for any run of spaces and tabs.
        decimal: "." or ",".
        dayfirst: Whether 01/02/2024 is the first of February.
        encoding: The name of the text's encoding.
        sheet: The name of a workbook's sheet, or of a file in a zip archive.
        header: Whether the table's first row names its columns.
        skip: How many lines to pass over at the top.
        missing: Numbers or words that stand for a gap in the columns of data, such as -999 or "M".
        ids: Columns of ids, besides those in a tracker's table. They stay text if as numbers they would
            change or merge, as 007, 1.10 and those of 17 digits would.
        by: The columns that tell the series of a long table apart. The rows then come series by series,
            and `fit` takes `table.groupby(by)[column]`.
        monthly: Whether to read a row for each year and a column for each month, or quarter, as one
            series. It is called "value".

    Returns:
        The columns, with NaN for missing values. The first column of dates becomes the index, and the
        rows are in time order. A stray word among numbers stays in its cell, with a warning, and fitting
        that column raises an error with its line. `attrs["notes"]` repeats what a `FitWarning` said.
    """
    reading = Reading(
        sep=sep,
        decimal=decimal,
        dayfirst=dayfirst,
        encoding=encoding,
        sheet=sheet,
        header=header,
        skip=skip,
        missing=listed(missing),
        ids=listed(ids),
        by=listed(by),
    )
    table, clock, _, groups, _, log = load(path, reading, arguments.flag("monthly", monthly))
    if (
        clock
        and len(clock.names) > 1
        and not reading.holds_tracks(table.columns)
        and (fault := mixed_series(table, clock, groups))
    ):
        log.notes.append(fault)
    log.notes += faults(table).values()
    table.attrs["notes"] = log.notes
    if log.notes:
        warn(" ".join(log.notes))
    return table
