"""Names the limits that leave a DSO's market without a solution, by elastic programming."""

import pyomo.environ as pyo

from market.data.base import NEGLIGIBLE_MW
from market.data.rules import Rules
from market.models.dso import dso_block, make_limits_elastic
from market.resources.base import ResourceModel
from market.rounds import DsoRound
from market.solver.problem import Problem

_MAX_NAMED = 5


def explain_infeasibility(dso: DsoRound, rules: Rules) -> str | None:
    """Say which of the feeder's limits have to give way, and to what. `None` if none has to."""
    model = pyo.ConcreteModel()
    model.dso = b = dso_block(dso, rules)
    make_limits_elastic(b)
    model.objective = pyo.Objective(expr=sum(b.excess.values()))
    Problem(model).solve()
    broken = [key for key, mw in b.excess.items() if mw.value > NEGLIGIBLE_MW / 100]
    if not broken:
        return None

    row, t = max(broken, key=lambda key: b.excess[key].value)
    per_mw = b.limits[t].per_mw[row]
    causes = [cause for kind in b.portfolio.models for cause in kind.obligations(per_mw, t)]
    if not dso.firm_minimums and any(period == t for _, period in (*b.deficit, *b.surplus)):
        # A deficit or a surplus cancels any `min_mw`, so that is not the cause.
        eased = {
            c for kind in b.portfolio.models for c in ResourceModel.obligations(kind, per_mw, t)
        }
        causes = [cause for cause in causes if cause not in eased]
    names = list(dict.fromkeys(b.limits[period].names[k] for k, period in broken))
    limits = ", ".join(names[:_MAX_NAMED])
    if len(names) > _MAX_NAMED:
        limits += f" and {len(names) - _MAX_NAMED} more"
    return (
        f"In {dso.name}, the limit on {limits} conflicts with "
        f"{', '.join(causes) or 'the boundary voltage and the loads'}, "
        f"by {b.excess[row, t].value:.3g} MW in period {t + 1}."
    )
