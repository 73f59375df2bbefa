"""The article's claims, each judged under every value of the assumptions that were varied."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from market.arrangements.registry import COMMON_MARKET
from tso_dso_cosim.studies.voropai2021.reference import read_reference

PRINTED = {"bilevel": (12_443, 1_565, 17_135), "single-level": (14_114, 1_382, 18_269)}
"""Table 3: the TSO's cost, a microgrid's, and the system's."""

HOLDS = "holds"
HOLDS_FOR_SOME = "holds for some values"
FAILS = "does not hold"
UNDECIDED = "within the solver's gap"

_OUTCOMES = ["holds", "fails", "undecided"]
"""What one piece of evidence can show. A claim's verdict sums up all of its pieces."""
_BASELINES = {
    COMMON_MARKET: "the common market",
    "fixed_tariff_import_only": "an import-only tariff",
}
_MAX_BEND = 0.1
"""A rise is linear if its middle point lies off the chord by no more than this share of it."""
_MIN_RISE = 1e-3
_ROUNDING = 1e-4
"""The money below which a margin means nothing, even if no gap is left."""

Evidence = tuple[str, str, str, float, float]
"""The source, the claim, the assumptions, the margin by which it holds, and the solver's gap."""


def judge_claims(tables: dict[str, pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Judge the article's claims by the study's tables.

    Returns:
        A table with the verdict on each claim, and one with the evidence: the margin by which it
        holds under each set of assumptions, beside the solver's gap.
    """
    rows = [
        *_microgrids(tables["microgrids"]),
        *_hosting(tables["hosting"]),
        *_cooperation(tables["flexible_share"]),
    ]
    rows.sort(key=lambda row: int(row[0].split()[1]))
    evidence = pd.DataFrame(rows, columns=["source", "claim", "assumptions", "margin", "unproven"])
    evidence["outcome"] = np.select(
        [evidence.margin > evidence.unproven, evidence.margin < -evidence.unproven],
        ["holds", "fails"],
        "undecided",
    )
    claims = []
    for claim, pieces in evidence.groupby(["source", "claim"], sort=False):
        assumptions = [
            "; ".join(pieces.assumptions[pieces.outcome == outcome]) for outcome in _OUTCOMES
        ]
        claims.append((*claim, _verdict(set(pieces.outcome)), *assumptions))
    columns = ["source", "claim", "verdict", "holds_with", "fails_with", "undecided_with"]
    return pd.DataFrame(claims, columns=columns), evidence


def _verdict(outcomes: set[str]) -> str:
    if "holds" in outcomes:
        return HOLDS if len(outcomes) == 1 else HOLDS_FOR_SOME
    return FAILS if "fails" in outcomes else UNDECIDED


def select_runs(table: pd.DataFrame, arrangement: str, **values: float) -> pd.DataFrame:
    """Return an arrangement's rows under one set of assumptions, indexed by the first column.

    An assumption has the scenario's own value, unless `values` gives another and the arrangement
    was run with that.
    """
    assumed = read_reference().assumed
    rows = table[table.arrangement == arrangement]
    for name in assumed.keys() & set(rows):
        wanted = values.get(name, assumed[name])
        rows = rows[rows[name] == (wanted if wanted in set(rows[name]) else assumed[name])]
    return rows.set_index(rows.columns[0]).sort_index()


def _variations(table: pd.DataFrame, *names: str) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield a label and the changed value for the base case, and for each variation of `names`."""
    yield "as assumed", {}
    for name in names:
        for value in sorted(set(table[name]) - {read_reference().assumed[name]}):
            yield f"{name.replace('_', ' ')} {value:g}", {name: value}


def _below(low: pd.DataFrame, high: pd.DataFrame, cost: str) -> tuple[float, float]:
    """Return the margin by which `low` costs less than `high`, and the solver's gap.

    The tables are compared row by row, and the figures are of the row where that is least clear.
    A microgrid's cost is judged by its own gap. The commitment's gap does not count between two
    runs of one case that have the same commitment.
    """
    margins = high[cost].to_numpy() - low[cost].to_numpy()
    whose = "dso_" if cost.startswith("dso") else ""
    is_shared = (low.commitment.to_numpy() == high.commitment.to_numpy()) & (
        low.index == high.index
    )
    gaps = np.full(len(margins), _ROUNDING)
    for runs in low, high:
        gaps += runs[f"{whose}unproven_cost"].to_numpy()
        gaps -= is_shared * runs[f"{whose}commitment_gap"].to_numpy()
    worst = int(np.argmin(margins - gaps))
    return margins[worst], gaps[worst]


def _microgrids(table: pd.DataFrame) -> Iterator[Evidence]:
    """Yield the evidence on the claims of Table 3 and Figure 9."""
    for baseline, words in _BASELINES.items():
        varied = ["price_cap"] if baseline == COMMON_MARKET else ["price_cap", "tariff"]
        for label, values in _variations(table, *varied):
            game = select_runs(table, "tso_leader", **values)
            other = select_runs(table, baseline, **values)
            three = game.loc[[3]], other.loc[[3]]
            yield (
                "Table 3",
                f"The game costs the TSO less than {words}",
                label,
                *_below(*three, "tso"),
            )
            yield (
                "Table 3",
                f"The game costs a microgrid more than {words}",
                label,
                *_below(three[1], three[0], "dso"),
            )
            yield (
                "Table 3",
                f"The game costs the system less than {words}",
                label,
                *_below(*three, "system"),
            )
            yield (
                "Figure 9",
                f"With any number, the game costs the TSO less than {words}",
                label,
                *_below(game, other, "tso"),
            )
    for name, words, varied in (
        ("tso_leader", "the game", ["price_cap"]),
        (COMMON_MARKET, "the common market", []),
    ):
        for label, values in _variations(table, *varied):
            runs = select_runs(table, name, **values)
            claim = f"In {words}, a microgrid's cost rises with their number"
            yield "Figure 9", claim, label, *_below(runs.iloc[:-1], runs.iloc[1:], "dso")


def _hosting(table: pd.DataFrame) -> Iterator[Evidence]:
    """Yield the evidence on the claims of Figure 10."""
    for varied, words in (("size", "the microgrid's size"), ("share", "its flexible share")):
        for label, values in _variations(table, "wind_error"):
            wind_error = (read_reference().assumed | values)["wind_error"]
            rows = table[(table.varied == varied) & (table.wind_error == wind_error)]
            low, middle, high = rows.wind_share
            rise = high - low
            gap = (rows.bound_share - rows.wind_share).max()
            margin = min(rise - _MIN_RISE, _MAX_BEND * rise - abs(middle - (low + high) / 2))
            yield (
                "Figure 10",
                f"The wind share hosted grows linearly with {words}",
                label,
                margin,
                gap,
            )


def _cooperation(table: pd.DataFrame) -> Iterator[Evidence]:
    """Yield the evidence on the claims of Figure 11."""
    for label, values in _variations(table, "price_cap", "wind_error"):
        game = select_runs(table, "tso_leader", **values)
        alone = select_runs(table, "isolated", **values)
        for cost, whose in (("tso", "the TSO's"), ("dso", "the microgrid's")):
            yield (
                "Figure 11",
                f"More flexible load lowers {whose} cost",
                label,
                *_below(game.iloc[1:], game.iloc[:-1], cost),
            )
            yield "Figure 11", f"Cooperation lowers {whose} cost", label, *_below(game, alone, cost)
    game = select_runs(table, "tso_leader")
    yield (
        "Figure 11",
        "More flexible load lowers the microgrid's cost",
        "only forgone benefit counted",
        *_below(game.iloc[1:], game.iloc[:-1], "dso_with_forgone_benefit"),
    )
