"""Reads a CGMES model from a zip archive or a folder. Its XML is checked first."""

import io
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any
from xml.parsers import expat

from scenarios import limits
from scenarios.errors import InputError
from scenarios.files.workbook_size import require_declared_size
from scenarios.grids.grid import GridData
from scenarios.grids.powsybl.library import load_network, rows_of
from scenarios.grids.powsybl.model import from_powsybl

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns# RDF"
_ARCHIVES_DEEP = 2
"""Each profile may be zipped by itself, and those archives together."""
_MOST_PARTS = 10_000
_REMEDY = (
    "Give the profiles EQ, SSH and TP of one case, with the boundary files that they refer to."
)


def read_cgmes(path: Path) -> GridData:
    """Read the profiles in an archive, or in a folder's XML files and archives."""
    files = sorted(p for p in path.iterdir() if _is_part(p.name)) if path.is_dir() else [path]
    unpacker = _Unpacker(path)
    profiles: dict[str, bytes] = {}
    notes = []
    for file in files:
        for place, name, xml in unpacker.parts(str(file), limits.read_bytes(file, limits.GRID_MB)):
            if _root_of(place, xml) != _RDF:
                notes.append(f"{name} is not in RDF, and is left out.")
            elif profiles.setdefault(name, xml) != xml:
                raise InputError(f"{place}: another file has this name too. Keep one of them.")
    if not profiles:
        remedy = "Give the XML files of a CGMES model. Unpack a grid of any other kind."
        raise InputError(f"{path}: it holds no CGMES profile. {remedy}")
    if not any(b"SteadyStateHypothesis" in xml for xml in profiles.values()):
        raise InputError(f"{path}: no file has the profile SSH, with the loads. {_REMEDY}")
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for name, xml in sorted(profiles.items()):
            packed.writestr(name, xml)
    # Otherwise it takes boundary files from the user's home, which would be no input of the run.
    with tempfile.TemporaryDirectory() as empty:
        parameters = {"iidm.import.cgmes.boundary-location": empty}
        network = load_network(path, "cgmes", archive, parameters, _REMEDY)
    if any(b"LoadResponseCharacteristic" in xml for xml in profiles.values()):
        notes.append("its loads' response to the voltage is left out.")
    grid = from_powsybl(path, network, _bus_names(network))
    return replace(grid, notes=notes + grid.notes, files=files if path.is_dir() else [])


def _is_part(name: str) -> bool:
    """Tell whether a file may hold profiles. macOS adds hidden ones with the same extension."""
    return name.lower().endswith((".xml", ".zip")) and not name.startswith(".")


class _Unpacker:
    """Takes the XML files out of archives, and counts what they take before they take it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._total_bytes = 0
        self._parts = 0

    def parts(self, place: str, data: bytes, depth: int = 0) -> Iterator[tuple[str, str, bytes]]:
        """Yield the place, the name and the content of each XML file in a file's `data`."""
        if not place.lower().endswith(".zip"):
            self._count(0 if depth else len(data))
            yield place, f"{_base_name(place)[:-4]}.xml", data
            return
        if depth == _ARCHIVES_DEEP:
            raise InputError(f"{place}: archives are nested too deeply. Unpack the outer one.")
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                for part in archive.filelist:
                    if _is_part(_base_name(part.filename)):
                        self._count(part.file_size)
                        require_declared_size(archive, part)
                        inner = f"{place}/{part.filename}"
                        yield from self.parts(inner, archive.read(part), depth + 1)
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError) as error:
            cause = f"not a zip archive that can be read ({error})"
            raise InputError(f"{place}: {cause}. Pack it again, without a password.") from error

    def _count(self, size_bytes: int) -> None:
        self._total_bytes += size_bytes
        self._parts += 1
        limits.require_size(self._path, self._total_bytes, limits.GRID_MB)
        if self._parts > _MOST_PARTS:
            raise InputError(f"{self._path}: it holds over {_MOST_PARTS:,} files. {_REMEDY}")


def _base_name(place: str) -> str:
    return PurePosixPath(place.replace("\\", "/")).name


def _root_of(place: str, xml: bytes) -> str:
    """Return the namespace and name of the root, of XML that is sound and declares no entities."""
    parser = expat.ParserCreate(namespace_separator=" ")
    open_names: list[str] = []
    roots: list[str] = []

    def refusal(cause: str) -> InputError:
        return InputError(f"{place}, line {parser.CurrentLineNumber}: {cause}")

    def refuse_doctype(*_: Any) -> None:
        raise refusal(
            "a DOCTYPE is not read, since its entities can expand without end. Remove it."
        )

    def start(name: str, _: Any) -> None:
        open_names.append(name)
        if len(open_names) == 1:
            roots.append(name)
        if len(open_names) > limits.NESTING:
            raise refusal(f"elements are nested more than {limits.NESTING} deep. Export it again.")

    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_names.pop()
    try:
        parser.Parse(xml, True)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        cause = str(error).partition(":")[0]
        raise refusal(f"not XML that can be read ({cause}). Export it again, as UTF-8.") from error
    return roots[0]


def _bus_names(network: Any) -> list[tuple[str, str]]:
    """Pair each bus with its names: those of its topological nodes, or else of its busbars."""
    levels = {level["id"]: level for level in rows_of(network, "voltage_levels")}
    stations = {station["id"]: station["name"] for station in rows_of(network, "substations")}
    nodes = rows_of(network, "bus_breaker_view_buses")
    own = [n for n in nodes if levels[n["voltage_level_id"]]["topology_kind"] == "BUS_BREAKER"]
    named = [*own, *rows_of(network, "busbar_sections")]
    names = [(row["bus_id"], row["name"].strip()) for row in named if row["name"].strip()]
    has_name = {bus for bus, _ in names}
    for bus in rows_of(network, "buses"):
        if bus["id"] not in has_name:
            level = levels[bus["voltage_level_id"]]
            station = stations.get(level["substation_id"]) or level["name"]
            names.append((bus["id"], f"{station} {level['nominal_v']:g} kV".strip()))
    return sorted(names, key=lambda pair: pair[::-1])
