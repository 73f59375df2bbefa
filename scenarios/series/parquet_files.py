"""Reads a Parquet file into a sheet, once it is known to unpack to no more than the limits."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from scenarios import limits
from scenarios.errors import InputError
from scenarios.series.parquet_pages import Page, read_pages
from scenarios.series.sheet import Column, Sheet, require_few_cells

_BATCH_BYTES = 64_000_000
_BATCH_ROWS = 65_536
_CELL_BYTES = 16
"""About what a number takes as text. A time takes twice that."""


def read_parquet(path: Path) -> Sheet:
    """Return the columns that are not nested, with their names as row 0."""
    data = limits.read_bytes(path, limits.SERIES_MB)
    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        require_few_cells(path, file.metadata.num_rows, file.metadata.num_columns)
        leaves = enumerate(map(file.schema.column, range(file.metadata.num_columns)))
        flat = [k for k, leaf in leaves if leaf.path == leaf.name and not leaf.max_repetition_level]
        _require_within_limits(path, data, file, flat)
        table = file.reader.read_all(column_indices=flat, use_threads=False)
        columns = list(map(_to_column, table.column_names, table.columns))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        cause = f"not Parquet that can be read ({error})"
        raise InputError(f"{path}: {cause}. Save it anew.") from error
    return Sheet(path, "Parquet", "row", np.arange(len(table) + 1), columns)


def _to_column(name: str, cells: pa.ChunkedArray) -> Column:
    text = cells.cast(pa.string()).fill_null("").combine_chunks()
    real = pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type)
    typed = np.r_[np.nan, cells.cast(pa.float64()).to_numpy()] if real else None
    return Column(pa.concat_arrays([pa.array([name]), text]), typed)


def _require_within_limits(
    path: Path, data: bytes, file: parquet.ParquetFile, columns: list[int]
) -> None:
    """Refuse columns whose pages, or whose cells as text, take more than a series file may."""
    page_bytes = 0
    cell_bytes = 0
    largest_page: dict[int, int] = {}
    for k in columns:
        leaf = file.schema.column(k)
        is_time = leaf.logical_type.type == "TIMESTAMP" or leaf.physical_type == "INT96"
        width = max(_CELL_BYTES * (1 + is_time), leaf.length or 0)
        rows = 0
        for page in _pages(data, file, k):
            rows += page.rows
            page_bytes += max(page.size_bytes, _CELL_BYTES * page.entries, 1000)
            cell_bytes += width * page.rows
            require_few_cells(path, rows, len(columns))
            _require_size(path, max(page_bytes, cell_bytes))
            if leaf.physical_type == "BYTE_ARRAY":
                largest_page[k] = max(largest_page.get(k, 1), page.size_bytes)

    # Text may be stored once for many rows, so it is measured. No value is longer than its page.
    for k, size_bytes in largest_page.items():
        batch_rows = min(_BATCH_ROWS, _BATCH_BYTES // size_bytes + 1)
        groups = range(file.num_row_groups)
        for batch in file.reader.iter_batches(batch_rows, groups, [k], use_threads=False):
            cell_bytes += max(0, _text_bytes(batch.column(0)) - _CELL_BYTES * len(batch))
            _require_size(path, cell_bytes)


def _require_size(path: Path, size_bytes: int) -> None:
    if size_bytes > limits.SERIES_MB * 1e6:
        cause = f"unpacks to more than the limit of {limits.SERIES_MB} MB"
        raise InputError(f"{path}: {cause}. Cut it down to what the run needs.")


def _pages(data: bytes, file: parquet.ParquetFile, k: int) -> Iterator[Page]:
    for group in range(file.num_row_groups):
        chunk = file.metadata.row_group(group).column(k)
        start = chunk.data_page_offset
        if 0 < (chunk.dictionary_page_offset or 0) < start:
            start = chunk.dictionary_page_offset
        if chunk.num_values:
            yield from read_pages(data, start, start + chunk.total_compressed_size)


def _text_bytes(cells: pa.Array) -> int:
    if not pa.types.is_dictionary(cells.type):
        return int(cells.nbytes)
    return int(pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0)
