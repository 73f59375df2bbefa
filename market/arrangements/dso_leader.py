"""The DSOs set their quantities, each foreseeing how the TSO's market will clear (an EPEC).

Equilibria among them are sought from several starts, and one is chosen by a rule that knows neither
their names nor their order. The TSO then commits its units on the positions that result.
"""

from market.arrangements.certificates import certify, checked_gap
from market.arrangements.diagonalisation import BISECTIONS, Diagonalisation
from market.arrangements.dialogue import Dialogue, descriptions, request_bids, settle
from market.arrangements.traits import declare
from market.data.results import Certificate, DsoCertificate, Outcome, positions_of
from market.data.rules import Rules
from market.dso_led.equilibria import Candidate, cost_range, fairest
from market.dso_led.symmetry import alike, mean_position
from market.dso_led.tso_follower import CurveFollower, Follower, ModelFollower
from market.rounds import TsoRound

_MAX_ROTATIONS = 6
_MAX_ATTEMPTS = _MAX_ROTATIONS * (1 + BISECTIONS) + 7
_MAX_GAMES = 4
"""A round is played again whenever standby offers are withdrawn, up to so many times in all."""
_LARGE_SYSTEM = 200
"""DSOs times units, with which the work of each start grows."""


@declare("the DSOs set their quantities, foreseeing the TSO's prices", leader="dsos")
def play(tso: TsoRound, rules: Rules) -> Dialogue[Outcome]:
    """Settle at the fairest equilibrium that is found, or else at a compromise near to one."""
    follower: Follower
    if tso.trades_one_quantity:
        bids = yield from request_bids(tso)
        follower = CurveFollower(tso, bids, rules)
    else:
        dsos = yield from descriptions(tso)
        follower = ModelFollower(tso, dsos, rules)
    for games_left in reversed(range(_MAX_GAMES)):
        search = Diagonalisation(follower, rules)
        yield from _seek_equilibria(search, follower)
        if not search.equilibria:
            chosen = yield from search.compromise()
        if equilibria := search.equilibria:
            chosen = fairest(equilibria, follower.groups)
        void = follower.void_offers(chosen)
        if not (void and games_left):
            break
        follower.withdraw(void)
    schedule, commitment_gap = follower.serve(chosen)
    certificate = _certificate(chosen, equilibria, follower, rules, commitment_gap)
    if search.cycled and certificate.status == "unsettled":
        certificate = certificate.replace(status="cycle")
    elif void and certificate.status == "optimal":
        certificate = certificate.replace(status="limit")
    trades = {name: chosen.trades[name] for name in tso.dso_buses}
    return (yield from settle(schedule, trades, certificate))


def max_message_rounds(dsos: int, rules: Rules) -> int:
    """Return the most times that the TSO can wait for replies, in a round with so many DSOs.

    Each iteration of each attempt may be repeated at full step, and then checked.
    """
    return _MAX_GAMES * _MAX_ATTEMPTS * (rules.sweep_limit + 1) * (2 * dsos + 1) + 6


def _seek_equilibria(search: Diagonalisation, follower: Follower) -> Dialogue[None]:
    """Start from the common market, from no trade in either order, and from shared first moves.

    If those end at different equilibria, each DSO gets to move first, and the mean of the results
    is tried too. Each is then favoured in turn, to find the range. If they end at none, half steps
    are tried. In a large system, two starts that agree are enough. Where a leader can only search
    locally, the first start is: from any other, it could stick far from its best move unnoticed.
    """
    order = list(follower.competitive)
    first_end = yield from search.attempt(positions_of(follower.competitive), order)
    if len(order) < 2:
        return
    is_settled = first_end.unrest <= 1
    is_large = len(order) * len(follower.tso.units) > _LARGE_SYSTEM
    is_local = any(verdict.is_local for verdict in first_end.verdicts.values())
    rotations = [] if is_local else [(yield from search.attempt(follower.contracted, order))]
    if is_local or (is_large and is_settled and first_end.has_costs(rotations[0].costs)):
        yield from search.check(alike(positions_of(first_end.trades), follower.groups))
        return
    backwards = yield from search.attempt(follower.contracted, order[::-1])
    yield from search.attempt((yield from search.shared_moves(follower.contracted)), order)
    if not search.equilibria:
        yield from search.attempt(positions_of(search.nearest.trades), order, step=0.5)
    if len(search.equilibria) > 1 and len(order) == 2:
        rotations.append(backwards)
    elif len(search.equilibria) > 1:
        count = min(len(order), _MAX_ROTATIONS)
        for first in (k * len(order) // count for k in range(1, count)):
            rotated = order[first:] + order[:first]
            rotations.append((yield from search.attempt(follower.contracted, rotated)))
    ends = [end for end in rotations if end.unrest <= 1] or [search.nearest]
    if len(search.equilibria) == 1:
        ends = search.equilibria
    centre = {name: mean_position([end.trades[name].position for end in ends]) for name in order}
    centre = alike(centre, follower.groups)
    if (yield from search.check(centre)).unrest > 1 and search.equilibria:
        yield from search.attempt(centre, order, in_step=True)
    if len(search.equilibria) > 1:
        middle = fairest(search.equilibria, follower.groups)
        for name, *_ in follower.groups[:_MAX_ROTATIONS]:
            yield from search.favour(name, middle, order)


def _certificate(
    chosen: Candidate,
    equilibria: list[Candidate],
    follower: Follower,
    rules: Rules,
    commitment_gap: float,
) -> Certificate:
    """Certify the chosen point, with the range of each operator's cost over the equilibria."""
    dsos = {}
    for group in follower.groups:
        # Identical DSOs could swap places.
        costs = [other.costs[name] for other in equilibria for name in group]
        for name in group:
            verdict = chosen.verdicts[name]
            gap = verdict.settled_cost - verdict.bound
            dsos[name] = DsoCertificate(
                turnover=chosen.turnovers[name],
                gap=checked_gap(gap, follower.tso, rules, chosen.generation_cost),
                regret=chosen.gains[name],
                cost_range=cost_range(verdict.settled_cost, costs, chosen.tolerances[name]),
            )
    gap = max((dso.gap for dso in dsos.values()), default=0.0)
    certificate = certify(
        rules,
        chosen.generation_cost,
        dsos,
        gap=gap,
        game_gap=gap,
        commitment_gap=checked_gap(commitment_gap, follower.tso, rules, chosen.generation_cost),
        regret=chosen.tso_regret,
        dsos_lead=True,
    )
    negligible = min(chosen.tolerances.values(), default=0.0)
    return certificate.replace(
        equilibria=len(equilibria),
        tso_cost_range=cost_range(chosen.tso_cost, [e.tso_cost for e in equilibria], negligible),
        social_cost_range=cost_range(
            chosen.social_cost, [e.social_cost for e in equilibria], negligible
        ),
    )
