"""Lays out a round's certificate as its part of `rounds`, and as the rows of `certificates`."""

from typing import Any

from market.data.results import Certificate, CostRange
from scenarios.system import TSO

_AS_THEY_ARE = {
    *("status", "gap", "regret", "leader_regret", "generation_cost"),
    *("game_gap", "commitment_gap", "dso_gap", "equilibria"),
}


def round_figures(certificate: Certificate, share: float) -> dict[str, Any]:
    """Return the certificate's columns of `rounds`, for a round that stood for `share` of it."""
    return certificate.model_dump(include=_AS_THEY_ARE) | {
        "social_cost_below": share * certificate.social_cost_range.below,
        "social_cost_above": share * certificate.social_cost_range.above,
    }


def operator_figures(
    certificate: Certificate, dsos: list[str], share: float
) -> dict[str, dict[str, float]]:
    """Return each operator's money in `certificates`, for the `share` of the round that stood.

    A DSO of which the certificate says nothing, as a plug-in's may, gets no figures.
    """

    def money(turnover: float, gap: float, regret: float, reach: CostRange) -> dict[str, float]:
        return {
            "turnover": share * turnover,
            "gap": share * gap,
            "regret": share * regret,
            "cost_below": share * reach.below,
            "cost_above": share * reach.above,
        }

    scale = max(1.0, certificate.generation_cost)
    tso_follows = certificate.equilibria is not None
    figures = {
        TSO: money(
            certificate.generation_cost,
            scale * (certificate.commitment_gap if tso_follows else certificate.gap),
            scale * certificate.regret if tso_follows else 0.0,
            certificate.tso_cost_range,
        )
    }
    for name in dsos:
        own = certificate.dsos.get(name)
        figures[name] = money(own.turnover, own.gap, own.regret, own.cost_range) if own else {}
    return figures
