"""The TSO's prices as exact functions of one DSO's trade, period by period.

Each period's market is solved for every trade within the DSO's reach, without the rows that link
it to others. Those optima are the whole market's if no combination of them breaks such a row.
Where one might, its periods are joined and mapped as one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from market.dso_led.by_period import PeriodicProgram
from market.solver.matrix_form import Indices, Mask, Program, Vector
from market.solver.multiparametric import Region, critical_regions

_MAX_QUANTITIES = 6
_MAX_REGIONS = 200
_ROUNDING_MW = 1e-7


@dataclass(frozen=True)
class PriceMap:
    """What a DSO pays per MW of each quantity that it trades in some periods."""

    periods: Mask
    quantities: Indices
    """The parameters of the regions, as places in `Position.quantities_mw`."""
    regions: list[Region]
    columns: Indices
    """The columns of the TSO's market that the regions' optima give."""


def price_maps(
    market: PeriodicProgram, program: Program, low_mw: Vector, high_mw: Vector
) -> list[PriceMap] | None:
    """Map the prices for all trades between these ends, or return `None` if too much is linked.

    `program` is the market's, with the other DSOs' positions fixed.
    """
    low = program.low.copy()
    high = program.high.copy()
    low[market.traded] = low_mw
    high[market.traded] = high_mw
    program = program.replace(low=low, high=high)
    is_priced = np.isin(market.traded, program.matrix.indices) & (low_mw < high_mw)
    kept = program.row_low == program.row_high
    known: dict[bytes, PriceMap] = {}
    while True:
        linked = market.periods_of_rows[np.flatnonzero(kept)]
        count, groups = connected_components(linked.T @ linked)
        if np.bincount(groups[market.period[market.traded]], is_priced).max() > _MAX_QUANTITIES:
            return None
        maps = []
        for periods in groups == np.arange(count)[:, None]:
            found = known.get(periods.tobytes()) or _map(market, program, periods, is_priced)
            if found is None:
                return None
            known[periods.tobytes()] = found
            maps.append(found)
        at_risk = _rows_at_risk(market, program, maps)
        if not at_risk.any():
            return maps
        kept |= at_risk


def _map(
    market: PeriodicProgram, program: Program, periods: Mask, is_priced: Mask
) -> PriceMap | None:
    part, columns = market.part(periods, program)
    quantities = np.flatnonzero(is_priced & periods[market.period[market.traded]])
    parameters = np.searchsorted(columns, market.traded[quantities])
    ends = part.low[parameters], part.high[parameters]
    regions = critical_regions(part, parameters, *ends, _MAX_REGIONS)
    return PriceMap(periods, quantities, regions, columns) if regions else None


def _rows_at_risk(market: PeriodicProgram, program: Program, maps: list[PriceMap]) -> Mask:
    """Return the rows between the maps that some combination of their optima breaks."""
    inner = np.any([market.rows_within(one.periods) for one in maps], axis=0)
    rows = np.flatnonzero(~inner)
    matrix = program.matrix[rows]
    least = np.zeros(len(rows))
    most = np.zeros(len(rows))
    for one in maps:
        corners = np.hstack(
            [r.optimum[:, :1] + r.optimum[:, 1:] @ r.polytope.vertices.T for r in one.regions]
        )
        levels = matrix[:, one.columns] @ corners
        least += levels.min(axis=1)
        most += levels.max(axis=1)
    at_risk = np.zeros(len(inner), dtype=bool)
    at_risk[rows] = (least < program.row_low[rows] - _ROUNDING_MW) | (
        most > program.row_high[rows] + _ROUNDING_MW
    )
    return at_risk
