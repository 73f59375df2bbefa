"""Finds and reads the grids and series that a scenario names, and remembers the files."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from scenarios import schema
from scenarios.calendar import Calendar, Series
from scenarios.errors import Key, KeyedError, suggest
from scenarios.grids import SINGLE_BUS, Grid, with_limits, written_grid
from scenarios.series_file import SeriesTable
from scenarios.shapes import SHAPES, shape


class Inputs:
    def __init__(self, folder: Path, calendar: Calendar) -> None:
        self._folder, self._calendar = folder, calendar
        self._tables: dict[tuple[Path, str | None], SeriesTable] = {}
        self.files: dict[Key, Path] = {}

    def grid(self, area: schema.Area, key: Key) -> Grid:
        source, place = area.grid, (*key, "grid")
        if isinstance(source, schema.WrittenGrid):
            grid = written_grid(source, place)
        elif source == "single_bus":
            grid = SINGLE_BUS
        else:
            path = self._find(source, place) if source.lower().endswith(".json") else None
            from scenarios.pandapower_grids import json_grid, named_grid

            grid = json_grid(path, place) if path else named_grid(source, place)
        return with_limits(grid, area, key)

    def load_mw(self, load: schema.Load, grid_mw: float, key: Key) -> Series:
        source, peak_mw = load.profile, grid_mw if load.peak_mw is None else load.peak_mw
        if isinstance(source, str):
            return self._series(peak_mw * self._shape(source, (*key, "profile")))
        table, values = self._read(source, (*key, "profile"))
        if source.base_mw is not None:
            values = values * peak_mw
        elif load.peak_mw is not None:
            values = values * peak_mw / (table.largest(source.column) or 1)
        return self._series(table.resampled(values))

    def available_mw(self, source: str | schema.SeriesFile, capacity_mw: float, key: Key) -> Series:
        if isinstance(source, str):
            return self._series(capacity_mw * self._shape(source, key))
        table, values = self._read(source, key)
        if source.base_mw is not None:
            values = values * capacity_mw
        table.require(
            values <= capacity_mw * (1 + 1e-9),
            source.column,
            f"is more than the capacity of {capacity_mw:g} MW allows. Set base_mw to the capacity "
            "that the file refers to, and the values are scaled.",
        )
        return self._series(np.minimum(table.resampled(values), capacity_mw))

    def _read(self, source: schema.SeriesFile, key: Key) -> tuple[SeriesTable, NDArray[np.float64]]:
        """The file, and its values over their base."""
        which = self._find(source.file, (*key, "file")), source.time_column
        if which not in self._tables:
            self._tables[which] = SeriesTable(*which, self._calendar)
        table = self._tables[which]
        values = table.values(source.column)
        table.require(values >= 0, source.column, "is negative. Write 0 or more.")
        if not isinstance(source.base_mw, str):
            return table, values / (source.base_mw or 1)
        base = table.values(source.base_mw)
        table.require(base > 0, source.base_mw, "cannot be a base. Write a positive number.")
        return table, values / base

    def _shape(self, name: str, key: Key) -> NDArray[np.float64]:
        if name in SHAPES:
            return shape(name, self._calendar)
        if name.lower().endswith(".csv"):
            raise KeyedError(key, f"a file needs a column. Write {{file: {name}, column: NAME}}.")
        raise KeyedError(key, f"unknown shape '{name}'. {suggest(name, SHAPES)}")

    def _find(self, name: str, key: Key) -> Path:
        path = self._folder / name
        if not path.is_file():
            cause = f"there is no file {path}. Give its path, relative to the scenario file."
            raise KeyedError(key, cause)
        self.files[key] = path.resolve()
        return path

    def _series(self, values: NDArray[np.float64]) -> Series:
        return Series(step_minutes=self._calendar.balancing_minutes, values=values.tolist())
