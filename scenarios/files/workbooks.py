"""Opens Excel and OpenDocument workbooks. Formulas give their saved values, and nothing runs."""

import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from scenarios import limits
from scenarios.errors import InputError
from scenarios.files.workbook_size import require_small_when_unpacked


def is_workbook(path: Path) -> bool:
    """Tell whether a file starts as a workbook does. Downloads named .xls are often plain text."""
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    except OSError:
        return False


class Workbook:
    """A spreadsheet file that has been checked against the size limits, and opened.

    Attributes:
        names: The names of its sheets.
    """

    def __init__(self, path: Path, max_mb: int) -> None:
        self._path = path
        data = limits.read_bytes(path, max_mb)
        try:
            if data.startswith(b"PK"):
                require_small_when_unpacked(path, zipfile.ZipFile(io.BytesIO(data)), max_mb)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        except InputError:
            raise
        except Exception as error:  # each layer of a damaged archive has errors of its own
            raise self._unreadable(error) from error
        self.names: list[str] = self._book.sheet_names

    def rows(self, name: str) -> Iterator[list[Any]]:
        """Return a sheet's rows, from its very first row and column. An empty cell is ''."""
        try:
            return iter(self._book.get_sheet_by_name(name).to_python(skip_empty_area=False))
        except CalamineError as error:
            raise self._unreadable(error) from error

    def _unreadable(self, error: Exception) -> InputError:
        cause = f"not a workbook that can be read ({error})"
        return InputError(
            f"{self._path}: {cause}. Unpack it, or save it as .xlsx with no password."
        )
