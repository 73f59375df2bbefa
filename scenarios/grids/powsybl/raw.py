"""Reads a PSS/E RAW file. pypowsybl builds the model, and what it passes over is noted here."""

import io
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from scenarios import limits
from scenarios.errors import InputError
from scenarios.files.text import read_any_text
from scenarios.grids.grid import GridData, buses_by_area, counted, voltage_limits
from scenarios.grids.powsybl.library import load_network, rows_of
from scenarios.grids.powsybl.model import from_powsybl

_LEFT_OUT = (
    "system switching devices",
    "impedance correction tables",
    "multi-terminal DC lines",
    "FACTS devices",
    "GNE devices",
    "induction machines",
)
_FIRST = ("buses", "loads", "fixed shunts", "generators", "branches")
_LAST = (
    *("transformers", "areas", "two-terminal DC lines", "VSC DC lines"),
    *("impedance correction tables", "multi-terminal DC lines", "multi-section lines", "zones"),
    *("transfers", "owners", "FACTS devices", "switched shunts", "GNE devices"),
    "induction machines",
)
_SECTIONS = {
    32: (*_FIRST, *_LAST[:-1]),
    33: (*_FIRST, *_LAST),
    35: ("system", *_FIRST, "system switching devices", *_LAST),
}
"""The order of the sections in each version that pypowsybl reads."""
_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/]*))\s*(,|/.*)?""")
_Record = tuple[int, list[str]]
"""A line's number and its fields."""


def read_raw(path: Path) -> GridData:
    """Read a case in version 32, 33 or 35 of the format. Buses go by their numbers."""
    text = read_any_text(path, limits.GRID_MB)[0]
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if not line.startswith("@!")]
    while lines and not lines[0][1].strip():
        del lines[0]
    body = [(k, line.replace("\t", " ")) for k, line in lines[3:] if line.strip()]
    sections = _split(path, _version(path, lines), body)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("case.raw", "".join(f"{line}\n" for _, line in (*lines[:3], *body)))
    parameters = {"psse.import.ignore-node-breaker-topology": "true"}
    remedy = "Mend that record, or save the case again as version 33."
    network = load_network(path, "psse", archive, parameters, remedy)
    notes = _convert_loads(path, network, sections["loads"])
    notes += [f"its {name} are left out." for name in _LEFT_OUT if sections.get(name)]
    names = [
        (bus["bus_id"], bus["id"].removeprefix("B"))
        for bus in rows_of(network, "bus_breaker_view_buses")
    ]
    order = {fields[0]: k for k, fields in sections["buses"]}
    names.sort(key=lambda pair: order.get(pair[1], 0))
    grid = _with_bus_data(path, from_powsybl(path, network, names), sections["buses"])
    return replace(grid, notes=notes + grid.notes)


def _fields(line: str) -> list[str]:
    """Split a record at commas or blanks, up to its comment."""
    found = (match for match in _FIELD.finditer(line.strip()) if match[0])
    return [match[1] or match[2] or match[3] or "" for match in found]


def _version(path: Path, lines: list[tuple[int, str]]) -> int:
    number, line = lines[0] if lines else (1, "")
    change, _, version, *_ = *_fields(line), "", "", ""
    if change == "1":
        cause = "it only holds changes to another case. Save the whole case."
    elif change not in ("0", "") or not line:
        cause = "a RAW file begins with 0, its base in MVA and its version. Give a PSS/E case."
    elif version.partition(".")[0] not in map(str, _SECTIONS):
        named = f"version {version}" if version else "no version"
        cause = f"it names {named}, and only 32, 33 and 35 are read. Save it as one of these."
    else:
        return int(version.partition(".")[0])
    raise InputError(f"{path}, line {number}: {cause}")


def _split(path: Path, version: int, body: list[tuple[int, str]]) -> dict[str, list[_Record]]:
    """Return each section's records. A line of just 0 ends a section, and Q ends the file."""
    sections: dict[str, list[_Record]] = {name: [] for name in _SECTIONS[version]}
    ahead = list(sections)
    for number, line in body:
        fields = _fields(line)
        if not ahead or fields in (["Q"], ["q"]):
            break
        if fields == ["0"]:
            del ahead[0]
        elif any(fields):
            sections[ahead[0]].append((number, fields))
    else:
        if "switched shunts" in ahead:
            cause = f"it ends within its {ahead[0]}. Get the whole file, or end it with a line Q."
            raise InputError(f"{path}, line {body[-1][0] if body else 1}: {cause}")
    return sections


def _numbers(path: Path, record: _Record, first: int, count: int) -> list[float]:
    """Return some of a record's fields. Those that it omits are 0."""
    number, fields = record
    try:
        return [float(field or 0) for field in [*fields[first:], *[""] * count][:count]]
    except ValueError as error:
        raise InputError(f"{path}, line {number}: {error}. Write a number.") from None


def _convert_loads(path: Path, network: Any, records: list[_Record]) -> list[str]:
    """Give each load that depends on the voltage its power at 1 pu, and return a note on those.

    A constant admittance draws reactive power if its YQ is negative. pypowsybl has it feed in.
    """
    known = {load["id"].strip(): load["id"] for load in rows_of(network, "loads")}
    count = 0
    for record in records:
        mw, mvar, *dependent = _numbers(path, record, 5, 6)
        if any(dependent):
            bus, label, *_ = record[1]
            current_mw, current_mvar, admittance_mw, admittance_mvar = dependent
            if load := known.get(f"B{bus}-L{label}".strip()):
                total_mvar = mvar + current_mvar - admittance_mvar
                network.update_loads(id=load, p0=mw + current_mw + admittance_mw, q0=total_mvar)
                count += 1
    note = f"the voltage dependence of {counted(count, 'load')} is left out, at the power of 1 pu."
    return [note] * bool(count)


def _with_bus_data(path: Path, grid: GridData, records: list[_Record]) -> GridData:
    """Return the grid with its buses' areas and normal voltage limits."""
    buses = list(grid.network.buses)
    areas = {}
    for record in records:
        name = record[1][0]
        if name in grid.places:
            n = grid.places[name]
            areas[name] = f"{_numbers(path, record, 4, 1)[0] or 1:g}"
            max_pu, min_pu = _numbers(path, record, 9, 2)
            buses[n] = buses[n].replace(**voltage_limits(min_pu, max_pu))
    return replace(grid, network=grid.network.replace(buses=buses), areas=buses_by_area(areas))
