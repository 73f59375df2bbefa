"""Wind hosting capacity for one day, as a MILP on the operators' own models."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from market.data.limit_names import angle_name, rating_name
from market.data.rules import Rules
from market.models.dso import dso_block, forbid_relief
from market.models.tso import tso_block
from market.models.tso_network import flow_range_mw
from market.resources.renewables import Renewable
from market.rounds import DsoRound, TsoRound
from market.solver.matrix_form import InfeasibleError
from market.solver.problem import Problem
from market.solver.pyomo_helpers import add_blocks

Limit = tuple[str, int, Any]
"""A limit's name, its period and its Pyomo constraint."""

_NEGLIGIBLE_DUAL = 1e-7


@dataclass(frozen=True)
class Hosted:
    """The wind that one day can host.

    Attributes:
        multiple: The factor by which every wind farm can be scaled.
        bound: A proven upper bound on that factor; infinite if the search's own limit was reached.
        limit: What prevents more wind.
        period: The period in which that limit binds, or `None` if it has none.
    """

    multiple: float
    bound: float
    limit: str
    period: int | None


def max_hosted_wind(
    tso: TsoRound, dsos: Mapping[str, DsoRound], rules: Rules, max_multiple: float, tolerance: float
) -> Hosted:
    """Find the largest multiple of the wind, up to `max_multiple`, that a day can host.

    Some schedule must take all the forecast wind, shed no load and hold the whole reserve. Forecast
    and reserve requirement both grow in proportion. `tolerance` is the gap allowed in the multiple.
    """

    def scaled(plants: list[Renewable]) -> list[Renewable]:
        return [
            r.replace(available_mw=[max_multiple * mw for mw in r.available_mw])
            if r.kind == "wind"
            else r
            for r in plants
        ]

    tso = tso.replace(
        renewables=scaled(tso.renewables),
        reserve_up_mw=[max_multiple * mw for mw in tso.reserve_up_mw],
        reserve_down_mw=[max_multiple * mw for mw in tso.reserve_down_mw],
    )
    dsos = {name: dso.replace(renewables=scaled(dso.renewables)) for name, dso in dsos.items()}
    model = pyo.ConcreteModel()
    blocks = {name: dso_block(dso, rules) for name, dso in dsos.items()}
    add_blocks(model, blocks)
    model.tso = b = tso_block(tso, blocks, rules)
    model.share = pyo.Var(bounds=(0, 1))
    model.hosted = pyo.ConstraintList()
    operators = [(b, tso.renewables)]
    operators += [(blocks[name], dso.renewables) for name, dso in dsos.items()]
    for block, plants in operators:
        for (w, t), mw in block.renewable.items():
            if plants[w].kind == "wind":
                model.hosted.add(mw == model.share * plants[w].available_mw[t])
    # The part of the largest requirement that is not needed may go short.
    for key, needed_mw in b.needed.items():
        model.hosted.add(b.shortfall[key] == (1 - model.share) * needed_mw)
    for unwanted in (b.shed, b.deficit, b.surplus, *(block.shed for block in blocks.values())):
        unwanted.setub(0)
    for block in blocks.values():
        forbid_relief(block)
    model.objective = pyo.Objective(expr=-max_multiple * model.share)

    limits = [(f"{direction} reserve", t, row) for (direction, t), row in b.requirement.items()]
    limits += network_limits(b, tso, blocks)
    balances = [("too little load to take it", t, row) for (_, t), row in b.balance.items()]
    try:
        bound = _upper_bound(model, [*limits, *balances], tolerance, rules.node_limit)
        model.share.ub = bound / max_multiple
        problem = Problem(model)
        solution = problem.solve(tolerance, rules.node_limit)
    except InfeasibleError:
        return Hosted(0, 0, "no amount of wind meets the conditions", None)
    if model.share.value > 1 - 1e-9:
        return Hosted(max_multiple, float("inf"), "the end of the search", None)
    # Without the bound, and with this commitment, the duals show what stops the wind.
    model.share.ub = 1
    for commit in b.commit.values():
        commit.fix(round(commit.value))
    problem = Problem(model)
    problem.solve()
    binding = most_binding_limit(problem, limits) or most_binding_limit(problem, balances)
    name, period = binding or ("the grid", None)
    multiple = max_multiple * model.share.value
    return Hosted(multiple, max(multiple, -solution.bound), name, period)


def _upper_bound(model: pyo.Block, limits: list[Limit], tolerance: float, node_limit: int) -> float:
    """Bound the multiple by a relaxation, with binary commitment only in periods that bind.

    A search over all periods would spend its nodes on the others, in which any commitment will do.
    """
    commits = model.tso.commit
    binary_periods = set[int]()
    while True:
        for (_, t), commit in commits.items():
            commit.domain = pyo.Binary if t in binary_periods else pyo.UnitInterval
        problem = Problem(model)
        bound = -problem.solve(tolerance / 2, node_limit).bound
        binding = {t for _, t, row in limits if abs(problem.dual(row)) > _NEGLIGIBLE_DUAL}
        if binding <= binary_periods:
            break
        binary_periods |= binding
    for commit in commits.values():
        commit.domain = pyo.Binary
    return bound


def network_limits(b: pyo.Block, tso: TsoRound, blocks: Mapping[str, pyo.Block]) -> Iterator[Limit]:
    """Yield the TSO's branch limits and security cuts, then the limits of each DSO's block."""
    for (k, t), row in b.flow_limit.items():
        branch = tso.network.branches[k]
        is_rating = set(map(abs, flow_range_mw(branch))) == {branch.rating_mva}
        yield rating_name(branch) if is_rating else angle_name(branch), t, row
    for i, cut in enumerate(tso.corrections):
        yield cut.name, cut.period, b.security_cut[i]
    for name, block in blocks.items():
        for (k, t), row in block.limit.items():
            yield f"{name}: {block.limits[t].names[k]}", t, row


def most_binding_limit(problem: Problem, limits: list[Limit]) -> tuple[str, int] | None:
    """Return the name and period of the limit with the largest dual, or `None` if none binds."""
    gain, name, period = max(
        ((abs(problem.dual(row)), n, t) for n, t, row in limits), default=(0, "", 0)
    )
    return (name, period) if gain > _NEGLIGIBLE_DUAL else None
