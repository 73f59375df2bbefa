"""Numbers as people write them: with either decimal mark, and with thousands set apart."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.series.sheet import Column, Mask, Numbers, Sheet, first_true

MISSING = (
    r"|[\p{Pd}−?.*_/…]+|x+|#?n ?[/.]? ?[abcdervz]\.?|k\.? ?[aw]\.?|s[/.]d\.?|b[/.]d\.?|н[/.]?д\.?"
    r"|[(<\[]?(?:na|nan|nat|null|none|blank|empty|missing|undefined|unknown|invalid)[)>\]]?|\\N"
    r"|no[ _]?(?:data|value)|not[ _](?:available|applicable|expected|reported)|unavailable"
    r"|keine? (?:angabe|daten|werte?)|nicht verfügbar|fehlt|(?:non |no |in)disponibi?le|sin datos?"
    r"|brak(?: danych)?|нет(?: данных)?|#(?:value!|wert!|div/0!|ref!|num!)"
)
"""The pattern of a cell that has no value."""
NUMBER = "[-+−]?[.,]?\\d[\\d.,'’ \u00a0\u202f]*(?:[eE][-+]?\\d+)?"  # noqa: RUF001
"""The loose pattern of a number, with any decimal mark and thousands separator."""
_SPACERS = "'’ \u00a0\u202f\u2009"  # noqa: RUF001
_MARKS = {"point": (".", ","), "comma": (",", ".")}
"""For each convention, its decimal mark and its thousands separator."""


def parse_numbers(sheet: Sheet, k: int, name: str, decimal: str | None) -> Numbers:
    """Return column `k` as numbers, with NaN where a value is missing.

    Any other cell that is not a number is refused, with the column's `name` in the message.
    `decimal` is "point" or "comma", and is detected if it is `None`.
    """
    column = sheet.columns[k]
    present, fits = _classify_cells(column)
    row = first_true(present & ~fits["point"] & ~fits["comma"])
    if row is not None:
        cause = f"'{column[row]}' in {name} is not a number"
        raise sheet.error(row, f"{cause}. Write one such as 12.5, or leave the cell empty.")
    mark = decimal or _detect_decimal_mark(sheet, k, name)
    row = first_true(present & ~fits[mark])
    if row is not None:
        cause = f"'{column[row]}' in {name} does not go with a decimal {mark}"
        raise sheet.error(row, f"{cause}. Use one mark throughout, and check `decimal`.")

    decimal_mark, separator = _MARKS[mark]
    text = column.text.filter(present)
    text = pc.replace_substring_regex(text, f"[{separator}{_SPACERS}]|^\\+", "")
    text = pc.replace_substring(pc.replace_substring(text, decimal_mark, "."), "−", "-")
    values = np.full(len(present), np.nan) if column.typed is None else column.typed.copy()
    values[present] = text.cast(pa.float64())
    row = first_true(np.abs(values) > 1e15)
    if row is not None:
        cause = f"'{column[row]}' in {name} is too large to be a power or a price"
        raise sheet.error(row, f"{cause}. Correct it, or leave the cell empty.")
    return values


def is_numeric(column: Column) -> bool:
    """Tell whether at least half of an even sample of the cells are numbers or missing."""
    rows = len(column.text)
    sample = column.take(np.arange(0, rows, rows // 500 + 1))
    present, fits = _classify_cells(sample)
    words = (present & ~fits["point"] & ~fits["comma"]).sum()
    # Among names, one such as ND is a name too.
    only_names = (
        words > len(present) / 4 and words == present.sum() and not sample.matches("").any()
    )
    return bool(words <= len(present) / 2 and not only_names)


def _classify_cells(column: Column) -> tuple[Mask, dict[str, Mask]]:
    """Return which cells hold text to parse, and which of them are numbers under each mark."""
    present = ~column.matches(MISSING)
    if column.typed is not None:
        present &= np.isnan(column.typed)
    fits = {}
    for mark, (decimal_mark, separator) in _MARKS.items():
        whole = rf"[1-9]\d{{0,2}}(?:[{separator}{_SPACERS}]\d{{3}})+|\d+"
        digits = rf"(?:{whole})(?:[{decimal_mark}]\d*)?|[{decimal_mark}]\d+"
        fits[mark] = present & column.matches(rf"[-+−]?(?:{digits})(?:e[-+]?\d+)?")
    return present, fits


def _count_votes(column: Column) -> dict[str, int]:
    """Count, for each decimal mark, the cells that are numbers under that mark alone."""
    _, fits = _classify_cells(column)
    return {
        "point": (fits["point"] & ~fits["comma"]).sum(),
        "comma": (fits["comma"] & ~fits["point"]).sum(),
    }


def _detect_decimal_mark(sheet: Sheet, k: int, name: str) -> str:
    """Return the decimal mark that column `k` shows, or else the one that the others show."""
    column = sheet.columns[k]
    votes = _count_votes(column)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    present, _ = _classify_cells(column)
    ambiguous = first_true(present & column.matches(".*[.,].*"))
    if ambiguous is None:
        return "point"
    shown = set[str]()
    for other in sheet.columns:
        shown.update(mark for mark, count in _count_votes(other).items() if count)
    if len(shown) == 1:
        return shown.pop()
    if sheet.delimiter in (",", None) and not column.matches(".*,.*").any():
        return "point"
    raise sheet.error(
        ambiguous,
        f"in '{column[ambiguous]}' under {name}, the mark could set off decimals or thousands, "
        "and no other number tells. Set `decimal` to point or comma.",
    )
