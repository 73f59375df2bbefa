"""An operator's market in matrix form, with the period to which each column belongs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from market.solver.compiler import CompiledModel
from market.solver.matrix_form import Indices, Mask, Program


class PeriodicProgram:
    """A compiled market. A row that has columns of several periods links them.

    A variable's period is the last part of its key. One that is in a single row takes the period of
    that row. A wrong guess would only link more periods than need be.

    Attributes:
        traded: The columns of a DSO's trade, as in `Position.quantities_mw`.
    """

    def __init__(self, model: pyo.Block, traded: Iterable[Any], periods: int) -> None:
        self.compiled = compiled = CompiledModel(model)
        self.program = compiled.program(compiled.objective(model))
        self.traded = compiled.columns(traded)
        keys = (variable.index() for variable in compiled.variables)
        last = (key[-1] if isinstance(key, tuple) else key for key in keys)
        self.period = np.array([t if t in range(periods) else 0 for t in last], dtype=np.intp)
        entries = compiled.matrix.tocoo()
        rows, columns = entries.coords
        is_lone = np.bincount(columns, minlength=len(self.period)) == 1
        is_lone[self.traded] = False
        lone = is_lone[columns]
        of_row = np.full(entries.shape[0], -1)
        np.maximum.at(of_row, rows[~lone], self.period[columns[~lone]])
        lone &= of_row[rows] >= 0
        self.period[columns[lone]] = of_row[rows[lone]]
        self.periods_of_rows = sparse.csr_array(
            (np.ones(len(rows)), (rows, self.period[columns])), (entries.shape[0], periods)
        )
        """Nonzero where a row has a column of a period."""

    def rows_within(self, periods: Mask) -> Mask:
        """Return which rows have columns, and none outside these periods."""
        within: Mask = (self.periods_of_rows @ periods > 0) & (self.periods_of_rows @ ~periods == 0)
        return within

    def part(self, periods: Mask, program: Program) -> tuple[Program, Indices]:
        """Return the part of a program like this one that lies in some periods, and its columns."""
        columns = np.flatnonzero(periods[self.period])
        rows = np.flatnonzero(self.rows_within(periods))
        own = Program(
            cost=program.cost[columns],
            square=program.square[columns],
            offset=0.0,
            matrix=program.matrix[rows][:, columns],
            row_low=program.row_low[rows],
            row_high=program.row_high[rows],
            low=program.low[columns],
            high=program.high[columns],
            integer=program.integer[columns],
        )
        return own, columns
