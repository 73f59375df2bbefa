"""Which load a market sheds, where several schedules cost the same.

All unserved load costs the value of lost load, so ties are common in a shortage. They are broken
among the optima alone, which leaves every cost and price as it is. In order of weight:

1. No store charges needlessly, as a lossless one might in one hour of shedding for another.
2. The TSO sheds its own load first, then the DSOs theirs. An import goes unserved last.
3. Load is served sooner rather than later, since a shortage may end early.
"""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from market.data.base import NEGLIGIBLE_MW
from market.solver.problem import Problem

# Shed load weighs between 1 and 2, by its period.
_DSO_WEIGHT = 1.0
_DEFICIT_WEIGHT = 2.0
_CHARGING_WEIGHT = 4.0


def order_shedding(
    problem: Problem,
    tso: pyo.Block | None = None,
    dsos: Sequence[pyo.Block] = (),
    bid_load: Sequence[Any] = (),
) -> None:
    """Move a solved problem to the optimum that sheds in this order, in these operators' blocks.

    `bid_load` are the variables for those parts of the DSOs' bids that they shed if not served.
    """
    unserved = [(mw, t, _DSO_WEIGHT) for b in dsos for t, mw in b.shed.items()]
    blocks = list(dsos)
    if tso is not None:
        unserved += [(mw, t, 0.0) for (_, t), mw in tso.shed.items()]
        unserved += [(mw, t, _DEFICIT_WEIGHT) for (_, t), mw in tso.deficit.items()]
        blocks.append(tso)
    is_served = all(mw.value > mw.ub - NEGLIGIBLE_MW for mw in bid_load)
    if is_served and all(mw.value < NEGLIGIBLE_MW for mw, _, _ in unserved):
        return
    periods = 1 + max((t for _, t, _ in unserved), default=0)
    weights = [(mw, 2 - t / periods + extra) for mw, t, extra in unserved]
    weights += [(mw, _CHARGING_WEIGHT) for b in blocks for mw in b.charge.values()]
    weights += [(mw, -2 - _DSO_WEIGHT) for mw in bid_load]
    problem.select_optimum(weights)
