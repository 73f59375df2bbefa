"""Restates a row that a binary switches off, with the least big-M that the proven bounds allow.

With `x <= 1e9 * b`, the relaxation buys any `x` for next to no `b`, and so bounds nothing. Where
`x` cannot exceed 10, the row `x <= 10 * b` admits the same integer points.
"""

import numpy as np
from scipy import sparse

from market.solver.matrix_form import Mask, Program, Vector

_LARGE = 1e4
"""A smaller coefficient is left alone."""
_GAIN = 10
"""A new row must have a coefficient that is smaller by this factor."""
_MARGIN = 1e-6


def with_tight_rows(target: Program, source: Program, low: Vector, high: Vector) -> Program:
    """Return `target` with a tight row for each big-M row of `source`, within these bounds.

    The columns of `source` are the first of `target`. Where `target` has the loose row itself, that
    is left out, since HiGHS may misjudge the sign of its tiny dual and stop short of the optimum.
    """
    size = len(source.cost)
    binary = source.integer & (low[:size] > -1) & (high[:size] < 2)
    entries = source.matrix.tocoo()
    large = binary[entries.col] & (np.abs(entries.data) >= _LARGE)
    rows = []
    limits = []
    kept = np.ones(len(target.row_low), dtype=bool)
    for i in np.unique(entries.row[large]).tolist():
        for sign, limit in ((1, source.row_high[i]), (-1, -source.row_low[i])):
            row = sign * source.matrix[[i]]
            row.resize((1, len(target.cost)))
            ends = np.where(row.data > 0, high[row.indices], low[row.indices])
            switches = binary[row.indices]
            ends[switches] = row.data[switches] > 0
            if np.isfinite(limit) and np.isfinite(ends).all():
                tight = _tightened(row.data, ends, np.flatnonzero(switches), limit)
                if tight is not None:
                    rows.append(sparse.csr_array((tight[0], row.indices, row.indptr), row.shape))
                    limits.append(tight[1])
                    kept &= ~_copies(target, row, sign, limit)
    if not rows:
        return target
    return target.replace(
        matrix=sparse.vstack([target.matrix[np.flatnonzero(kept)], *rows], format="csr"),
        row_low=np.concatenate([target.row_low[kept], np.full(len(rows), -np.inf)]),
        row_high=np.concatenate([target.row_high[kept], limits]),
    )


def _copies(program: Program, row: sparse.csr_array, sign: int, limit: float) -> Mask:
    """Mark the rows that, times `sign`, say `row @ x <= limit` and nothing else."""
    ends = np.sort([sign * program.row_low, sign * program.row_high], axis=0)
    entries = sign * program.matrix[:, row.indices].toarray()
    same = (entries == row.data).all(axis=1) & (np.diff(program.matrix.indptr) == row.nnz)
    copies: Mask = same & (ends[0] == -np.inf) & (ends[1] == limit)
    return copies


def _tightened(
    weights: Vector, ends: Vector, switches: np.ndarray, limit: float
) -> tuple[Vector, float] | None:
    """Tighten `weights @ x <= limit`, whose left side is greatest at `ends`, if that gains much.

    No binary needs a weight beyond the most by which the row can be exceeded.
    """
    terms = weights * ends
    excess = terms.sum() - limit + _MARGIN + 1e-15 * np.abs(terms).sum()
    loose = switches[np.abs(weights[switches]) > _GAIN * excess]
    if excess <= 2 * _MARGIN or not len(loose):
        return None
    tight = weights.copy()
    tight[loose] = np.sign(weights[loose]) * excess
    return tight, float(limit - ((weights - tight) * ends).sum())
