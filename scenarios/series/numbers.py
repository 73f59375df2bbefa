"""Numbers as people write them: with either decimal mark, and with thousands set apart."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.series.sheet import Column, Mask, Numbers, Sheet

MISSING = r"|[-–—−?.]+|#?n[/.]?[aev]\.?|nan|null|none|k\.? ?a\.?|н/д|<na>"
NUMBER = "[-+−]?[.,]?\\d[\\d.,'’ \u00a0\u202f]*(?:[eE][-+]?\\d+)?"  # noqa: RUF001
_SPACERS = "'’ \u00a0\u202f\u2009"  # noqa: RUF001
_MARKS = {"point": (".", ","), "comma": (",", ".")}


def numbers_in(sheet: Sheet, k: int, name: str, decimal: str | None) -> Numbers:
    """NaN where a value is missing. Anything else that is no number is refused."""
    column = sheet.columns[k]
    written, fits = _fits(column)
    for row in np.flatnonzero(written & ~fits["point"] & ~fits["comma"])[:1]:
        cause = f"'{column[row]}' in {name} is not a number"
        raise sheet.error(row, f"{cause}. Write one such as 12.5, or leave the cell empty.")
    mark = decimal or _mark(sheet, k, name)
    for row in np.flatnonzero(written & ~fits[mark])[:1]:
        cause = f"'{column[row]}' in {name} does not go with a decimal {mark}"
        raise sheet.error(row, f"{cause}. Use one mark throughout, and check `decimal`.")

    own, other = _MARKS[mark]
    text = pc.replace_substring_regex(column.text.filter(written), f"[{other}{_SPACERS}]|^\\+", "")
    text = pc.replace_substring(pc.replace_substring(text, own, "."), "−", "-")
    values = np.full(len(written), np.nan) if column.typed is None else column.typed.copy()
    values[written] = text.cast(pa.float64())
    for row in np.flatnonzero(np.abs(values) > 1e15)[:1]:
        raise sheet.error(row, f"'{column[row]}' in {name} is too large. Leave the cell empty.")
    return values


def is_numeric(column: Column) -> bool:
    written, fits = _fits(column.take(np.arange(len(column.text))[:: len(column.text) // 500 + 1]))
    return bool((written & ~fits["point"] & ~fits["comma"]).sum() <= len(written) / 2)


def _fits(column: Column) -> tuple[Mask, dict[str, Mask]]:
    """The cells that are text and not missing, and those that each mark would make a number."""
    written = ~column.matches(MISSING)
    if column.typed is not None:
        written &= np.isnan(column.typed)
    fits = {}
    for mark, (own, other) in _MARKS.items():
        whole = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+|\d+"
        digits = rf"(?:{whole})(?:[{own}]\d*)?|[{own}]\d+"
        fits[mark] = written & column.matches(rf"[-+−]?(?:{digits})(?:e[-+]?\d+)?")
    return written, fits


def _votes(column: Column) -> dict[str, int]:
    _, fits = _fits(column)
    return {
        "point": (fits["point"] & ~fits["comma"]).sum(),
        "comma": (fits["comma"] & ~fits["point"]).sum(),
    }


def _mark(sheet: Sheet, k: int, name: str) -> str:
    """As this column shows, or else the file's others."""
    column = sheet.columns[k]
    if any((votes := _votes(column)).values()):
        return max(votes, key=votes.__getitem__)
    doubtful = np.flatnonzero(_fits(column)[0] & column.matches(".*[.,].*"))
    if not len(doubtful):
        return "point"
    shown = {mark for other in sheet.columns for mark, count in _votes(other).items() if count}
    if len(shown) == 1:
        return shown.pop()
    if sheet.delimiter in (",", None) and not column.matches(".*,.*").any():
        return "point"
    raise sheet.error(
        doubtful[0],
        f"in '{column[doubtful[0]]}' under {name}, the mark could set off decimals or thousands, "
        "and no other number tells. Set `decimal` to point or comma.",
    )
