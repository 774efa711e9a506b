""".npy and Parquet files as tables."""

import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from fbm_jax.errors import InputError
from fbm_jax.io.options import ReadOptions
from fbm_jax.io.unpack import check_size

_WIDTHS = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4}  # in bytes; the other types take at least 8


def from_npy(raw: bytes) -> pd.DataFrame:
    """Return a column for each series of an array."""
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
    except Exception as error:  # a damaged header fails in NumPy's parser in many ways
        raise InputError(f"The .npy file cannot be read: {error}") from None
    if array.dtype.names and array.ndim == 1:
        return pd.DataFrame(array)
    if array.dtype.kind not in "iufb" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"The .npy file must hold real numbers in 1 or 2 dimensions, not {array.dtype} {array.shape}."
        )
    if array.ndim == 2 and array.shape[0] > array.shape[1] > 1:
        raise InputError(
            f"The array has the shape {array.shape}. Time runs along the last axis of an array, so that "
            f"would be {array.shape[0]} series of {array.shape[1]} values. If it runs down the rows, save "
            "the transpose."
        )
    series = np.atleast_2d(array.T if array.shape[-1] == 1 else array).astype(array.dtype.newbyteorder("="))
    return pd.DataFrame(series.T, columns=[f"column_{j + 1}" for j in range(len(series))], copy=False)


def from_parquet(raw: bytes, options: ReadOptions) -> pd.DataFrame:
    """Return the table, with a stored index as columns and decimals as ordinary numbers."""
    try:
        _check_parquet_size(raw)
        table = parquet.read_table(pa.BufferReader(raw)).to_pandas(types_mapper=_decimal_type)
    except InputError:
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(f"The Parquet file cannot be read: {error}") from None
    unnamed = table.index.name is None and table.index.dtype.kind in "iu"
    table = table.reset_index(drop=unnamed, allow_duplicates=True)
    ids = options.id_columns(table.columns)
    for position, (name, dtype) in enumerate(table.dtypes.items()):
        if isinstance(dtype, pd.ArrowDtype) and pa.types.is_decimal(dtype.pyarrow_dtype):
            cells = _from_decimals(pa.array(table.iloc[:, position]), name in ids)
            table.isetitem(position, cells.to_pandas().array)
    return table


def _decimal_type(stored: pa.DataType) -> pd.ArrowDtype | None:
    """Keep decimals in Arrow's memory, where pandas would make a Python object of each."""
    return pd.ArrowDtype(stored) if pa.types.is_decimal(stored) else None


def _from_decimals(cells: pa.Array, are_ids: bool) -> pa.Array:
    """Return decimals as integers if they fit, or else as floats. Ids take text, as floats may merge them."""
    text = cells.cast(pa.string())  # Arrow's direct cast does not always give the nearest float
    if cells.type.scale == 0 and not cells.null_count:
        with suppress(pa.ArrowInvalid):  # too many digits
            return text.cast(pa.int64())
    return text if are_ids else text.cast(pa.float64())


def _check_parquet_size(raw: bytes) -> None:
    metadata = parquet.read_metadata(pa.BufferReader(raw))
    columns = [metadata.schema.column(j) for j in range(metadata.num_columns)]
    widths = [_WIDTHS.get(column.physical_type, max(8, column.length)) for column in columns]
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    parts = [(group.column(j), width) for group in groups for j, width in enumerate(widths)]
    size = sum(max(part.num_values * width, part.total_uncompressed_size) for part, width in parts)
    check_size(size)
    # A text that is stored once may stand in every row, which the metadata do not show.
    texts = [column.path for column in columns if column.physical_type == "BYTE_ARRAY"]
    file = parquet.ParquetFile(pa.BufferReader(raw), read_dictionary=texts)
    for batch in file.iter_batches(columns=texts) if texts else ():
        for cells in batch.columns:
            if pa.types.is_dictionary(cells.type):
                size += pc.sum(pc.binary_length(cells.dictionary).take(cells.indices), min_count=0).as_py()
        check_size(size)
