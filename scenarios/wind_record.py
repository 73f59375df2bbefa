"""Reads a record of wind forecasts and outcomes, which may have gaps."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.csv_file import CsvFile
from scenarios.errors import InputError
from scenarios.schema import known_zone

_FEWEST_HOURS = 48
_MISSING = ("", "-", "n/a", "na", "nan", "null", "n/e")

Array = NDArray[np.float64]


@dataclass(frozen=True)
class WindRecord:
    """Shares of the capacity. Hours are numbered, and may have gaps between them."""

    hour: Array
    forecast: Array
    actual: Array


def read_record(
    path: Path,
    forecast: str,
    actual: str,
    capacity_mw: float | str,
    time_column: str | None,
    zone: str,
) -> tuple[WindRecord, int]:
    """Hourly means, and the number of rows that lack a value."""
    try:
        known_zone(zone)
    except ValueError as error:
        raise InputError(str(error)) from None
    if not isinstance(capacity_mw, str) and not 0 < capacity_mw < math.inf:
        raise InputError(
            f"the capacity is {capacity_mw:g} MW. Give a positive number, or a column."
        )
    file = CsvFile(path, time_column, zone)

    def values(column: str) -> Array:
        numbers = file.numbers(column)
        for line, cell, number in zip(file.lines, file.cells(column), numbers, strict=True):
            if not math.isfinite(number) and cell.lower() not in _MISSING:
                raise file.error(
                    line, f"'{cell}' in {column} is not a number. Write one such as 12.5."
                )
        return numbers

    base_mw = values(capacity_mw) if isinstance(capacity_mw, str) else capacity_mw
    with np.errstate(all="ignore"):
        shares = pd.DataFrame({column: values(column) / base_mw for column in (forecast, actual)})
    for row, column in np.argwhere(((shares > 1.05) | (shares < -0.05)).to_numpy())[:1]:
        cause = f"{shares.columns[column]} is {shares.iloc[row, column]:.2f} times the capacity"
        raise file.error(file.lines[row], f"{cause}. Give the capacity in the file's own unit.")
    shares.index = [moment.timestamp() // 3600 for moment in file.times]
    hourly = shares.dropna().groupby(level=0).mean().clip(0, 1)
    record = WindRecord(
        hourly.index.to_numpy(), hourly[forecast].to_numpy(), hourly[actual].to_numpy()
    )
    if (pairs := int((np.diff(record.hour) == 1).sum())) < _FEWEST_HOURS - 1:
        cause = f"only {pairs} hours follow another with both values. Give at least two whole days."
        raise file.error(file.lines[-1], cause)
    if np.ptp(record.actual - record.forecast) < 1e-9:
        raise file.error(file.lines[0], "the error never changes. Name two different columns.")
    return record, int(shares.isna().any(axis=1).sum())
