"""Both games solved by SCIP, and a round of ours judged by that.

`by_steps` starts from the raw numbers, and shares nothing with the product. The others share the
operators' models and the KKT conditions, but no bound, search or solver.
"""

from dataclasses import dataclass

import numpy as np
import pyscipopt

from benchmarks.textbook import sos1
from market.bilevel.kkt import compile_followers, reduce_to_mpec
from market.clearing.settlement import payments
from market.dso_led.best_response import best_response_model
from market.dso_led.tso_follower import ModelFollower
from market.solver.compiler import CompiledModel
from market.tso_led.formulation import joint_model
from tests.support.merit_orders import DAY_RULES, random_day
from tests.support.rounds import leader_cost, play

_ROUNDING = 0.05
"""SCIP takes a slack of 1e-6 for none, which prices near the value of lost load make worth this."""


@dataclass(frozen=True)
class Check:
    """A leader's cost and bound by our round, beside SCIP's best cost and bound."""

    status: str
    cost: float
    bound: float
    tolerance: float
    their_cost: float
    their_bound: float

    @property
    def is_refuted(self):
        """Whether either bound is beaten, or an optimal round is too dear."""
        too_dear = self.status == "optimal" and self.cost > self.their_cost + self.tolerance
        beaten = max(self.bound - self.their_cost, self.their_bound - self.cost) > _ROUNDING
        return too_dear or beaten

    @property
    def is_confirmed(self):
        return not self.is_refuted and self.cost <= self.their_bound + self.tolerance + _ROUNDING


def leading_tso(seed, periods, dsos, features, seconds=20):
    tso, rounds = random_day(seed, periods, dsos, features)
    outcome, _ = play("tso_leader", tso, rounds, DAY_RULES)
    certificate = outcome.certificate
    cost = leader_cost(outcome, rounds)
    model = joint_model(tso, {dso.name: dso for dso in rounds}, DAY_RULES)
    return Check(
        certificate.status,
        cost,
        cost - certificate.gap * max(1, certificate.generation_cost),
        DAY_RULES.tolerance(certificate.generation_cost),
        *_on_scip(model, [block.follower for block in model.priced.values()], seconds),
    )


def leading_dso(seed, periods, dsos, features, seconds=20):
    """The first DSO's best response, to the positions at which the round left the others."""
    tso, rounds = random_day(seed, periods, dsos, features)
    outcome, _ = played = play("dso_leader", tso, rounds, DAY_RULES)
    dso = rounds[0]
    positions = {name: deal.position for name, deal in outcome.deals.items()}
    market = ModelFollower(tso, {d.name: d for d in rounds}, DAY_RULES).market_for(
        dso.name, positions
    )
    model = best_response_model(dso, market.tso, DAY_RULES)
    for name, position in market.others.items():
        offered = zip(model.offers[name].quantities_mw, position.quantities_mw, strict=True)
        for variable, mw in offered:
            variable.fix(mw)
    return _dso_check(played, dso, *_on_scip(model, [model.tso], seconds))


def leading_dso_by_steps(seed, periods=24):
    tso, (dso,) = random_day(seed, periods, 1, ("store",))
    return _dso_check(play("dso_leader", tso, [dso], DAY_RULES), dso, *by_steps(tso, dso))


def by_steps(tso, dso):
    """A DSO's least cost against a merit order, with a binary for each hour and step."""
    (chp,), (store,), (flexible,) = (
        dso.feeder.generators,
        dso.feeder.storage,
        dso.feeder.flexible_loads,
    )
    scip = pyscipopt.Model()
    scip.hideOutput()
    level = dso.storage_states[0].start_mwh
    cost = 0
    for t in dso.periods:
        made, sun = scip.addVar(ub=chp.max_mw), scip.addVar(ub=dso.renewables[0].available_mw[t])
        used = scip.addVar(lb=flexible.min_mw, ub=flexible.max_mw)
        put, taken = scip.addVar(ub=store.max_mw), scip.addVar(ub=store.max_mw)
        before, level = level, scip.addVar(ub=store.capacity_mwh)
        gain = put * store.charge_efficiency - taken / store.discharge_efficiency
        scip.addCons(level == before + gain)
        cost += chp.cost_per_mwh * made - flexible.benefit_per_mwh * used
        cost += store.holding_cost * (before + level) / 2
        start_mw = -tso.load_mw[0][t]
        choices, imports = [], []
        for price, width_mw in _merit_order(tso, t):
            choices.append(scip.addVar(vtype="B"))
            imports.append(scip.addVar(lb=None))
            scip.addCons(imports[-1] >= start_mw * choices[-1])
            start_mw += width_mw
            scip.addCons(imports[-1] <= start_mw * choices[-1])
            cost += price * imports[-1]
        scip.addCons(sum(choices) == 1)
        scip.addCons(sum(imports) + made + sun + taken == dso.load_mw[0][t] + used + put)
    scip.addCons(level == dso.storage_states[0].end_min_mwh)
    scip.setObjective(cost)
    scip.optimize()
    return scip.getPrimalbound(), scip.getDualbound()


def _merit_order(tso, t):
    offers = [(0, tso.renewables[0].available_mw[t])]
    for unit in tso.units:
        ends_mw = [0, *(step.above_mw for step in unit.cost_steps), unit.max_mw]
        prices = [unit.cost_per_mwh, *(step.cost_per_mwh for step in unit.cost_steps)]
        offers += zip(prices, np.diff(ends_mw).tolist(), strict=True)
    return [*sorted(offers), (DAY_RULES.value_of_lost_load, tso.load_mw[0][t])]


def _dso_check(played, dso, their_cost, their_bound):
    outcome, schedules = played
    certificate = outcome.certificate
    own = certificate.dsos[dso.name]
    cost = schedules[dso.name].cost + sum(payments(outcome.deals[dso.name], dso.contracted_mw, 1))
    tolerance = DAY_RULES.dso_tolerance(own.turnover, certificate.generation_cost)
    return Check(certificate.status, cost, cost - own.gap, tolerance, their_cost, their_bound)


def _on_scip(model, followers, seconds):
    compiled = CompiledModel(model)
    leader = compiled.program(compiled.objective(model))
    reduction = reduce_to_mpec(leader, compile_followers(compiled, followers), paid=True)
    x, gap = sos1(reduction, np.inf, 0.0, seconds)
    if x is None:
        return np.inf, -np.inf
    return reduction.program.value(x), reduction.program.value(x) - gap
