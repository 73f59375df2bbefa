"""Reads a record of wind forecasts and outcomes, which may have gaps."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.errors import InputError
from scenarios.schema.series import Reading
from scenarios.series.table import SeriesTable
from scenarios.series.units import convert, unit_of

_MIN_HOURS = 48

Array = NDArray[np.float64]


@dataclass(frozen=True)
class WindRecord:
    """Hourly means of forecast and actual wind power, as shares of the capacity."""

    hour: Array
    """Each hour's number since 1970 in UTC. There may be gaps."""
    forecast: Array
    actual: Array


def read_record(
    path: Path,
    forecast: str,
    actual: str,
    capacity_mw: float | str,
    reading: Reading,
) -> tuple[WindRecord, int]:
    """Return a file's hourly record, and the number of its periods that lack a value.

    `forecast` and `actual` name columns. `capacity_mw` is a number, or names a column too.

    Raises:
        InputError: If the file cannot be read, does not fit the capacity, has less than two days
            of consecutive hours, or has a constant error.
    """
    if not isinstance(capacity_mw, str) and not 0 < capacity_mw < math.inf:
        raise InputError(
            f"the capacity is {capacity_mw:g} MW. Give a positive number, or a column."
        )
    table = SeriesTable(path, reading, forecast)

    def values(column: str) -> Array:
        return convert(table, column, unit_of(table, column) or "MW")

    base_mw = values(capacity_mw) if isinstance(capacity_mw, str) else capacity_mw
    with np.errstate(all="ignore"):
        shares = pd.DataFrame({column: values(column) / base_mw for column in (forecast, actual)})
    out_of_range = np.argwhere(((shares > 1.05) | (shares < -0.05)).to_numpy())
    if len(out_of_range):
        row, column = out_of_range[0]
        cause = f"{shares.columns[column]} is {shares.iloc[row, column]:.2f} times the capacity"
        raise table.error(row, f"{cause}. Give the capacity that the file refers to, in MW.")
    shares.index = (table.start_s // 3600).astype(float)
    known = shares.notna().all(axis=1).to_numpy()
    weights = pd.Series(table.length_s / table.step_s, shares.index)[known]
    sums = shares[known].mul(weights.to_numpy(), axis=0).groupby(level=0).sum()
    hourly = sums.div(weights.groupby(level=0).sum(), axis=0).clip(0, 1)
    record = WindRecord(
        hourly.index.to_numpy(), hourly[forecast].to_numpy(), hourly[actual].to_numpy()
    )
    pairs = int((np.diff(record.hour) == 1).sum())
    if pairs < _MIN_HOURS - 1:
        cause = f"only {pairs} hours follow another with both values. Give at least two whole days."
        raise table.error(-1, cause)
    if np.ptp(record.actual - record.forecast) < 1e-9:
        raise table.error(0, "the error never changes. Name two different columns.")
    return record, int(shares.isna().any(axis=1).sum())
