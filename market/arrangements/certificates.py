"""Judges a round: on the scale of the whole system, and on each DSO's own."""

from collections.abc import Mapping

from market.clearing.settlement import trade_value
from market.data.results import Certificate, DsoCertificate, Status, Trade, TsoSchedule
from market.data.rules import Rules
from market.messages import Answer
from market.rounds import TsoRound
from market.solver.matrix_form import SolverError

_ROUNDING_SHARE = 1e-6
_ROUNDING_MW = 1e-5


def checked_gap(gap: float, tso: TsoRound, rules: Rules, generation_cost: float) -> float:
    """Return a cost less its lower bound, in money, with rounding below zero taken as zero.

    Raises `SolverError` if the cost lies further below, since the bound is then no bound.
    """
    hours = tso.period_h * len(tso.periods)
    rounding = _ROUNDING_SHARE * max(1.0, generation_cost)
    rounding += _ROUNDING_MW * hours * rules.value_of_lost_load
    if not gap >= -rounding:
        raise SolverError(f"a cost lies {-gap:.6g} below its proven bound, so the proof is wrong")
    return max(0.0, gap)


def certify(
    rules: Rules,
    generation_cost: float,
    dsos: Mapping[str, DsoCertificate],
    *,
    gap: float,
    game_gap: float,
    commitment_gap: float,
    regret: float,
    dsos_lead: bool = False,
) -> Certificate:
    """Turn gaps and regrets in money into shares, with a status that names the gravest excess.

    No gap may be negative: see `checked_gap`. `regret` is the largest of any follower.
    """
    scale = max(1.0, generation_cost)
    tolerance = rules.tolerance(generation_cost)
    allowed = {n: rules.dso_tolerance(dso.turnover, generation_cost) for n, dso in dsos.items()}
    would_move = any(dso.regret > allowed[name] for name, dso in dsos.items())
    is_unproven = any(dso.gap > allowed[name] for name, dso in dsos.items())
    # What a sole leader could still gain is its optimality gap, and no lack of equilibrium.
    are_rivals = dsos_lead and len(dsos) > 1
    status: Status = "optimal"
    if regret > tolerance or (would_move and not dsos_lead):
        status = "regret"
    elif would_move and are_rivals:
        status = "unsettled"
    elif is_unproven or max(gap, commitment_gap) > tolerance:
        status = "limit"
    shares = (max(dso.gap, dso.regret) / max(1.0, dso.turnover) for dso in dsos.values())
    return Certificate(
        status=status,
        gap=gap / scale,
        regret=regret / scale,
        leader_regret=max(dso.regret for dso in dsos.values()) / scale if are_rivals else 0.0,
        generation_cost=generation_cost,
        game_gap=game_gap / scale,
        commitment_gap=commitment_gap / scale,
        dso_gap=max(shares, default=0.0),
        dsos=dict(dsos),
    )


def certify_answers(
    tso: TsoRound,
    rules: Rules,
    schedule: TsoSchedule,
    trades: Mapping[str, Trade],
    answers: Mapping[str, Answer],
    *,
    gap: float,
    game_gap: float = 0.0,
    dso_gaps: Mapping[str, float] | None = None,
) -> Certificate:
    """Certify a round in which the DSOs answered offers.

    `gap` is the TSO's, in money. `game_gap` is what remains of it with the commitment held, and
    `dso_gaps` is each DSO's part in that. The rest is the commitment's.
    """
    generation_cost = schedule.generation_cost + sum(a.generation_cost for a in answers.values())

    def checked(money: float) -> float:
        return checked_gap(money, tso, rules, generation_cost)

    gap = checked(gap)
    game_gap = min(checked(game_gap), gap)
    dsos = {
        name: DsoCertificate(
            turnover=answer.own_turnover + trade_value(trades[name], tso.period_h),
            gap=min(checked((dso_gaps or {}).get(name, 0.0)), game_gap),
            regret=answer.regret,
        )
        for name, answer in answers.items()
    }
    return certify(
        rules,
        generation_cost,
        dsos,
        gap=gap,
        game_gap=game_gap,
        commitment_gap=gap - game_gap,
        regret=max((answer.regret for answer in answers.values()), default=0.0),
    )
