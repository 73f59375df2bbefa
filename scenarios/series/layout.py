"""Finds the table in a sheet: its header, its rows, and the columns that tell the time."""

import contextlib
import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from scenarios.errors import InputError, did_you_mean
from scenarios.files.text import CODE_PAGES
from scenarios.series import headings
from scenarios.series.headings import normalise
from scenarios.series.numbers import NUMBER
from scenarios.series.sheet import Mask, Sheet, first_true
from scenarios.series.stamps import DATE_ONLY, SERIAL_TIME, STAMP, YEAR
from scenarios.series.tidying import tidy_times
from scenarios.series.time_columns import TimeColumns

_SUMMARY = (
    r"max\w*|min|minim\w+|mean|average|avg|median|sum|summe|total|peak|lowest|highest|count"
    r"|mittel\w*|durchschnitt\w*|moyenne|somme"
)
_PREAMBLE_ROWS = 200


@dataclass(frozen=True)
class Layout:
    """The table within a sheet, without the titles, comments and footers around it."""

    body: Sheet
    """The rows of data."""
    header: list[list[str]]
    """The row of names, then any others such as units. It is empty if the file has no header."""
    header_place: str
    """The file and the header's place in it, as the start of a message."""
    time: dict[str, int]
    """The index of each time column, by its role.

    The roles are `stamp` (a date, perhaps with a time), `counted` (a serial time), `clock` (a time
    of day), `year`, `month`, `day`, `period`, `hour`, `minute` and `part` (of an hour).
    """
    aids: dict[str, int]
    """The index of the column that gives each row's `zone`, and of a `flag` for summer time."""
    notes: list[str]

    @property
    def is_numbered(self) -> bool:
        """Whether a column numbers the hours or periods of each day."""
        return bool(self.time.keys() & {"period", "hour"})

    def tells_time(self, k: int) -> bool:
        """Tell whether column `k` gives a part of the time, or the clock that it is by."""
        return k in (*self.time.values(), *self.aids.values())

    @property
    def names(self) -> list[str]:
        """Each column's name, or its number from 1 if it has none."""
        names = self.header[0] if self.header else [""] * len(self.body.columns)
        return [name or str(k) for k, name in enumerate(names, 1)]

    def heading(self, k: int) -> str:
        """Return the text of all header rows above column `k`, joined by spaces."""
        return " ".join(row[k] for row in self.header)

    def index(self, name: str) -> int:
        """Return the index of the column with this name, or with this number from 1.

        Raises:
            InputError: If there is no such column, or several have the name.
        """
        # A field of a nested record may go by the last part of its dotted name.
        nested = self.header[:1] if self.body.address and not name.isdecimal() else []
        fields = [[cell.rpartition(".")[2] for cell in row] for row in nested]
        for row in [*self.header, *fields]:
            found = _find_name(name, row)
            if len(found) == 1:
                return found[0]
            if found:
                numbers = " and ".join(str(k + 1) for k in found)
                cause = f"columns {numbers} are all named '{name}'. Give one's number instead."
                raise InputError(f"{self.header_place}: {cause}")
        if name.isdecimal() and 1 <= int(name) <= len(self.body.columns):
            return int(name) - 1
        remedy = (
            did_you_mean(name, self.names) if self.header else "It has no header: give a number."
        )
        raise InputError(f"{self.header_place}: there is no column '{name}'. {remedy}")


def detect_layout(sheet: Sheet, time_columns: list[str]) -> Layout:
    """Find the header, the rows of data and the time columns of a sheet.

    `time_columns` are those that the user names. If there are none, they are detected.
    """
    filled = np.zeros(len(sheet.numbers), dtype=int)
    for column in sheet.columns:
        filled += ~column.matches("")
    sheet = sheet.take(np.flatnonzero(filled))
    filled = filled[filled > 0]
    if len(filled) < 2:
        raise InputError(f"{sheet.path}: the series is too short. It needs two rows or more.")
    tidy = tidy_times(sheet)
    filled = filled[np.isin(sheet.numbers, tidy.numbers)]
    sheet = tidy
    comment = sheet.columns[0].matches("(#|//|%).*")
    top = [sheet.row(row) for row in range(min(_PREAMBLE_ROWS, len(filled)))]
    anchor, timed = _find_anchor(sheet, top, ~comment & (filled > 1), time_columns)
    timed[: _count_summary_rows(top, timed, anchor)] = False
    start = _find_first_data_row(top, timed & ~comment, comment, anchor)

    rows = np.flatnonzero(~comment & (np.arange(len(filled)) >= start))
    header, header_row = _find_header(top[:start], comment, anchor)
    # Files that were joined together repeat their header among the data.
    repeated = sheet.columns[anchor].matches(re.escape(header[0][anchor])) if header else comment
    rows = rows[timed[rows] | ~repeated[rows] | sheet.columns[anchor].matches("")[rows]]
    notes = []
    while len(rows) and not timed[rows[0]] and _is_summary(sheet.row(rows[0])):
        notes.append(f"{sheet.place} {sheet.numbers[rows[0]]} sums up the rest, and is left out.")
        rows = rows[1:]
    end = len(rows)
    while end:
        last = rows[end - 1]
        if timed[last] or sheet.columns[anchor][last][:1].isdigit():
            break
        end -= 1
    if end < len(rows):
        shown = next(filter(None, sheet.row(rows[end])))
        notes.append(
            f"{len(rows) - end} rows with no time end the file ('{shown}'), and are left out."
        )
    body = sheet.take(rows[:end])
    if end < 2:
        raise sheet.error(start, "the series is too short. It needs two rows or more.")
    _require_no_spill(body, header)
    place = f"{sheet.path}, {sheet.place} {sheet.numbers[header_row if header else start]}"
    return _with_time_columns(Layout(body, header, place, {}, {}, notes), anchor, time_columns)


def _with_time_columns(layout: Layout, anchor: int, wanted: list[str]) -> Layout:
    """Add the time columns, and drop the rows in which a date only heads the rows of its day."""
    body = layout.body
    names = layout.header[0] if layout.header else [""] * len(body.columns)
    search = TimeColumns(body, names, [layout.index(name) for name in wanted])
    time = search.roles(anchor)
    if not time.keys() & {"stamp", "counted"} and not time.keys() >= {"year", "month", "day"}:
        raise InputError(f"{layout.header_place}: beside Year, head two columns Month and Day.")
    notes = layout.notes
    guessed = [
        f"column {k + 1} as the {role}"
        for role, k in time.items()
        if not names[k] and role in ("year", "month", "day", "period")
    ]
    if guessed:
        notes = [*notes, f"columns with no name are read by their numbers: {', '.join(guessed)}."]
    if "stamp" in time and len(time) > 1:
        alone = body.columns[time["stamp"]].matches(DATE_ONLY)
        for k, column in enumerate(body.columns):
            if k != time["stamp"] and alone.any():
                alone &= column.matches("")
        body = body.take(np.flatnonzero(~alone)) if alone.any() else body
    return replace(layout, body=body, time=time, aids=search.aids(time), notes=notes)


def _find_name(name: str, row: list[str]) -> list[int]:
    """Return the indices of the cells in a row that hold a name.

    Exact matches come first. Without one, case and spacing are ignored, and the name may be spelt
    as the wrong code page would show it.
    """
    spellings = {normalise(name)}
    for written, read in itertools.permutations(CODE_PAGES):
        with contextlib.suppress(UnicodeError):
            spellings.add(normalise(name.encode(written).decode(read)))
    exact = [k for k, cell in enumerate(row) if cell == name]
    return exact or [k for k, cell in enumerate(row) if normalise(cell) in spellings]


def _find_anchor(
    sheet: Sheet, top: list[list[str]], full: Mask, wanted: list[str]
) -> tuple[int, Mask]:
    """Return the anchor, a column of dates, years or serial times, and the rows that hold one.

    `top` has the first rows of the sheet, and `full` marks the rows that could be data. The first
    of the `wanted` columns is tried before the others.
    """
    sample_rows = np.flatnonzero(full)
    sample_rows = sample_rows[len(sample_rows) // 2 :][:: len(sample_rows) // 200 + 1]
    order = list(range(len(sheet.columns)))
    if wanted:
        order.sort(key=lambda k: not any(_find_name(wanted[0], [row[k]]) for row in top))

    def holds(k: int, pattern: str) -> bool:
        matching = sheet.columns[k].take(sample_rows).matches(pattern).sum()
        return bool(2 * matching >= max(1, len(sample_rows)))

    def has_title(k: int, pattern: str) -> bool:
        return any(re.search(pattern, row[k]) for row in top) or bool(wanted and k == order[0])

    for pattern, title in (
        (STAMP, ""),
        (YEAR, f"(?i)^({headings.YEAR})$"),
        (SERIAL_TIME, headings.TIME_NAME),
    ):
        for k in order:
            if holds(k, pattern) and has_title(k, title):
                return k, sheet.columns[k].matches(pattern)
    date_parts = (YEAR, "0?[1-9]|1[0-2]", r"[0-3]?\d")
    if len(order) > len(date_parts) and all(map(holds, itertools.count(), date_parts)):
        return 0, sheet.columns[0].matches(YEAR)
    row = int(sample_rows[0]) if len(sample_rows) else len(full) - 1
    raise sheet.error(
        row,
        f"no column holds dates and times, in rows such as {sheet.row(row)[:4]}. Write them like "
        "2026-01-15 13:00, or head the columns Year, Month, Day and Period.",
    )


def _has_number(row: list[str]) -> bool:
    return any(re.fullmatch(NUMBER, cell) for cell in row)


def _is_summary(row: list[str]) -> bool:
    """Tell whether a row gives a figure such as the maximum or the sum."""
    return _has_number(row) and any(headings.has_word(cell, _SUMMARY) for cell in row)


def _count_summary_rows(top: list[list[str]], timed: Mask, anchor: int) -> int:
    """Return how many rows lie above the header, if some of them have times and are no data."""
    above = 0
    seen: list[list[str]] = []
    for r, row in enumerate(top[:40]):
        if timed[r]:
            words = [cell for cell in row if cell[:1].isalpha()]
            if not words or words in seen or (_has_number(row) and not _is_summary(row)):
                break
            seen.append(words)
        elif seen and row[anchor][:1].isalpha() and sum(map(bool, row)) > 1:
            above = above if _has_number(row) else r
    return above


def _find_first_data_row(top: list[list[str]], timed: Mask, comment: Mask, anchor: int) -> int:
    """Return the index of the row in which the data starts.

    A title may hold a date, and a row of data a garbled one. So this finds the first three rows in
    succession that have times, then goes up for as long as the rows still look like data.
    """
    uncommented = np.flatnonzero(~comment)
    marks = np.r_[timed[uncommented], True, True]
    start = int(uncommented[np.argmax(marks[:-2] & marks[1:-1] & marks[2:])])
    for row in range(min(start, len(top)) - 1, -1, -1):
        others = [cell for k, cell in enumerate(top[row]) if k != anchor and cell]
        numeric = _has_number(others)
        below_header = any(
            not comment[r] and sum(map(bool, top[r])) > len(others) for r in range(row)
        )
        dated = timed[row] or top[row][anchor][:1].isdigit()
        if comment[row]:
            continue
        if not ((dated and (numeric or below_header)) or (numeric and below_header)):
            break
        start = row
    return start


def _find_header(above: list[list[str]], comment: Mask, anchor: int) -> tuple[list[list[str]], int]:
    """Return the header's rows, and the index of the one with the names.

    The header is the block of full rows just above the data. It may be written as a comment.
    """
    counts = [sum(map(bool, row)) for row in above]

    def names_times(r: int) -> bool:
        return bool(re.search(headings.TIME_NAME, above[r][anchor]))

    for commented in (False, True):
        rows = [r for r in range(len(above)) if comment[r] == commented]
        while rows and counts[rows[-1]] < 2 and (commented or above[rows[-1]][0]):
            rows.pop()
        if not rows:
            continue
        block = rows[-1:]
        for r in rows[-2::-1]:
            # A units row belongs to the names above it. A title is no header.
            brief = all(len(cell) <= 12 for cell in above[block[0]][1:])
            if commented or counts[r] < max(2, counts[block[0]]) or above[r][0].endswith(":"):
                break
            if _is_summary(above[r]):
                break
            higher = brief and (names_times(r) or not names_times(block[0]))
            block = [r, *block] if higher else [*block, r]
        header = [[above[r][0].lstrip("#% "), *above[r][1:]] for r in block]
        return header, block[0]
    return [], 0


def _require_no_spill(body: Sheet, header: list[list[str]]) -> None:
    """Refuse numbers beyond the header's last column.

    Decimal commas between commas would otherwise read as whole numbers.
    """
    if body.delimiter is None or not header:
        return
    width = max(k + 1 for row in header for k, cell in enumerate(row) if cell)
    if body.delimiter not in ", ":
        return
    for column in body.columns[width:]:
        row = first_true(column.matches(r"[\d.]+"))
        if row is not None:
            raise body.error(
                row,
                f"more cells than the header's {width}. If numbers hold commas, quote them or "
                "part the columns with semicolons.",
            )
