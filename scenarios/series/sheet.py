"""A file's cells, whatever its format."""

import datetime
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from scenarios import limits
from scenarios.errors import InputError

Mask = NDArray[np.bool_]
Numbers = NDArray[np.float64]
Whole = NDArray[np.int64]

_BATCH_ROWS = 5_000
_PADDING = " \t\n\u00a0\u200b\u202f'"


@dataclass(frozen=True)
class Column:
    text: pa.Array
    typed: Numbers | None = None
    """The cells that the format stores as numbers, and NaN for the others."""

    def matches(self, pattern: str) -> Mask:
        found = pc.match_substring_regex(self.text, f"^(?:{pattern})$", ignore_case=True)
        return np.asarray(found, dtype=bool)

    def coded(self) -> tuple[list[str], Whole]:
        """The different texts, and which of them each cell holds."""
        coded = self.text.dictionary_encode()
        return coded.dictionary.to_pylist(), np.asarray(coded.indices, dtype=np.int64)

    def take(self, rows: Whole) -> Self:
        typed = None if self.typed is None else self.typed[rows]
        return replace(self, text=self.text.take(rows), typed=typed)

    def __getitem__(self, row: int) -> str:
        return str(self.text[int(row)].as_py())


@dataclass(frozen=True)
class Sheet:
    path: Path
    form: str
    """For the user to read, such as `text in cp1252, parted by ';'`."""
    place: str
    """What `numbers` count: lines, records, or a sheet's rows."""
    numbers: Whole
    columns: list[Column]
    delimiter: str | None = None

    def take(self, rows: Whole) -> Self:
        columns = [column.take(rows) for column in self.columns]
        return replace(self, numbers=self.numbers[rows], columns=columns)

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self.columns]

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, {self.place} {self.numbers[row]}: {message}")


def columns_of(
    path: Path, rows: Iterable[tuple[int, Sequence[Any]]], *, typed: bool
) -> tuple[Whole, list[Column]]:
    """From numbered rows, a batch at a time, so that few cells are Python objects at once."""
    numbers: list[int] = []
    texts: list[list[pa.Array]] = []
    values: list[list[Numbers]] = []
    waiting = iter(rows)
    while batch := list(itertools.islice(waiting, _BATCH_ROWS)):
        width = max(len(texts), *(len(cells) for _, cells in batch))
        if width * (len(numbers) + len(batch)) > limits.CELLS or width > 20_000:
            cause = f"more than the limit of {limits.CELLS:,} cells, or 20,000 columns"
            raise InputError(f"{path}: {cause}. Cut it down to what the run needs.")
        for _ in range(len(texts), width):
            texts.append([pa.repeat("", len(numbers))])
            values.append([np.full(len(numbers) if typed else 0, np.nan)])
        numbers += [number for number, _ in batch]
        by_column = itertools.zip_longest(
            *(cells for _, cells in batch), [""] * width, fillvalue=""
        )
        for k, (*cells, _) in enumerate(by_column):
            texts[k].append(pa.array(map(_text, cells) if typed else cells, pa.string()))
            if typed:
                values[k].append(np.array([c if type(c) is float else np.nan for c in cells]))
    return np.array(numbers, dtype=np.int64), [
        Column(pc.utf8_trim(pa.concat_arrays(text), _PADDING), np.concatenate(v) if typed else None)
        for text, v in zip(texts, values, strict=True)
    ]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):  # how a workbook holds 24:00
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return "" if cell is None else str(cell).encode(errors="replace").decode()
