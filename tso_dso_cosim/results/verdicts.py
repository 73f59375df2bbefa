"""Judges a difference in cost by the solver's gap, the sampling error and the equilibria found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from market.data.results import CostRange
from scenarios.system import TSO
from tso_dso_cosim.results.proof import DayCommitment, Proof

RANKED = ("higher", "lower")
DEPENDS = "depends on the equilibrium"

_CONFIDENCE = 0.95
_ROUNDING = 1e-6
_FRAGILE = 10
"""A difference from a game is fragile below this multiple of the solver's gap.

The gap bounds only the leader's cost, and other costs can move several times as far.
"""
_SYSTEM_ROUNDING = 1e-2
"""The rounding in the system's costs, as a share of that in an operator's of the same turnover."""
_NO_RANGE = CostRange()


@dataclass(frozen=True)
class Cost:
    """One cost of one run, with all that is uncertain about it, in money.

    Attributes:
        value: The cost.
        in_balancing: The part of it that arose in balancing, or NaN if the run does not say.
        whole_unproven: All the run's gaps and regrets, for a comparison that knows no better.
        unproven: The gaps and regrets that bear on this cost, without the commitment's. `None` if
            the run does not tell them apart.
        commitments: Each day's commitment, with its gap.
        commitment_share: The share of that gap that counts for this cost.
        day_ahead_range: How far the cost ranges over the day-ahead equilibria that were found.
        balancing_range: The same for balancing.
        rounding: The money below which a difference means nothing.
    """

    value: float
    in_balancing: float
    whole_unproven: float
    unproven: float | None = None
    commitments: Sequence[DayCommitment] = ()
    commitment_share: float = 1.0
    day_ahead_range: CostRange = _NO_RANGE
    balancing_range: CostRange = _NO_RANGE
    rounding: float = 0.0


def system_cost(by_market: Mapping[str, float], whole_unproven: float, proof: Proof | None) -> Cost:
    """Describe the social cost of the markets in `by_market`, which gives each one's part."""
    cost = Cost(sum(by_market.values()), by_market.get("balancing", 0.0), whole_unproven)
    if proof is None:
        return cost
    tso = proof.operators[TSO]
    return replace(
        cost,
        unproven=tso.unproven_cost,
        commitments=proof.commitments,
        day_ahead_range=proof.day_ahead_range if "day_ahead" in by_market else _NO_RANGE,
        balancing_range=proof.balancing_range if "balancing" in by_market else _NO_RANGE,
        rounding=_SYSTEM_ROUNDING * tso.rounding,
    )


def operator_cost(name: str, value: float, whole_unproven: float, proof: Proof | None) -> Cost:
    """Describe an operator's cost. A DSO bears the commitment's gap by its share of turnover."""
    if proof is None:
        return Cost(value, np.nan, whole_unproven)
    own = proof.operators[name]
    # A DSO without a turnover is one of which the certificates say nothing, or that does nothing.
    share = min(1.0, own.turnover / max(1.0, proof.operators[TSO].turnover)) or 1.0
    return Cost(
        value,
        value - own.day_ahead_cost,
        whole_unproven,
        own.unproven_cost,
        proof.commitments,
        share,
        own.day_ahead_range,
        own.balancing_range,
        own.rounding * (_SYSTEM_ROUNDING if name == TSO else 1),
    )


def _least_difference(first: Cost, second: Cost) -> float:
    """Return the least by which one cost exceeds another, over the equilibria that were found.

    Balancing was run only after the chosen ones. What it adds to the difference need not arise
    after another, so it fades by as much as the day-ahead difference moves.
    """
    moved = first.day_ahead_range.below + second.day_ahead_range.above
    faded = np.clip(np.nan_to_num(first.in_balancing - second.in_balancing), -moved, moved)
    later = first.balancing_range.below + second.balancing_range.above
    return float(first.value - second.value - moved - faded - later)


def unproven_between(first: Cost, second: Cost) -> tuple[float, float]:
    """Return the unproven money in the difference of two costs, and in their commitments alone.

    A commitment that both runs have may be the wrong one, but it is so for both, and no part of the
    difference. One that they do not share moves prices, and so can move a DSO's cost by more than
    its share of the gap. That is why the second figure is the whole gap of those days.
    """
    if first.unproven is None or second.unproven is None:
        return first.whole_unproven + second.whole_unproven, 0.0
    unproven = first.unproven + second.unproven
    commitments = 0.0
    for own, other in (first, second), (second, first):
        digests = dict(enumerate(day.digest for day in other.commitments))
        gap = sum(day.gap for d, day in enumerate(own.commitments) if day.digest != digests.get(d))
        unproven += own.commitment_share * gap
        commitments += gap
    return unproven, commitments


def judge_difference(pairs: Sequence[tuple[Cost, Cost]], game: bool) -> tuple[Any, ...]:
    """Judge the difference between two arrangements' costs, which are paired by seed.

    Return the columns of `Comparison.differences` from `seeds` on.
    """
    paired = np.array([first.value - second.value for first, second in pairs])
    least = np.array([_least_difference(first, second) for first, second in pairs])
    most = np.array([0.0 - _least_difference(second, first) for first, second in pairs])
    unproven, commitments = np.mean([unproven_between(*pair) for pair in pairs], axis=0)
    rounding = max(cost.rounding for pair in pairs for cost in pair)
    settled, *ends = (
        paired_difference(values, unproven, game, rounding) for values in (paired, least, most)
    )
    *figures, verdict, _ = settled
    at_ends = {end[-2] for end in ends}
    if len(at_ends) > 1 and not at_ends.isdisjoint(RANKED):
        verdict = DEPENDS
    nearest = min(abs(least.mean()), abs(most.mean()))
    fragile = verdict in RANKED and (any(end[-1] for end in ends) or nearest <= commitments)
    return *figures, verdict, bool(fragile), least.mean(), most.mean()


def paired_difference(
    paired: np.ndarray, unproven: float, game: bool, rounding: float = 0.0
) -> tuple[Any, ...]:
    """Judge a difference in cost by a paired Student's t interval and by the solver's gap.

    Args:
        paired: The difference for each seed, in money.
        unproven: The two runs' gaps or regrets, in money.
        game: Whether somebody leads in either arrangement.
        rounding: The money by which rounding alone can move the costs.

    Returns:
        The columns of `Comparison.differences` from `seeds` to `fragile`.
    """
    count = len(paired)
    mean = paired.mean()
    margin = np.nan
    if count > 1:
        margin = special.stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * paired.std(ddof=1) / count**0.5
    if abs(mean) <= unproven + max(rounding, _ROUNDING):
        verdict = "within the solver's gap"
    elif abs(mean) <= margin:
        verdict = "within the sampling error"
    else:
        verdict = "higher" if mean > 0 else "lower"
    fragile = game and verdict in RANKED and abs(mean) < _FRAGILE * unproven
    return count, mean, mean - margin, mean + margin, unproven, verdict, bool(fragile)
