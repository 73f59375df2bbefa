"""One instance of HiGHS, with every status that it returns checked."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from market.solver.matrix_form import INFINITE, Indices, Mask, SolverError, Vector

Status = highspy.HighsModelStatus

_OK = highspy.HighsStatus.kOk
_ERROR = highspy.HighsStatus.kError
_SMALLEST_ENTRY = 1e-9
"""HiGHS drops a matrix entry up to this size, with a warning."""
_LARGEST_ENTRY = 1e15
"""It refuses all the rows that come with an entry of this size."""
_NEGLIGIBLE = 1e-6
"""The most that a dropped entry may add to its row."""
_REMEDY = "Look for a limit, a cost or a coefficient that is far out of scale with the others."


class Session:
    """A program in HiGHS. Whatever HiGHS refuses, or alters to any effect, raises `SolverError`.

    Bounds that cross only draw a warning, and are left for `run` to call infeasible.
    """

    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()
        self._dropped: dict[int, float] = {}
        """By column: the largest of its entries that HiGHS has dropped."""
        self.set_options({"output_flag": False, "threads": 1})

    def set_options(self, options: Mapping[str, Any]) -> None:
        """Set these options."""
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != _OK:
                raise SolverError(f"HiGHS refused the value {value} for its option {name}")

    def add_columns(self, low: Vector, high: Vector) -> None:
        """Add columns with these bounds, and no cost."""
        if np.isnan(low).any() or np.isnan(high).any():
            raise SolverError("a variable's bound is not a number. Give it a value, or none.")
        _require(self._highs.addVars(len(low), low, high), "a variable's bounds")

    def set_bounds(self, columns: Indices, low: Vector, high: Vector) -> None:
        """Change the bounds of these columns."""
        status = self._highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high)
        _require(status, "a variable's bounds")

    def set_costs(self, cost: Vector) -> None:
        """Change the costs of the first columns."""
        largest = np.abs(cost).max(initial=0)
        if not largest < INFINITE:
            raise SolverError(f"HiGHS cannot take a cost of {largest:g}. {_REMEDY}")
        _require(self._highs.changeColsCost(len(cost), _first(cost), cost), "a cost")

    def set_offset(self, offset: float) -> None:
        """Change the objective's constant."""
        _require(self._highs.changeObjectiveOffset(offset), "the objective's constant")

    def set_integer(self, integer: Mask) -> None:
        """Say which of the first columns are integer."""
        kinds = integer.astype(np.uint8)
        _require(self._highs.changeColsIntegrality(len(kinds), _first(kinds), kinds), "an integer")

    def set_start(self, x: Vector) -> None:
        """Offer branch-and-bound a point within the columns' bounds."""
        _require(self._highs.setSolution(len(x), _first(x), x), "a starting point")

    def add_rows(
        self, low: Vector, high: Vector, starts: Indices, columns: Indices, entries: Vector
    ) -> None:
        """Add rows in compressed form. `require_harmless_drops` judges any entry that is lost."""
        sizes = np.abs(entries)
        largest = sizes.max(initial=0)
        if not largest < _LARGEST_ENTRY:
            raise SolverError(f"HiGHS cannot take a coefficient of {largest:g}. {_REMEDY}")
        status = self._highs.addRows(len(low), low, high, len(entries), starts, columns, entries)
        _require(status, "a constraint")
        if status != _OK:
            lost = (sizes > 0) & (sizes <= _SMALLEST_ENTRY)
            for j, size in zip(columns[lost].tolist(), sizes[lost].tolist(), strict=True):
                self._dropped[j] = max(size, self._dropped.get(j, 0.0))

    def require_harmless_drops(self, x: Vector) -> None:
        """Raise `SolverError` if an entry that HiGHS has dropped would count at these values."""
        for j, size in self._dropped.items():
            if _NEGLIGIBLE < size * abs(x[j]) < np.inf:
                cause = f"a coefficient of {size:g} for 0, on a variable that reaches {x[j]:g}"
                raise SolverError(f"HiGHS takes {cause}. {_REMEDY}")

    def run(self) -> Status:
        """Solve, and return the model's status. After a failure, that is `kSolveError`.

        All instances in a thread share a pool of workers, whose size the first to run decides. Any
        that asks for another size then fails. So this one neither inherits a pool nor leaves one.
        """
        highspy.Highs.resetGlobalScheduler(True)
        try:
            failed = self._highs.run() == _ERROR
        finally:
            highspy.Highs.resetGlobalScheduler(True)
        status: Status = Status.kSolveError if failed else self._highs.getModelStatus()
        return status

    def forget_basis(self) -> None:
        """Make the next run start from cold, with presolve."""
        _require(self._highs.clearSolver(), "a cold start")

    def basis(self) -> tuple[Any, int]:
        """Return the basis, with the number of rows that it is for."""
        return self._highs.getBasis(), self._highs.getNumRow()

    def set_basis(self, saved: tuple[Any, int]) -> None:
        """Go back to a basis. Rows that have been added since then enter it."""
        basis, rows = saved
        if not basis.valid:
            return
        if added := self._highs.getNumRow() - rows:
            basis.row_status = basis.row_status[:rows] + [highspy.HighsBasisStatus.kBasic] * added
        _require(self._highs.setBasis(basis), "a basis")

    def stopped(self, status: Status) -> SolverError:
        """Return the error for a run that ended with this status."""
        return SolverError(
            f"HiGHS stopped with: {self._highs.modelStatusToString(status)}. {_REMEDY}"
        )

    def solution(self) -> Any:
        """Return HiGHS's values and duals, each with a flag for whether it is valid."""
        return self._highs.getSolution()

    def basic_variables(self) -> Any:
        """Return the basis, in which row i is -1 - i, or `None` if HiGHS has none."""
        status, basic = self._highs.getBasicVariables()
        return None if status == _ERROR else basic

    @property
    def objective(self) -> float:
        """The objective's value after the last run."""
        return float(self._highs.getObjectiveValue())

    @property
    def search(self) -> tuple[float, int]:
        """The lower bound that the last branch-and-bound proved, and the nodes that it used."""
        info = self._highs.getInfo()
        return info.mip_dual_bound, info.mip_node_count

    @property
    def size(self) -> int:
        """The number of rows and columns."""
        return int(self._highs.getNumRow() + self._highs.getNumCol())


def _first(values: Any) -> Any:
    return np.arange(len(values), dtype=np.int32)


def _require(status: highspy.HighsStatus, what: str) -> None:
    if status == _ERROR:
        raise SolverError(f"HiGHS refused {what}. {_REMEDY}")
