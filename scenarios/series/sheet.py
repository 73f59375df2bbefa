"""A file's cells as columns of text, whatever its format."""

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
Integers = NDArray[np.int64]

_BATCH_ROWS = 5_000
_PADDING = " \t\n\u00a0\u202f\u205f\u3000'" + "".join(map(chr, range(0x2000, 0x200C)))


def first_true(mask: Mask) -> int | None:
    """Return the index of the first true entry, or `None` if there is none."""
    return int(mask.argmax()) if mask.any() else None


@dataclass(frozen=True)
class Column:
    """The cells of one column, each as text. Indexing by row gives that text."""

    text: pa.Array
    typed: Numbers | None = None
    """The cells that the format stores as numbers, and NaN for the others."""

    def matches(self, pattern: str) -> Mask:
        """Return which cells match a regular expression in full, ignoring case."""
        found = pc.match_substring_regex(self.text, f"^(?:{pattern})$", ignore_case=True)
        return np.asarray(found, dtype=bool)

    def encode(self) -> tuple[list[str], Integers]:
        """Return the distinct texts, and for each cell the index of its text among them."""
        encoded = self.text.dictionary_encode()
        return encoded.dictionary.to_pylist(), np.asarray(encoded.indices, dtype=np.int64)

    def take(self, rows: Integers) -> Self:
        """Return a column of only the rows with these indices."""
        typed = None if self.typed is None else self.typed[rows]
        return replace(self, text=self.text.take(rows), typed=typed)

    def __getitem__(self, row: int) -> str:
        return str(self.text[int(row)].as_py())


@dataclass(frozen=True)
class Sheet:
    """A rectangle of cells that knows where in its file each row stands."""

    path: Path
    form: str
    """The file's format for the user to read, such as `cp1252 text, parted by ';'`."""
    place: str
    """What `numbers` count: lines, records, or a sheet's rows."""
    numbers: Integers
    """Each row's number in the file, for messages."""
    columns: list[Column]
    delimiter: str | None = None
    """The character between cells, if the file is delimited text."""
    address: str | None = None
    """The dotted keys that lead to the table, if the file is JSON."""

    def take(self, rows: Integers) -> Self:
        """Return a sheet of only the rows with these indices. They keep their numbers."""
        columns = [column.take(rows) for column in self.columns]
        return replace(self, numbers=self.numbers[rows], columns=columns)

    def row(self, row: int) -> list[str]:
        """Return the text of each cell in a row."""
        return [column[row] for column in self.columns]

    def error(self, row: int, message: str) -> InputError:
        """Return an error whose message is led by the file and the row's place in it."""
        return InputError(f"{self.path}, {self.place} {self.numbers[row]}: {message}")


def require_few_cells(path: Path, rows: int, columns: int) -> None:
    """Raise an `InputError` if a table of this shape is beyond the limits."""
    if rows * columns > limits.CELLS or columns > 20_000:
        cause = f"more than the limit of {limits.CELLS:,} cells, or 20,000 columns"
        raise InputError(f"{path}: {cause}. Cut it down to what the run needs.")


def build_columns(
    path: Path, rows: Iterable[tuple[int, Sequence[Any]]], *, typed: bool
) -> tuple[Integers, list[Column]]:
    """Transpose numbered rows, and return their numbers and the columns.

    Short rows are padded with empty cells. The work is done a batch at a time, so that few cells
    are Python objects at once. `typed` says that cells may be numbers or dates, not only text.
    """
    numbers: list[int] = []
    texts: list[list[pa.Array]] = []
    values: list[list[Numbers]] = []
    remaining = iter(rows)
    while batch := list(itertools.islice(remaining, _BATCH_ROWS)):
        width = max(len(texts), *(len(cells) for _, cells in batch))
        require_few_cells(path, len(numbers) + len(batch), width)
        for _ in range(len(texts), width):
            texts.append([pa.repeat("", len(numbers))])
            values.append([np.full(len(numbers) if typed else 0, np.nan)])
        numbers += [number for number, _ in batch]
        # An extra row of the full width pads the others, and is dropped again from each column.
        by_column = itertools.zip_longest(
            *(cells for _, cells in batch), [""] * width, fillvalue=""
        )
        for k, (*cells, _) in enumerate(by_column):
            texts[k].append(pa.array(map(_cell_text, cells) if typed else cells, pa.string()))
            if typed:
                values[k].append(np.array([c if type(c) is float else np.nan for c in cells]))
    columns = []
    for text_batches, value_batches in zip(texts, values, strict=True):
        text = pc.utf8_trim(pa.concat_arrays(text_batches), _PADDING)
        columns.append(Column(text, np.concatenate(value_batches) if typed else None))
    return np.array(numbers, dtype=np.int64), columns


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):  # how a workbook holds 24:00
        hours, minutes = divmod(round(cell.total_seconds() / 60), 60)
        return f"{hours}:{minutes:02}"
    return "" if cell is None else str(cell).encode(errors="replace").decode()
