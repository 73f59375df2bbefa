"""The DSOs set their quantities in turn, each foreseeing how the TSO's market will clear."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from market.arrangements.dialogue import Dialogue, certify, descriptions, settle
from market.common_market import clear_common_market
from market.messages import Audit, Move, Turn, Verdict
from market.outcomes import Certificate, Deal, Outcome, Position, TsoSchedule, positions_of
from market.rounds import DsoRound, Rules, TsoRound
from market.tso_market import TsoMarket, nodal_prices

_STILL_MW = 1e-3


@dataclass(frozen=True)
class _Candidate:
    schedule: TsoSchedule
    deals: dict[str, Deal]
    certificate: Certificate
    verdicts: Mapping[str, Verdict]


def play(tso: TsoRound, rules: Rules) -> Dialogue[Outcome]:
    dsos = yield from descriptions(tso)
    common = clear_common_market(tso, dsos, rules)
    tso = tso.replace(commitment=common.tso.commitment)
    fine = rules.fine_tolerance(common.generation_cost)
    tolerance = fine if len(tso.periods) == 1 else rules.tolerance(common.generation_cost) / 2

    positions, costs = dict(common.positions), dict.fromkeys(dsos, np.inf)
    visited, candidates, cycled = [dict(positions)], list[_Candidate](), False
    for sweep in range(1, rules.sweep_limit + 1):
        change = 0.0
        for name in dsos:
            move: Move = (yield {name: Turn(tso=tso, positions=positions)})[name]
            change = max(change, abs(move.cost - costs[name]))
            positions, costs[name] = positions | {name: move.position}, move.cost
        still = len(dsos) < 2 or change < fine or _same(positions, visited[-1])
        cycled = not still and any(_same(positions, earlier) for earlier in visited)
        visited.append(positions)
        if not (still or cycled or sweep == rules.sweep_limit):
            continue

        found = yield from _audit(tso, dsos, positions, rules, tolerance)
        cycled |= any(_same(positions, positions_of(earlier.deals)) for earlier in candidates)
        candidates.append(found)
        gains = {name: v.settled_cost - v.best.cost for name, v in found.verdicts.items()}
        if cycled or max(gains.values(), default=0) <= tolerance:
            break
        # Turns look only nearby. The audit has found somebody a better move farther off.
        restless = max(gains, key=gains.__getitem__)
        positions = positions | {restless: found.verdicts[restless].best.position}

    best = min(candidates, key=lambda candidate: _largest_gain(candidate.verdicts))
    certificate = best.certificate
    if cycled and certificate.status == "unsettled":
        certificate = certificate.replace(status="cycle")
    return (yield from settle(best.schedule, best.deals, certificate))


def _audit(
    tso: TsoRound,
    dsos: Mapping[str, DsoRound],
    positions: dict[str, Position],
    rules: Rules,
    tolerance: float,
) -> Dialogue[_Candidate]:
    """The TSO clears its own market, and each leader searches for a better move at those prices."""
    market = TsoMarket(tso, positions, rules)
    market.clear()
    traded = {
        name: p.replace(exchange_mw=np.subtract(p.exchange_mw, dsos[name].contracted_mw).tolist())
        for name, p in positions.items()
    }
    schedule = market.favour(traded)
    deals = {
        name: Deal(position=position, prices=nodal_prices(schedule, tso.dso_buses[name]))
        for name, position in positions.items()
    }
    verdicts: Mapping[str, Verdict] = yield {
        name: Audit(tso=tso, positions=positions, prices=deal.prices, tolerance=tolerance)
        for name, deal in deals.items()
    }
    found = [verdicts[name] for name in deals]
    certificate = certify(
        rules,
        schedule.generation_cost + sum(verdict.generation_cost for verdict in found),
        gap=max((verdict.settled_cost - verdict.bound for verdict in found), default=0),
        regret=max((verdict.foreseen_tso_cost - schedule.cost for verdict in found), default=0),
        leader_regret=_largest_gain(verdicts) if len(found) > 1 else 0,
    )
    return _Candidate(schedule, deals, certificate, verdicts)


def _largest_gain(verdicts: Mapping[str, Verdict]) -> float:
    return max((v.settled_cost - v.best.cost for v in verdicts.values()), default=0)


def _same(first: Mapping[str, Position], second: Mapping[str, Position]) -> bool:
    return all(
        np.allclose(position.quantities_mw, second[name].quantities_mw, rtol=0, atol=_STILL_MW)
        for name, position in first.items()
    )
