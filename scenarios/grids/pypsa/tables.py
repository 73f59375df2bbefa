"""PyPSA's tables of components and their series, with each cell checked as it is asked for."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.errors import InputError, did_you_mean

Numbers = NDArray[np.float64]
_LARGEST = 1e30
"""No product of a few such numbers overflows. Tighter limits are set once the grid is built."""
_FLAGS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


@dataclass(frozen=True)
class Table:
    """The components of one kind, such as `generators`.

    Attributes:
        kind: PyPSA's name for the list.
        place: Where it lies, to lead a message.
        rows: Each component's filled cells, by its name.
        series: By attribute and then by component, a value for each snapshot.
        unread: The attributes that have a file or a variable of their own which was not read.
    """

    kind: str
    place: str
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)
    series: dict[str, dict[str, Numbers]] = field(default_factory=dict)
    unread: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Component:
    """One row of a table. `changes` counts what is altered or left out, by the note on it."""

    table: Table
    name: str
    changes: Counter[str]

    def error(self, cause: str) -> InputError:
        """Return an error whose message is led by the file and this row."""
        return InputError(f"{self.table.place}, '{self.name}': {cause}")

    def note(self, what: str) -> None:
        """Count this component among those of its kind of which `what` is true."""
        self.changes[f"{self.table.kind.replace('_', ' ')} {what}"] += 1

    def has(self, attribute: str) -> bool:
        """Tell whether the file gives a value or a series."""
        in_series = self.name in self.table.series.get(attribute, {})
        return in_series or attribute in self.table.rows[self.name]

    def text(self, attribute: str, default: str = "") -> str:
        """Return a cell as text."""
        return str(self.table.rows[self.name].get(attribute, default))

    def flag(self, attribute: str, default: bool = False) -> bool:
        """Return a cell that is true or false."""
        written = self.text(attribute, str(default))
        if written.lower() not in _FLAGS:
            raise self.error(f"{attribute} is '{written}'. Write True or False.")
        return _FLAGS[written.lower()]

    def static(self, attribute: str, default: float = 0.0, may_be_infinite: bool = False) -> float:
        """Return a cell as a number, whether or not a series replaces it."""
        written = self.table.rows[self.name].get(attribute)
        try:
            value = math.nan if written is None else float(written)
        except ValueError:
            cause = f"{attribute} is '{written}'. Write a number, with a point for decimals."
            raise self.error(cause) from None
        if abs(value) > _LARGEST and not may_be_infinite:
            raise self.error(f"{attribute} is {written}. Write a finite number of a real size.")
        return default if math.isnan(value) else value

    def values(self, attribute: str, default: float = 0.0) -> Numbers:
        """Return an attribute's value in each snapshot, or a single one if it never changes."""
        values = self.table.series.get(attribute, {}).get(self.name)
        if values is None:
            return np.array([self.static(attribute, default)])
        if not (is_usable := np.abs(values) <= _LARGEST).all():
            k = int(is_usable.argmin())
            cause = f"the series of {attribute} is {values[k]} in snapshot {k + 1}"
            raise self.error(f"{cause}. Give it a finite number in each.")
        return values if np.ptp(values) else values[:1]

    def number(self, attribute: str, default: float = 0.0) -> float:
        """Return an attribute that cannot change in time here. A series gives its mean."""
        values = self.values(attribute, default)
        if len(values) > 1:
            self.note(f"have a {attribute} that changes in time, and get its mean")
        return float(values.mean())

    def at(self, attribute: str, snapshot: int) -> float:
        """Return an attribute in one snapshot, or 0 if it has no value there."""
        values = self.table.series.get(attribute, {}).get(self.name)
        return self.static(attribute) if values is None else float(np.nan_to_num(values[snapshot]))

    def size(self, attribute: str) -> float:
        """Return a capacity such as `p_nom`. One that PyPSA has optimised is at its optimum."""
        if self.flag(f"{attribute}_extendable"):
            # PyPSA writes no column of optima before it has solved.
            is_solved = self.has(f"{attribute}_opt")
            attribute += "_opt" * is_solved
            self.note(f"are extendable, and are held at their {attribute}")
        size = self.static(attribute, may_be_infinite=True)
        if size < 0:
            raise self.error(f"{attribute} is {size:g}. Write 0 or more.")
        return size

    def bus(self, attribute: str, buses: Mapping[str, Any]) -> str:
        """Return the name of the bus in a cell, which must be one of `buses`."""
        name = self.text(attribute)
        if name not in buses:
            raise self.error(f"its {attribute} '{name}' is no bus. {did_you_mean(name, buses)}")
        return name

    def leave_out(self, **defaults: float) -> None:
        """Note each of these attributes that differs from PyPSA's default."""
        for attribute, default in defaults.items():
            values = self.table.series.get(attribute, {}).get(self.name)
            if values is None:
                values = np.array([self.static(attribute, default, may_be_infinite=True)])
            if (values[~np.isnan(values)] != default).any():
                self.note(f"have a value for {attribute}, which is left out")


def filled_rows(place: str, frame: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Return each row's filled cells, by the row's name, which must not repeat."""
    if frame.index.has_duplicates:
        name = frame.index[frame.index.duplicated()][0]
        raise InputError(f"{place}: the name '{name}' is there twice. Rename one.")
    return {
        str(name): {
            column: cell
            for column, cell in zip(frame.columns, cells, strict=True)
            if not pd.isna(cell) and cell != ""
        }
        for name, cells in zip(frame.index, frame.to_numpy(object).tolist(), strict=True)
    }
