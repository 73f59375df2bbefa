"""Sums up a run's certificates: how much of each cost is unproven, and how far it could reach."""

import hashlib
import json

import pandas as pd
from pydantic import BaseModel, ConfigDict

from market.data.results import CostRange
from scenarios.system import TSO

_ROUNDING_SHARE = 1e-6


class OperatorProof(BaseModel):
    """What the certificates say of one operator over a whole run, in money.

    Attributes:
        turnover: Its turnover in the day-ahead rounds. The TSO's is the generation cost.
        unproven_cost: Each round's gap or regret, whichever is larger, without the day-ahead
            commitment's gap. A DSO's are its own, and the TSO's are the whole system's.
        day_ahead_cost: Its total cost in the day-ahead rounds.
        day_ahead_range: How far that reaches over their equilibria.
        balancing_range: The same for its cost in the balancing rounds.
    """

    model_config = ConfigDict(frozen=True)
    turnover: float
    unproven_cost: float
    day_ahead_cost: float
    day_ahead_range: CostRange
    balancing_range: CostRange

    @property
    def rounding(self) -> float:
        """The money below which a change in its cost means nothing."""
        return _ROUNDING_SHARE * max(1.0, self.turnover)


class DayCommitment(BaseModel):
    """One day's day-ahead commitment.

    Attributes:
        digest: A hash that is the same for the same commitment.
        gap: The most that the TSO could gain by another, in money.
    """

    model_config = ConfigDict(frozen=True)
    digest: str
    gap: float


class Proof(BaseModel):
    """What a comparison needs to know of a run's certificates.

    Attributes:
        operators: Each operator's figures, under `"tso"` or the DSO's name.
        commitments: Each day's commitment.
        day_ahead_range: How far the day-ahead rounds' social cost reaches over their equilibria.
        balancing_range: The same for the balancing rounds.
    """

    model_config = ConfigDict(frozen=True)
    operators: dict[str, OperatorProof]
    commitments: list[DayCommitment]
    day_ahead_range: CostRange
    balancing_range: CostRange


def commitment_digest(dispatch: pd.DataFrame) -> str:
    """Return a hash of which units are on day-ahead, from one day of the table `dispatch`."""
    units = dispatch[(dispatch.market == "day_ahead") & dispatch.on.notna()]
    states = sorted(zip(units.resource, units.time.astype(str), map(bool, units.on), strict=True))
    return hashlib.sha256(json.dumps(states).encode()).hexdigest()[:16]


def unassigned_gap(rounds: pd.DataFrame) -> pd.Series:
    """Return the share in `gap` that is neither the game's nor the commitment's.

    A plug-in may state such a gap, and a run of 0.1.0 has no other.
    """
    return (rounds.gap - rounds.game_gap.fillna(0) - rounds.commitment_gap.fillna(0)).clip(lower=0)


def unproven_money(rounds: pd.DataFrame) -> pd.Series:
    """Return each round's largest gap or regret in money, with the commitment's gap."""
    shares = rounds[["gap", "regret", "leader_regret"]].assign(
        both=rounds.game_gap + rounds.commitment_gap
    )
    return shares.max(axis=1) * rounds.generation_cost.clip(lower=1)


def proof_of(
    rounds: pd.DataFrame, certificates: pd.DataFrame, settlement: pd.DataFrame, digests: list[str]
) -> Proof | None:
    """Sum up these rounds, of which one day-ahead round goes with each `commitment_digest`.

    Return `None` if any was stored without the operators' certificates.
    """
    if rounds.game_gap.isna().any():
        return None
    scale = rounds.generation_cost.clip(lower=1)
    is_ahead = rounds.market == "day_ahead"
    whole = unproven_money(rounds)
    regrets = rounds[["regret", "leader_regret"]].max(axis=1) * scale
    held = (whole - rounds.commitment_gap * scale * is_ahead).clip(lower=regrets)
    # A gap that is nobody's counts for everybody.
    nobodys = unassigned_gap(rounds) * scale
    by_round = rounds[["time", "market"]].assign(held=held, nobodys=nobodys)
    rows = certificates.merge(by_round, on=["time", "market"])
    own = rows[["gap", "regret"]].max(axis=1) + rows.nobodys
    sums = (
        rows.assign(
            turnover=rows.turnover.where(rows.market == "day_ahead"),
            unproven=own.where(rows.operator != TSO).fillna(rows.held),
        )
        .groupby("operator", sort=False)[["turnover", "unproven"]]
        .sum()
    )

    planned = settlement[settlement.market == "day_ahead"].groupby("operator").total_cost.sum()

    def own_range(name: str, market: str) -> CostRange:
        chosen = rows[(rows.operator == name) & (rows.market == market)]
        return CostRange(below=chosen.cost_below.sum(), above=chosen.cost_above.sum())

    def social_range(chosen: pd.DataFrame) -> CostRange:
        return CostRange(below=chosen.social_cost_below.sum(), above=chosen.social_cost_above.sum())

    return Proof(
        operators={
            name: OperatorProof(
                turnover=row.turnover,
                unproven_cost=row.unproven,
                day_ahead_cost=planned[name],
                day_ahead_range=own_range(name, "day_ahead"),
                balancing_range=own_range(name, "balancing"),
            )
            for name, row in sums.iterrows()
        },
        commitments=[
            DayCommitment(digest=digest, gap=gap)
            for digest, gap in zip(digests, (whole - held)[is_ahead], strict=True)
        ],
        day_ahead_range=social_range(rounds[is_ahead]),
        balancing_range=social_range(rounds[~is_ahead]),
    )
