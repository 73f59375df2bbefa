"""The warnings on rounds that are not optimal, and on rounds with several equilibria."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from scenarios.system import TSO
from tso_dso_cosim.results.currency import in_currency
from tso_dso_cosim.results.proof import Proof, unassigned_gap

_MAX_RANGES = 4
_WHOLE = "the generation cost"
_CAUSES = {
    "regret": "follower",
    "unsettled": "leader",
    "cycle": "leader",
    "limit": "gap",
}
"""The kind of figure that gives a round each status."""


def status_warnings(rounds: pd.DataFrame, certificates: pd.DataFrame, currency: str) -> list[str]:
    """Write a sentence for each status other than `optimal`, with the worst figure behind it."""
    warnings = []
    for status, chosen in rounds[rounds.status != "optimal"].groupby("status"):
        figures = pd.concat(_figures(chosen, certificates), ignore_index=True).dropna()
        figures["share"] = (figures.money / figures.scale.clip(lower=1)).round(12)
        causes = figures[(figures.cause == _CAUSES.get(status)) & (figures.money > 0)]
        worst = figures.loc[(causes if len(causes) else figures).share.idxmax()]
        if worst.share <= 1 <= worst.scale:
            size = f"or {_digits(100 * worst.share)} % of {worst.base}"
        else:
            size = f"where {worst.base} is {_money(worst.scale, currency)}"
        warnings.append(
            f"{len(chosen)} of {len(rounds)} rounds ended with status '{status}'; at worst, "
            f"{worst.figure} is {_money(worst.money, currency)}, {size}, in the {worst.market} "
            f"round for {worst.time:%Y-%m-%d %H:%M} UTC"
        )
    return warnings


def _figures(rounds: pd.DataFrame, certificates: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield each kind of gap and regret of these rounds in money, with what it is judged by.

    The DSOs' come first, so that of two equal shares the one with a name is reported.
    """
    keys = ["time", "market"]
    rows = certificates.merge(rounds[[*keys, "equilibria"]], on=keys)
    whole = rows[rows.operator == TSO].set_index(keys).turnover.rename("whole")
    dsos = rows[rows.operator != TSO].join(whole, on=keys)
    # No DSO's tolerance is wider than the whole system's.
    is_smaller = dsos.turnover <= dsos.whole
    own = dsos[keys].assign(
        scale=dsos.turnover.where(is_smaller, dsos.whole),
        base=np.where(is_smaller, "its turnover", _WHOLE),
    )
    role = np.where(dsos.equilibria.notna(), "leader", "follower")
    yield own.assign(figure=[f"{n}'s regret" for n in dsos.operator], money=dsos.regret, cause=role)
    yield own.assign(figure=[f"{n}'s gap" for n in dsos.operator], money=dsos.gap, cause="gap")
    system = rounds[keys].assign(scale=rounds.generation_cost, base=_WHOLE)
    follower = np.where(rounds.equilibria.notna(), "the TSO's regret", "a follower's regret")
    for shares, figure, cause in (
        (rounds.commitment_gap, "what the TSO could gain by committing other units", "gap"),
        (rounds.game_gap, "the game's gap", "gap"),
        (unassigned_gap(rounds), "the gap", "gap"),
        (rounds.regret, follower, "follower"),
        (rounds.leader_regret, "a leader's regret", "leader"),
    ):
        money = shares * rounds.generation_cost.clip(lower=1)
        yield system.assign(figure=figure, money=money, cause=cause)


def equilibrium_warnings(rounds: pd.DataFrame, proof: Proof | None, currency: str) -> list[str]:
    """Say how far the operators' costs range, if any round had several equilibria."""
    count = (rounds.equilibria > 1).sum()
    if not count or proof is None:
        return []
    ranges = []
    for name, own in proof.operators.items():
        whose = f"{'the TSO' if name == TSO else name}'s"
        cost = own.day_ahead_cost
        ahead = own.day_ahead_range
        if (width := ahead.below + ahead.above) > own.rounding:
            ends = f"{_digits(cost - ahead.below)} to {_money(cost + ahead.above, currency)}"
            planned = _money(cost, currency)
            ranges.append((width, f"{whose} day-ahead cost of {planned} ranges from {ends}"))
        if (width := own.balancing_range.below + own.balancing_range.above) > own.rounding:
            ranges.append((width, f"{whose} cost in balancing varies by {_money(width, currency)}"))
    clauses = [clause for _, clause in sorted(ranges, key=lambda pair: -round(pair[0], 6))]
    if len(clauses) > _MAX_RANGES + 1:
        clauses[_MAX_RANGES:] = [f"{len(clauses) - _MAX_RANGES} more range less widely"]
    said = ", ".join(clauses) or "no operator's cost differs much"
    return [f"{count} of {len(rounds)} rounds have several equilibria; over those found, {said}"]


def _money(value: float, currency: str) -> str:
    return in_currency(_digits(value), currency)


def _digits(value: float) -> str:
    """Write a number in full from 100 on, and below that with three significant digits."""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(round(value, 9) + 0.0, 3, fractional=False, trim="-")
