"""The Parquet file that holds one day of a result table."""

from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from simulators.recording.own_files import make_folder, write_own
from simulators.recording.tables import TABLES


def day_file(day: int) -> str:
    """Name the file of a day, which is counted from 0."""
    return f"day-{day + 1:04}.parquet"


def write_day_table(run: Path, name: str, day: int, rows: list[dict[str, Any]]) -> None:
    """Write a day's rows of one table into a run's folder."""
    folder = make_folder(run, f"tables/{name}")
    data = pa.BufferOutputStream()
    parquet.write_table(pa.Table.from_pylist(rows, schema=TABLES[name].schema), data)
    write_own(folder / day_file(day), data.getvalue().to_pybytes())
