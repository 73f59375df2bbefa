"""Finds and reads the grids and series that a scenario names, and remembers the files."""

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from scenarios.calendar import Calendar, Series
from scenarios.errors import Key, KeyedError, did_you_mean
from scenarios.grids.adapting import apply_limits
from scenarios.grids.grid import GridData
from scenarios.grids.inline import build_inline_grid
from scenarios.grids.reading import is_file_name, is_grid_path, load_named_grid, read_grid_file
from scenarios.schema import operators as schema
from scenarios.schema.series import PriceFile, Reading, SeriesFile, SeriesSource
from scenarios.series import units
from scenarios.series.shapes import SHAPES, sample_shape
from scenarios.series.sheet import Numbers
from scenarios.series.table import SeriesTable
from scenarios.series.window import Window

_OVERSHOOT = 0.02
"""The share of the capacity by which a measured output may lie outside 0 to the capacity.

A meter shows a little less than 0 in a calm, and a little more than the capacity at full power.
"""


class Inputs:
    """Reads the grids and series that a scenario names, and caches them for its other keys.

    `folder_of` gives the folder to which a path at a key is relative, and `zone` is the scenario's
    time zone, if it names one. Every series is returned by balancing period. The `key` that a
    method takes is where its faults and notes are reported.

    Attributes:
        files: The absolute path of each file or folder, by the key that names it.
        files_read: The absolute path of each file that was read for one of those folders.
        notes: What was assumed or left out, each with the key that it concerns.
        filled_gaps: The number of missing periods that were filled, by the key of the series.
    """

    def __init__(
        self, folder_of: Callable[[Key], Path], calendar: Calendar, zone: str | None
    ) -> None:
        self._folder_of = folder_of
        self._calendar = calendar
        self._zone = zone
        self._grids: dict[Path | str, GridData] = {}
        self._tables: dict[tuple[Path, str, str], SeriesTable] = {}
        self.files: dict[Key, Path] = {}
        self.files_read: list[Path] = []
        self.notes: list[tuple[Key, str]] = []
        self.filled_gaps: dict[Key, int] = {}

    def grid(self, area: schema.Area, key: Key) -> GridData:
        """Return an operator's grid, with the ratings and voltage limits that its section sets."""
        source = area.grid
        place = (*key, "grid")
        if isinstance(source, schema.WrittenGrid):
            return apply_limits(build_inline_grid(source, place), area, key)
        is_path = is_grid_path(source, self._folder_of(place))
        name = self._find_file(source, place, or_folder=True) if is_path else source
        if name not in self._grids:
            self._grids[name] = (
                load_named_grid(name, place)
                if isinstance(name, str)
                else read_grid_file(name, place)
            )
            self.files_read += [path.resolve() for path in self._grids[name].files]
        return apply_limits(self._grids[name], area, key)

    def load_mw(self, load: schema.LoadLevel, grid: GridData, key: Key) -> Series:
        """Return the total inflexible load of some buses, from a named shape or a file."""
        source = load.profile or "flat"
        key = (*key, "profile")
        peak_mw = sum(grid.load_mw) if load.peak_mw is None else load.peak_mw
        if isinstance(source, str):
            return self.scaled_shape(source, peak_mw, grid, key)
        window, values, in_shares = self._read_power(source, key)
        if not isinstance(load, schema.LoadArea):
            remedy = "Write 0 or more, or list the buses under `load.areas` if they feed in."
            window.refuse(values < 0, source.column, f"is negative. {remedy}")
        elif count := window.count(values < 0):
            self.notes.append((key, f"{count} negative values are read as power that is fed in."))
        if in_shares:
            values = values * peak_mw
        elif load.peak_mw is not None:
            # By the whole file's peak, so that a run's length does not change its scaling.
            values = values * peak_mw / (_peak(values, peak_mw) or 1)
        return self._resample(window, values, source, key)

    def available_mw(
        self, source: str | SeriesFile, capacity_mw: float, grid: GridData, key: Key
    ) -> Series:
        """Return the power that a plant could give, from a named shape or a file."""
        if isinstance(source, str):
            return self.scaled_shape(source, capacity_mw, grid, key)
        window, values, in_shares = self._read_power(source, key)
        values = values * (capacity_mw if in_shares else 1)
        tolerance_mw = _OVERSHOOT * capacity_mw
        window.refuse(values < -tolerance_mw, source.column, "is negative. Write 0 or more.")
        window.refuse(
            values > capacity_mw + tolerance_mw,
            source.column,
            f"is more than the capacity of {capacity_mw:g} MW allows. Set base_mw to the capacity "
            "that the file refers to, and the values are scaled.",
        )
        if count := window.count((values < 0) | (values > capacity_mw * (1 + 1e-9))):
            self.notes.append((key, f"{count} values just outside 0 to the capacity are clipped."))
        return self._resample(window, values.clip(0, capacity_mw), source, key)

    def requirement_mw(self, source: float | str | SeriesFile, grid: GridData, key: Key) -> Series:
        """Return a reserve requirement: a constant, one of the grid's own, or a file's."""
        if isinstance(source, float):
            return self.scaled_shape("flat", source, grid, key)
        if isinstance(source, str):
            return self.scaled_shape(source, 1, grid, key)
        window, values, in_shares = self._read_power(source, key)
        if in_shares:
            raise KeyedError(key, "its values are shares, and MW are needed. Set `unit` to MW.")
        window.refuse(values < 0, source.column, "is negative. Write 0 or more.")
        return self._resample(window, values, source, key)

    def price(self, source: PriceFile, key: Key) -> Series:
        """Return a price from a file, in money per MWh."""
        table = self._read_table(source, key)
        heading = table.layout.heading(table.layout.index(source.column))
        if source.factor is None and re.search(r"(?i)kWh|кВт|(?<![a-z])(ct|cents?)\b", heading):
            cause = f"'{heading}' is not in money per MWh. Give the factor that makes it so."
            raise KeyedError((*key, "factor"), cause)
        if table.rows_per_period.max() > 1:
            cause = "several rows share each time, and prices cannot be summed. Pick one series."
            raise KeyedError((*key, "where"), cause)
        values = table.values(source.column) * (source.factor or 1)
        return self._resample(Window(table, source, self._calendar), values, source, key)

    def scaled_shape(self, name: str, size: float, grid: GridData, key: Key) -> Series:
        """Return a named shape times `size`. The grid's own shapes come before bundled ones."""
        if name in grid.shapes:
            return self._to_series(size * grid.shapes[name](self._calendar))
        if name in SHAPES:
            return self._to_series(size * sample_shape(name, self._calendar))
        if is_file_name(name):
            raise KeyedError(key, f"a file needs a column. Write {{file: {name}, column: NAME}}.")
        raise KeyedError(
            key, f"unknown shape '{name}'. {did_you_mean(name, [*SHAPES, *grid.shapes])}"
        )

    def _read_power(self, source: SeriesFile, key: Key) -> tuple[Window, Numbers, bool]:
        """Return the run's window on a file, the file's values, and whether those are shares.

        Values that are not shares of 1 are in MW.
        """
        table = self._read_table(source, key)
        window = Window(table, source, self._calendar)
        unit = source.unit or units.unit_of(table, source.column) or "MW"
        if source.unit is None and unit != "MW":
            self.notes.append((key, f"the values are read as {unit}, as the header says."))
        values = units.convert(table, source.column, unit)
        if source.base_mw is None:
            return window, values, unit in units.SHARES
        if unit in units.SHARES:
            raise KeyedError(
                (*key, "base_mw"), f"the values are in {unit} already. Remove this key."
            )
        if not isinstance(source.base_mw, str):
            return window, values / source.base_mw, True
        base_unit = units.unit_of(table, source.base_mw) or unit.removesuffix("h")
        base_mw = units.convert(table, source.base_mw, base_unit)
        window.refuse(base_mw <= 0, source.base_mw, "cannot be a base. Write a positive number.")
        return window, values / np.where(base_mw > 0, base_mw, np.nan), True

    def _read_table(self, source: SeriesSource, key: Key) -> SeriesTable:
        path = self._find_file(source.file, (*key, "file"))
        reading = Reading.model_validate(source.model_dump(include={*Reading.model_fields}))
        # In a file with several tables, the column decides which is read.
        for_any, for_this = ((path, reading.model_dump_json(), c) for c in ("", source.column))
        table = self._tables.get(for_any) or self._tables.get(for_this)
        if table is None:
            table = SeriesTable(path, reading, source.column, self._zone)
            self._tables[for_any if table.is_only_table else for_this] = table
            self.notes += [(key, note) for note in table.notes]
        return table

    def _resample(self, window: Window, values: Numbers, source: SeriesSource, key: Key) -> Series:
        """Put a file's values on the run's clock, and note any gaps that were filled."""
        series = self._to_series(window.resample(values))
        if count := window.filled_periods:
            self.filled_gaps[key] = count
            self.notes.append((key, f"{count} missing periods are filled (gaps: {source.gaps})."))
        return series

    def _find_file(self, name: str, key: Key, or_folder: bool = False) -> Path:
        """Return the path of the file, or folder, that a key names, and record it in `files`."""
        folder = self._folder_of(key)
        # A scenario written on Windows should run elsewhere too.
        for path in (folder / name, folder / name.replace("\\", "/")):
            if os.path.isfile(path) or (or_folder and os.path.isdir(path)):
                self.files[key] = path.resolve()
                return path
        pattern = "*" if or_folder else "*.*"
        neighbours = sorted(p.name for p in path.parent.glob(pattern)) if "\0" not in name else []
        suggestion = did_you_mean(path.name, neighbours)
        remedy = (
            suggestion
            if suggestion.startswith("Did")
            else "Give its path, relative to the scenario file."
        )
        raise KeyedError(key, f"there is no file {path}. {remedy}")

    def _to_series(self, values: Numbers) -> Series:
        return Series(step_minutes=self._calendar.balancing_minutes, values=values.tolist())


def _peak(values: Numbers, peak_mw: float) -> float:
    """Return the value that stands for a peak: the largest, or for a negative peak the furthest."""
    largest = float(np.nanmax(values, initial=0))
    least = float(np.nanmin(values, initial=0))
    return least if (peak_mw < 0 and least < 0) or not largest else largest
