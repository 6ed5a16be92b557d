"""Measuring what a Parquet file expands to, without expanding it all."""

from importlib import import_module
from typing import Any

from jaxfactor.tables.limit import SizeLimit

_LARGEST_BATCH = 65_536


def _text_bytes(array: Any) -> int:
    """The length of all the values, each counted as often as it occurs."""
    arrow, compute = import_module("pyarrow"), import_module("pyarrow.compute")
    array = getattr(array, "storage", array)
    is_coded = arrow.types.is_dictionary(array.type)
    values = array.dictionary if is_coded else array
    if arrow.types.is_decimal(values.type) or arrow.types.is_nested(values.type):
        return array.nbytes
    lengths = compute.binary_length(values.cast(arrow.large_binary()))
    return compute.sum(lengths.take(array.indices) if is_coded else lengths).as_py() or 0


def check_parquet_size(file: Any, limit: SizeLimit) -> None:
    """Refuse a `ParquetFile` past the limit. One stored string may stand for any number of rows."""
    metadata = file.metadata
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    limit.check(sum(group.total_byte_size for group in groups), rows=metadata.num_rows)
    size = cells = 0
    for j in range(metadata.num_columns):
        column, chunks = file.schema.column(j), [group.column(j) for group in groups]
        count = sum(chunk.num_values for chunk in chunks)
        cells += count
        if column.physical_type == "FIXED_LEN_BYTE_ARRAY":
            size += count * column.length
        limit.check(size, cells=cells)
        if column.physical_type != "BYTE_ARRAY" or not count:
            continue
        # No value is longer than its chunk, so a batch of this many rows is within the limit.
        longest = max(1, *(chunk.total_uncompressed_size for chunk in chunks))
        batch_size = int(max(1, min(_LARGEST_BATCH, limit.allowed / longest)))
        if column.path != column.name:  # One row of a list may hold them all.
            limit.check(size := size + count * longest)
            continue
        for batch in file.iter_batches(batch_size, columns=[column.name], use_threads=False):
            limit.check(size := size + sum(map(_text_bytes, batch.columns)))
