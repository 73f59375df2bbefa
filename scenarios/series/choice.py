"""Chooses the table to read from a file, and the rows to read from the table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from scenarios.errors import InputError, did_you_mean
from scenarios.schema.series import Reading
from scenarios.series.formats import read_sheets
from scenarios.series.layout import Layout, detect_layout


def choose_table(path: Path, reading: Reading, column: str | None) -> tuple[Layout, bool]:
    """Return the rows that `reading` asks for, of the table that has times and this column.

    The second result says whether that is the file's only table.
    """
    given = reading.time_column or []
    layouts = []
    faults = []
    lacks_column = []
    for sheet in read_sheets(path, reading, column):
        try:
            layout = detect_layout(sheet, [given] if isinstance(given, str) else given)
        except InputError as error:
            faults.append(error)
            continue
        try:
            if column is not None:
                layout.index(column)
            layouts.append(layout)
        except InputError as error:
            lacks_column.append(error)
    faults = [*lacks_column, *faults]
    if not layouts:
        raise faults[0] if faults else InputError(f"{path}: has no sheet. Save it anew.")
    return _select_rows(_pick(path, layouts), reading.where), len(layouts) + len(faults) == 1


def _pick(path: Path, layouts: list[Layout]) -> Layout:
    """Return the one sheet that would do, or the first of a JSON document's tables."""
    first, *others = layouts
    address = first.body.address
    if others and address is None:
        forms = "; ".join(layout.body.form.removeprefix("workbook, ") for layout in layouts)
        raise InputError(f"{path}: several sheets would do ({forms}). Set `sheet` to one of them.")
    if not others:
        return first
    rivals = ", ".join(f"'{other.body.address}'" for other in others[:5])
    note = f"the table under '{address}' is read, and not {rivals}. `sheet` decides."
    return replace(first, notes=[*first.notes, note])


def _select_rows(layout: Layout, where: dict[str, str]) -> Layout:
    """Keep only the rows that have these values, by column and ignoring case."""
    body = layout.body
    for name, wanted in where.items():
        texts, codes = body.columns[layout.index(name)].encode()
        hits = [i for i, text in enumerate(texts) if text.casefold() == wanted.casefold()]
        if not hits:
            cause = f"no row has '{wanted}' under {name}. {did_you_mean(wanted, texts)}"
            raise InputError(f"{layout.header_place}: {cause}")
        body = body.take(np.flatnonzero(np.isin(codes, hits)))
    return replace(layout, body=body)
