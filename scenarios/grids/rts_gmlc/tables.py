"""The folder's CSV tables, found whatever their letter case, with errors that name the cell."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from scenarios import limits
from scenarios.errors import InputError
from scenarios.files.text import read_any_text

_MISSING = ("", "na", "nan")


def find_file(folder: Path, relative: str) -> Path | None:
    """Return the file at a relative path, in which each name may differ in letter case."""
    path = folder
    try:
        for part in relative.replace("\\", "/").split("/"):
            if not (path / part).exists():
                part = min(p.name for p in path.iterdir() if p.name.lower() == part.lower())
            path /= part
        return path if path.is_file() else None
    except (OSError, ValueError):
        return None


def read_lines(path: Path, max_mb: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's number and cells, from the header on. All have as many as that."""
    reader = csv.reader(read_any_text(path, max_mb)[0].split("\n"), strict=True)
    width = 0
    try:
        for cells in reader:
            if not any(map(str.strip, cells)):
                continue
            width = width or len(cells)
            if len(cells) != width:
                cause = f"it has {len(cells)} cells, and the header {width}"
                raise InputError(
                    f"{path}, line {reader.line_num}: {cause}. Part the cells by commas, and write "
                    "decimal points."
                )
            yield reader.line_num, cells
    except csv.Error as error:
        cause = f"{error}. Look for a quotation mark that is not closed."
        raise InputError(f"{path}, line {reader.line_num}: {cause}") from error
    if not width:
        raise InputError(f"{path}: the file is empty. Give it its header and its rows.")


def whole(cell: str) -> str:
    """Return a cell as it is, or a whole number without the decimals that pandas may give it."""
    return re.sub(r"^(\d+)\.0+$", r"\1", cell.strip())


def header_of(path: Path, line: int, cells: list[str]) -> list[str]:
    """Return a header's names, which must differ."""
    names = [cell.strip() for cell in cells]
    seen = set()
    for name in filter(None, names):
        if name in seen:
            raise InputError(f"{path}, line {line}: two columns are '{name}'. Remove one.")
        seen.add(name)
    return names


@dataclass(frozen=True)
class Row:
    """One line of a table."""

    path: Path
    line: int
    cells: dict[str, str]

    def error(self, column: str, cause: str) -> InputError:
        """Return the error for a cell. `cause` ends with the remedy."""
        return InputError(f"{self.path}, line {self.line}, column '{column}': {cause}")

    def has(self, column: str) -> bool:
        """Say whether the column is there, and has a value in this row."""
        return self.cells.get(column, "").lower() not in _MISSING

    def text(self, column: str) -> str:
        """Return a cell that must have a value."""
        if column not in self.cells:
            raise InputError(f"{self.path}: there is no column '{column}'. Add it to the header.")
        if not self.cells[column]:
            raise self.error(column, "the cell is empty. Fill it in.")
        return whole(self.cells[column])

    def number(self, column: str, default: float | None = None) -> float:
        """Return a cell's number. Without a `default`, it must have one."""
        if default is not None and not self.has(column):
            return default
        text = self.text(column)
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self.error(column, f"'{text}' is no number. Write one, with a decimal point.")
        return number


class Folder:
    """The `SourceData` folder.

    Attributes:
        files: Each file that has been read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: list[Path] = []

    def rows(self, name: str, key: str | None = None, *, required: bool = False) -> list[Row]:
        """Read a table, in which the column `key` must name each row differently."""
        path = find_file(self.path, name)
        if path is None:
            if required:
                raise InputError(f"{self.path}: there is no {name}. Add it to the folder.")
            return []
        self.files.append(path)
        lines = read_lines(path, limits.GRID_MB)
        header = header_of(path, *next(lines))
        rows: list[Row] = []
        first_lines: dict[str, int] = {}
        for line, cells in lines:
            limits.require_grid_table(path, "it", len(rows), len(header))
            row = Row(path, line, dict(zip(header, map(str.strip, cells), strict=True)))
            if key and (first := first_lines.setdefault(row.text(key), line)) != line:
                raise row.error(key, f"'{row.text(key)}' is in line {first} too. Rename one.")
            rows.append(row)
        if not rows and name in ("bus.csv", "gen.csv"):
            raise InputError(f"{path}: it has a header, and no rows. Add them.")
        return rows
