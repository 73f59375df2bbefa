"""What an arrangement declares about itself, so that nothing else needs to know its name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

from market.arrangements.dialogue import Arrangement

Leader = Literal["tso", "dsos"]

LaterTrade = Literal["competitive", "market", "band", "tariff", "import_tariff", "contract", "none"]
"""What a DSO can count on in later balancing rounds: see `simulators.operators.terms`."""

_A = TypeVar("_A", bound=Arrangement)
_ATTRIBUTE = "cosim_traits"


@dataclass(frozen=True)
class Traits:
    """What `declare` and `trades_later` say. The defaults hold if nothing is declared."""

    description: str = ""
    leader: Leader | None = None
    balancing_only: bool = False
    needs_tariff: bool = False
    later_trade: LaterTrade = "market"


def declare(
    description: str = "",
    *,
    leader: Leader | None = None,
    balancing_only: bool = False,
    needs_tariff: bool = False,
) -> Callable[[_A], _A]:
    """Say what an arrangement is, so that checks, comparisons and reports treat it rightly.

    Args:
        description: A clause for the report, such as "the DSOs answer a fixed tariff".
        leader: `"tso"` or `"dsos"`, if the arrangement is a Stackelberg game. A small difference
            from a game is marked `fragile`. With `"tso"`, results also count the trades at the
            price cap and at the floor.
        balancing_only: Whether it cannot clear a day. Named alone, it then follows `centralised`.
        needs_tariff: Whether a scenario must set `market.fixed_tariff` to be run under it.

    Returns:
        A decorator for the arrangement's generator function.

    Raises:
        ValueError: If `description` is not text, or `leader` is none of those values.
    """
    if not isinstance(description, str):
        raise ValueError('declare takes a description. Write @declare("who decides what").')
    if leader not in (None, "tso", "dsos"):
        raise ValueError(f"leader is {leader!r}. Give 'tso', 'dsos' or None.")

    def mark(arrangement: _A) -> _A:
        later_trade: LaterTrade = "band" if leader == "tso" else "market"
        traits = Traits(description, leader, balancing_only, needs_tariff, later_trade)
        setattr(arrangement, _ATTRIBUTE, traits)
        return arrangement

    return mark


def trades_later(later_trade: LaterTrade) -> Callable[[_A], _A]:
    """Say, above `declare`, what the DSOs can count on in an arrangement's later rounds."""

    def mark(arrangement: _A) -> _A:
        setattr(arrangement, _ATTRIBUTE, replace(traits_of(arrangement), later_trade=later_trade))
        return arrangement

    return mark


def traits_of(arrangement: Arrangement) -> Traits:
    """Return what an arrangement has declared."""
    return getattr(arrangement, _ATTRIBUTE, Traits())
