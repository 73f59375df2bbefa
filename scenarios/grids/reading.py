"""Chooses the reader for a grid's name or file.

pandapower and pandas are slow to import, so the modules that need them are imported on first use.
"""

import os
import re
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from market.logs import get_logger
from scenarios.errors import InputError, Key, KeyedError
from scenarios.grids.grid import GridData
from scenarios.grids.inline import SINGLE_BUS
from scenarios.grids.magnitudes import check_magnitudes
from scenarios.grids.matpower import read_matpower
from scenarios.grids.powsybl.cgmes import read_cgmes
from scenarios.grids.powsybl.raw import read_raw
from scenarios.grids.rts_gmlc import read_rts_gmlc, source_data_in

_MATPOWER = (".m", ".mat")
_PANDAPOWER = (".json", ".xlsx", ".xls")

_log = get_logger(__name__)


def is_file_name(name: str) -> bool:
    """Tell whether a name is meant as a path: it has an extension or a slash."""
    return bool(re.search(r"\.\w+$|[/\\]", name))


def is_grid_path(name: str, folder: Path) -> bool:
    """Tell whether a grid's name is meant as a path, relative to `folder`.

    A bare name is one if there is such a folder, unless a catalogue has a grid of that name.
    """
    if is_file_name(name):
        return True
    if not name or not os.path.isdir(folder / name):
        return False
    try:
        load_named_grid(name, ())
    except KeyedError:
        return True
    return False


def load_named_grid(name: str, key: Key) -> GridData:
    """Return the grid for `single_bus`, a SimBench code or the name of a pandapower network."""
    if name == "single_bus":
        return SINGLE_BUS
    from scenarios.grids.catalogues import load_pandapower_grid, load_simbench_grid

    load = load_simbench_grid if re.match(r"\d-", name) else load_pandapower_grid
    grid = load(name, key)
    _log.info("Loaded grid %s: %d buses", name, len(grid.places))
    return grid


def read_grid_file(path: Path, key: Key) -> GridData:
    """Read a grid from a file, as its extension says, or from a folder, as its files say."""
    try:
        read = _read_folder if os.path.isdir(path) else _read_by_extension
        grid = check_magnitudes(path, read(path, key))
    except ValidationError as error:  # a bus or a branch takes only finite numbers
        fault = error.errors()[0]
        cause = f"a {error.title.lower()}'s {fault['loc'][0]} comes to {fault['input']}"
        raise InputError(f"{path}: {cause}. Check the numbers and their bases.") from error
    _log.info("Read grid file %s: %d buses", path, len(grid.places))
    return grid


def _read_folder(path: Path, key: Key) -> GridData:
    """Choose a reader by the files in a folder. It lists those that it reads in `files`."""
    if source_data := source_data_in(path):
        return read_rts_gmlc(source_data)
    try:
        names = [file.name.lower() for file in path.iterdir()]
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if "buses.csv" in names:
        return _read_pypsa(path)
    if any(name.endswith((".xml", ".zip")) for name in names):
        return read_cgmes(path)
    raise InputError(
        f"{path}: this folder holds no grid of a known kind: RTS-GMLC's tables, PyPSA's buses.csv "
        "or the XML files of CGMES. Name a grid file in it, or another folder."
    )


def _read_by_extension(path: Path, key: Key) -> GridData:
    suffix = path.suffix.lower()
    if suffix in _MATPOWER:
        return read_matpower(path)
    if suffix == ".nc":
        return _read_pypsa(path)
    if suffix == ".raw":
        return read_raw(path)
    if suffix == ".zip":
        return read_cgmes(path)
    if not suffix and not os.path.exists(path):
        raise InputError(f"{path}: there is no such file or folder. Check the path.")
    if suffix in (".csv", ".xml"):
        raise InputError(
            f"{path}: such a file is one part of a grid. Name the folder that holds all."
        )
    if suffix not in _PANDAPOWER:
        raise InputError(
            f"{path}: a grid file is MATPOWER's .m or .mat, pandapower's .json or .xlsx, PyPSA's "
            ".nc, PSS/E's .raw or a .zip of CGMES. Convert it to one of these. Pickles are not "
            "read, since they can run code."
        )
    from scenarios.grids.pandapower_files import read_pandapower_file
    from scenarios.grids.pandapower_model import from_pandapower

    net, notes = read_pandapower_file(path)
    grid = from_pandapower(net, key)
    return replace(grid, notes=notes + grid.notes)


def _read_pypsa(path: Path) -> GridData:
    from scenarios.grids.pypsa.files import read_csv_folder, read_netcdf
    from scenarios.grids.pypsa.network import from_pypsa

    return from_pypsa(read_csv_folder(path) if path.is_dir() else read_netcdf(path))
