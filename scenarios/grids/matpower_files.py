"""Reads the matrices of a MATPOWER case from a .m or .mat file, without running MATLAB."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, whosmat

from scenarios import limits
from scenarios.errors import InputError
from scenarios.files.text import read_any_text
from scenarios.grids.mat_size import require_mat_within_limits
from scenarios.grids.matlab import INDICES, Matrix, read_statements

COLUMN = {name: k - 1 for table in INDICES.values() for name, k in table.items()}
_MIN_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5}
_MAY_BE_INFINITE = {
    "gen": ("QMAX", "QMIN", "PMAX", "PMIN", "MBASE"),
    "branch": ("RATE_A", "RATE_B", "RATE_C"),
}


@dataclass(frozen=True)
class Case:
    """The fields of a case's `mpc`, and for a .m file the line of each row of its matrices."""

    path: Path
    fields: dict[str, Any]
    lines: dict[str, NDArray[np.int64]]

    def error(self, table: str, row: int, message: str) -> InputError:
        """Return an error whose message is led by the file and the place of a matrix's row."""
        place = (
            f"line {self.lines[table][row]}" if table in self.lines else f"{table} row {row + 1}"
        )
        return InputError(f"{self.path}, {place}: {message}")

    def table(self, name: str) -> Matrix:
        """Return the columns of a matrix that are used, after checking their number and values."""
        found = self.fields.get(name)
        min_columns = _MIN_COLUMNS[name]
        if not isinstance(found, np.ndarray) and (name != "gencost" or found is not None):
            raise InputError(f"{self.path}: there is no matrix mpc.{name}. Give a MATPOWER case.")
        if found is None or not found.size:
            return np.zeros((0, min_columns))
        limits.require_grid_table(self.path, f"mpc.{name}", *found.shape)
        if found.shape[1] < min_columns:
            cause = f"{name} has {found.shape[1]} columns. It needs {min_columns}."
            raise self.error(name, 0, cause)
        used = found if name == "gencost" else found[:, :min_columns]
        invalid = ~np.isfinite(used)
        for column in _MAY_BE_INFINITE.get(name, ()):
            invalid[:, COLUMN[column]] = np.isnan(used[:, COLUMN[column]]) & (column != "MBASE")
        if invalid.any():
            row, k = np.argwhere(invalid)[0]
            cause = f"column {k + 1} of {name} comes to {used[row, k]}"
            raise self.error(name, row, f"{cause}. Check it, and any conversion by a base of 0.")
        if name == "branch":
            self._require_usable_taps(used)
        return np.asarray(used)

    def _require_usable_taps(self, branches: Matrix) -> None:
        """Check the one column that is squared and divided by before there is a grid to check."""
        columns = branches[:, [COLUMN["TAP"], COLUMN["BR_STATUS"]]]
        for row, (ratio, status) in enumerate(columns.tolist()):
            if status and (fault := limits.TAP_RATIO.fault(ratio)):
                cause = f"the tap ratio comes to {ratio:g}, {fault}"
                raise self.error("branch", row, f"{cause}. Write it in per unit.")

    def records(self, name: str, indices: str) -> list[dict[str, float]]:
        """Return a matrix's rows by column name. `indices` names the `idx_*` function for it."""
        table = self.table(name)
        names = [n for n in INDICES[indices] if n not in ("PQ", "PV", "REF", "NONE")]
        return [dict(zip(names, row, strict=False)) for row in table.tolist()]


def read_case(path: Path) -> Case:
    """Read a case from a .mat file, or from a .m file if it has another extension."""
    return _read_mat(path) if path.suffix.lower() == ".mat" else _read_m(path)


def _read_m(path: Path) -> Case:
    workspace = read_statements(path, read_any_text(path, limits.GRID_MB)[0])
    # Version 1 of the format returns its matrices one by one.
    prefix = "" if workspace.result.startswith("[") else f"{workspace.result}."

    def case_fields(by_name: dict[str, Any]) -> dict[str, Any]:
        return {
            name.removeprefix(prefix): value
            for name, value in by_name.items()
            if name.startswith(prefix)
        }

    return Case(path, case_fields(workspace.values), case_fields(workspace.lines))


def _read_mat(path: Path) -> Case:
    """Read a .mat file that holds a case as one struct, or as separate matrices."""
    data = limits.read_bytes(path, limits.GRID_MB)
    try:
        require_mat_within_limits(path, data)
        kinds = {name: kind for name, _, kind in whosmat(io.BytesIO(data))}
        wanted = [
            n for n, kind in kinds.items() if kind == "struct" or n in ("baseMVA", *_MIN_COLUMNS)
        ]
        found = loadmat(io.BytesIO(data), variable_names=wanted)
    except InputError:
        raise
    except Exception as error:  # SciPy raises many kinds for a damaged file
        cause = f"not a .mat file that can be read ({error})"
        raise InputError(f"{path}: {cause}. Save it with savecase, or with save -v7.") from error
    structs = [found[n] for n in wanted if "bus" in (found[n].dtype.names or ()) and found[n].size]
    if len(structs) > 1:
        raise InputError(f"{path}: holds {len(structs)} cases. Save each in a file of its own.")
    fields = {n: structs[0][n].flat[0] for n in structs[0].dtype.names} if structs else found
    return Case(path, {name: _as_matrix(value) for name, value in fields.items()}, {})


def _as_matrix(value: Any) -> Matrix | None:
    """Return a numeric vector or matrix as a matrix of floats, and `None` for anything else."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.ndim <= 2:
        return np.atleast_2d(value).astype(float)
    return None
