"""The units of series, as headers give them."""

import re

from scenarios.series.sheet import Numbers
from scenarios.series.table import SeriesTable

SHARES = {"pu": 1.0, "%": 0.01}
_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
_WRITTEN = {
    **{
        unit: rf"{unit}|{russian}"
        for unit, russian in (("kW", "кВт"), ("MW", "МВт"), ("GW", "ГВт"))
    },
    "W": r"(?<=[\[(_])W|W(?=h)",
}


def unit_in(heading: str) -> str | None:
    """The last that it names. A price per MWh names none."""
    found = [
        (match.start(), unit + "h" * bool(match["h"]))
        for unit, pattern in _WRITTEN.items()
        for match in re.finditer(
            rf"(?i)(?<![^\W\d_])(?<!/)(?:{pattern})(?P<h>h|[·*. ]?ч)?(?![^\W_])(?!/h)", heading
        )
    ]
    for unit, pattern in (("pu", r"(?i)(?<![a-z])p\.?u\.?(?![a-z])"), ("%", "[\\[(]%[)\\]]| %$")):
        found += [(match.start(), unit) for match in re.finditer(pattern, heading)]
    return max(found)[1] if found else None


def unit_of(table: SeriesTable, column: str) -> str | None:
    return unit_in(table.layout.heading(table.layout.index(column)))


def converted(table: SeriesTable, column: str, unit: str) -> Numbers:
    """In MW, or as shares of 1."""
    values = table.values(column)
    if unit in SHARES:
        return values * SHARES[unit]
    per_h = 3600 / table.length_s if unit.endswith("h") else 1
    return values * _MW[unit.removesuffix("h")] * per_h
