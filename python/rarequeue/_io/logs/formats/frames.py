"""Columns that have types of their own: Parquet files, data frames and arrays."""

from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from rarequeue._checks import InputError, shown
from rarequeue._io.files import damage, require_modest
from rarequeue._io.logs.formats.table import Part, Table, cell_text

_FIRST_ROWS, _ROWS_AT_ONCE = 2**10, 2**18
_LONGEST_CELL = 200  # characters; no time or class is longer


def parquet_table(file: IO[bytes], size: int) -> Table:
    """`size` is that of the file, in bytes."""
    with damage("a Parquet file"):
        meta = parquet.read_metadata(file)
        leaves = [meta.schema.column(i) for i in range(meta.num_columns)]
        # Text stays in its dictionary, or one long value that is repeated would fill the memory.
        texts = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
        source = parquet.ParquetFile(file, metadata=meta, read_dictionary=texts, pre_buffer=False)
    groups = (meta.row_group(i) for i in range(meta.num_row_groups))
    require_modest(max(sum(group.total_byte_size for group in groups), meta.num_rows * 8), size)
    names = [leaf.path for leaf in leaves if not leaf.max_repetition_level]

    def parts(places: Sequence[int]) -> Iterator[Part]:
        wanted, line = [names[place] for place in places], 1
        rows = max(_ROWS_AT_ONCE // len(wanted), _FIRST_ROWS)
        with damage("a Parquet file"):
            for batch in source.iter_batches(rows, columns=wanted, use_threads=False):
                table = pa.table(batch)
                while any(pa.types.is_struct(field.type) for field in table.schema):
                    table = table.flatten()
                columns = [_plain(table[name].combine_chunks()) for name in wanted]
                yield Part(columns, line + np.arange(len(table)))
                line += len(table)

    return Table(names, parts, row_word="row")


def frame_table(data: Any) -> Table:
    """Reads a data frame, a mapping of names to arrays, or an array with a row per customer."""
    pairs = _columns(data)
    if len(lengths := {len(column) for _, column in pairs}) > 1:
        raise InputError(
            f"its columns have from {min(lengths):,} to {max(lengths):,} rows. Give each one entry "
            "for each customer."
        )

    def parts(places: Sequence[int]) -> Iterator[Part]:
        for first in range(0, max(lengths), _ROWS_AT_ONCE):
            columns = [_array(pairs[place][1].iloc[first:][:_ROWS_AT_ONCE]) for place in places]
            yield Part(columns, first + 1 + np.arange(len(columns[0])))

    return Table([name for name, _ in pairs], parts, row_word="row")


def _columns(data: Any) -> list[tuple[str, "pd.Series[Any]"]]:
    try:
        if isinstance(data, Mapping):
            if all(np.ndim(column) == 1 for column in data.values()):
                return [(str(name), pd.Series(column)) for name, column in data.items()]
            raise ValueError("each column must be one array")
        if not isinstance(data, pd.DataFrame) and hasattr(data, "__arrow_c_stream__"):
            data = pa.table(data).to_pandas()
        frame = pd.DataFrame(data)
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(
            f"{shown(data)} is not a table ({error}). Give a path, a DataFrame or arrays."
        ) from None
    unnamed = isinstance(frame.columns, pd.RangeIndex)
    pairs = [("" if unnamed else str(name), column) for name, column in frame.items()]
    if frame.index.name is not None or isinstance(frame.index, pd.DatetimeIndex):
        pairs.append((str(frame.index.name or "index"), frame.index.to_series()))
    return pairs


def _array(column: "pd.Series[Any]") -> pa.Array:
    if column.dtype == object:
        column = column.map(cell_text)
    try:
        found = pa.array(column)
    except (pa.ArrowException, OverflowError):
        found = pa.array(column.map(cell_text))
    return _plain(found.combine_chunks() if isinstance(found, pa.ChunkedArray) else found)


def _plain(column: pa.Array) -> pa.Array:
    """Numbers, timestamps and durations keep their type, and the rest becomes text."""
    types = pa.types
    if types.is_dictionary(column.type):
        return _plain(column.dictionary).take(column.indices)
    kept = types.is_integer, types.is_floating, types.is_timestamp, types.is_duration
    if any(test(column.type) for test in kept):
        return column
    try:
        return pc.utf8_slice_codeunits(column.cast(pa.string()), 0, _LONGEST_CELL)
    except pa.ArrowException:
        return pa.array([f"<{column.type}>"[:_LONGEST_CELL]] * len(column), pa.string())
