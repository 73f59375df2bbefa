"""A leading DSO that has the TSO's market in full: its steps, and its search for a better move."""

import math
from functools import cached_property

from market.data.results import Position
from market.data.rules import Rules
from market.dso_led.best_response import DsoMpec
from market.dso_led.mapped_search import MappedSearch
from market.messages import Audit, MarketModel, Move
from market.rounds import DsoRound, TsoRound
from market.solver.matrix_form import SolverError

_MAPPED_SHARE = 0.2
"""A search on price maps closes its gap to this share of the tolerance, which costs it little."""
_MAX_PAIRS = 10_000
"""With more complementarity pairs, the first node of a search alone takes minutes."""
_PAIRS_PER_NODE = 20


class Leader:
    """One DSO against one market of the TSO. Its models are built once, for any positions."""

    def __init__(self, dso: DsoRound, tso: TsoRound, rules: Rules) -> None:
        self._dso = dso
        self.tso = tso
        self._rules = rules
        self._outline: tuple[list[tuple[int, int]] | None, DsoMpec] | None = None
        self._proven: tuple[dict[str, Position], Move, float] | None = None
        """The other positions in the latest global search, with its best move and its bound."""
        self._last_step: Position | None = None

    def step(self, market: MarketModel, standing: Position) -> Move:
        """Return a locally best move, from the standing position or else from the last step.

        A start such as no trade may lie so far beyond the DSO's limits that no move is near it.
        """
        try:
            move = self.mpec_at(market, standing).improve()
        except SolverError:
            if self._last_step is None:
                raise
            move = self.mpec_at(market, self._last_step).improve()
        self._last_step = move.position
        return move

    def mpec_at(self, market: MarketModel, standing: Position) -> DsoMpec:
        """Return the DSO's MPEC at these positions, with the branches that are monitored."""
        if self._outline is None or self._outline[0] != market.watched:
            mpec = DsoMpec(self._dso, self.tso, self._rules, market.watched)
            self._outline = market.watched, mpec
        _, mpec = self._outline
        mpec.set_positions(standing, market.others)
        return mpec

    def best_move(
        self, market: MarketModel, audit: Audit, cost: float, bound: float, tolerance: float
    ) -> tuple[Move, float]:
        """Return the best move that is found, and a lower bound on the cost of any.

        `cost` is that of the present position, and `bound` is proven already. All moves are
        searched only if the two are more than `tolerance` apart.
        """
        standing = Move(position=audit.deal.position, cost=cost)
        if cost - bound <= tolerance:
            return standing, bound
        if self._proven is None or self._proven[0] != market.others:
            found = self._mapped.search(
                audit.deal, market.others, cost - bound, _MAPPED_SHARE * tolerance
            )
            self._proven = market.others, *(found or self._search(market, standing, tolerance))
        _, best, searched_bound = self._proven
        return min(standing, best, key=lambda move: move.cost), max(bound, searched_bound)

    @property
    def is_local(self) -> bool:
        """Whether the latest global search was left out."""
        return self._proven is not None and self._proven[2] == -math.inf and self._is_too_large

    @cached_property
    def _is_too_large(self) -> bool:
        most = max(_MAX_PAIRS, _PAIRS_PER_NODE * self._rules.node_limit)
        return self._mapped.market_limits > most

    def _search(self, market: MarketModel, standing: Move, tolerance: float) -> tuple[Move, float]:
        """Search the KKT reduction with the full network. The PTDF form leaves limits out.

        Nothing is proven on a market that is too large for the node limit.
        """
        if self._is_too_large:
            return standing, -math.inf
        mpec = self._whole
        mpec.set_positions(standing.position, market.others)
        better, bound = mpec.search(standing.cost, tolerance)
        return better or standing, bound

    @cached_property
    def _mapped(self) -> MappedSearch:
        return MappedSearch(self._dso, self.tso, self._rules)

    @cached_property
    def _whole(self) -> DsoMpec:
        return DsoMpec(self._dso, self.tso, self._rules)
