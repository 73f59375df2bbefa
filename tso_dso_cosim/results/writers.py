"""CSV and Excel files in which a user's text stays text."""

import io
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from scenarios.errors import InputError
from simulators.recording.own_files import write_own

EXCEL_ROWS = 1_048_576
_EXCEL_COLUMNS = 16_384
_EXCEL_CHARACTERS = 32_767
_FORMULA_START = re.compile(r"^(?=\s*[=+\-@]|[\t\r])")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table as the CSV file that `csv_text` gives."""
    write_own(path, csv_text(table))


def csv_text(table: pd.DataFrame) -> str:
    """Return a table as CSV, without its index and with times in ISO 8601.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    columns = {}
    for name, cells in table.items():
        if isinstance(cells.dtype, pd.DatetimeTZDtype):
            cells = _mapped(cells, lambda time: time.isoformat().replace("+00:00", "Z"))
        elif not pd.api.types.is_numeric_dtype(cells):
            cells = _mapped(cells, _as_text)
        columns[_as_text(name)] = cells
    return str(pd.DataFrame(columns).to_csv(index=False, lineterminator="\n"))


def write_excel(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write a workbook with a sheet for each table.

    A table with more rows than a sheet has goes on in `NAME 2`, `NAME 3` and so on. One with too
    many columns, or too long a text, raises `InputError`.
    """
    import xlsxwriter

    for name, table in tables.items():
        texts = list(table.columns)
        for _, column in table.select_dtypes(exclude="number").items():
            texts.extend(column.unique())
        if (
            len(table.columns) >= _EXCEL_COLUMNS
            or max(len(str(t)) for t in texts) > _EXCEL_CHARACTERS
        ):
            cause = f"{name} has more columns, or a longer text, than Excel holds"
            raise InputError(f"{cause}. Choose fewer operators, the tidy layout, or Parquet.")
    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd hh:mm"}
    options |= dict.fromkeys(("strings_to_formulas", "strings_to_urls"), False)
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, options) as book:
        for name, part in _sheets(tables):
            sheet = book.add_worksheet(name)
            # Left to itself, XlsxWriter takes "{=...}" for an array formula.
            sheet.add_write_handler(str, lambda on, *cell: on.write_string(*cell))
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(part.columns) - 1, 17)
            sheet.write_row(0, 0, list(part.columns), book.add_format({"bold": True}))
            for row, cells in enumerate(
                part.astype(object).where(part.notna(), None).to_numpy(), 1
            ):
                sheet.write_row(row, 0, cells)
    write_own(path, data.getvalue())


def _sheets(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each sheet's name and rows. Excel knows no time zones, so the offset gets a column."""
    for name, table in tables.items():
        if "time" in table:
            local = table.time.dt.tz_localize(None)
            at = table.columns.get_loc("time")
            offset_h = (local - table.time.dt.tz_convert(None)) / pd.Timedelta(hours=1)
            table = table.assign(time=local)
            if offset_h.any():
                table.insert(at + 1, "utc_offset_h", offset_h)
        for k, first in enumerate(range(0, max(1, len(table)), EXCEL_ROWS - 1)):
            yield f"{name} {k + 1}" if k else name, table.iloc[first : first + EXCEL_ROWS - 1]


def _as_text(cell: object) -> object:
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell


def _mapped(cells: pd.Series, change: object) -> pd.Series:
    """Apply `change` to the cells, calling it only once for each distinct value."""
    different = cells.dropna().drop_duplicates()
    return cells.map(dict(zip(different, different.map(change), strict=True)))
