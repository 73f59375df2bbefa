"""Solves the TSO's price-setting MPEC by Lagrangian decomposition, with a proven lower bound.

The multipliers are the TSO's marginal values of energy and reserve at each DSO's bus. Given those,
the MPEC splits into one subproblem for each DSO. A subproblem's bound is a Lagrangian cut: it caps
what the TSO can earn from that DSO, whatever it does elsewhere. The TSO's market under those cuts
(the master problem) bounds the whole MPEC from below, and a local search gives the incumbent.

Reference: Guignard and Kim (1987), "Lagrangean decomposition: a model yielding stronger Lagrangean
bounds", Mathematical Programming 39.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from market.clearing.common import clear_common_market
from market.clearing.settlement import trade_value
from market.clearing.tso import commitment_tolerance, nodal_prices
from market.data.results import Prices, Trade
from market.data.rules import Rules
from market.logs import get_logger
from market.resources.generators import Commitment
from market.rounds import DsoRound, TsoRound
from market.tso_led.formulation import TsoMpec
from market.tso_led.joint import reprice_alone, search_jointly
from market.tso_led.master_problem import MasterProblem
from market.tso_led.plan import AIM, PricePlan
from market.tso_led.subproblem import DsoSubproblem

_log = get_logger(__name__)

_MAX_JOINT_PERIODS = 12
"""Up to this many periods, summed over the DSOs, the MPEC is solved without decomposition."""
_SUBPROBLEM_GAP_SHARES = 0.5, 0.4, 0.3, 0.3, 0.2
"""For each pass, the share of the round's tolerance that the subproblems' gaps may take in all."""
_MAX_REFINING_STEPS = 4
_MAX_PROOFS = 3
_PROOF_SHARE = 0.1
"""The share of a DSO's tolerance that a branch and bound on its subproblem leaves open.

A DSO that needs one has rival optima, which lie much further apart for it than for the TSO.
"""
_NEGLIGIBLE_SHARE = 0.05
_MAX_STABILISING_STEPS = 5

_Multipliers = Mapping[str, Prices]
"""The TSO's marginal values of energy and reserve, by DSO."""
_Amounts = Mapping[str, float]
"""Money, by DSO."""


def search_prices(tso: TsoRound, dsos: Mapping[str, DsoRound], rules: Rules) -> PricePlan:
    """Find the TSO's best prices: in one problem if the round is small, else by decomposition."""
    if len(tso.periods) * max(1, len(dsos)) <= _MAX_JOINT_PERIODS:
        return search_jointly(tso, dsos, rules)
    return search_by_dso(tso, dsos, rules)


def search_by_dso(tso: TsoRound, dsos: Mapping[str, DsoRound], rules: Rules) -> PricePlan:
    """Solve the MPEC by decomposition, until the gaps close or the passes run out.

    Each pass refines the incumbent on each DSO's scale, and solves the master problem. If the bound
    falls short, it adds cuts at the commitment at which the master problem attains it. A DSO's gap
    that no cut closes is left to a search with the TSO's whole market.
    """
    search = _Decomposition(tso, dsos, rules)
    bound = -np.inf
    commitment = None
    for number, gap_share in enumerate((*_SUBPROBLEM_GAP_SHARES, None), start=1):
        plan = search.refine()
        target = plan.cost - 0.98 * search.tolerance
        start = commitment or plan.commitment
        proven, commitment = search.master.lower_bound(start, target, search.tolerance / 5)
        bound = max(bound, proven)
        _log.debug(
            "decomposition pass %d: incumbent %.6f, bound %.6f, tolerance %.3g",
            number,
            plan.cost,
            bound,
            search.tolerance,
        )
        if bound >= target or gap_share is None:
            break
        search.add_cuts(commitment, gap_share)
    plan = replace(plan, game_bound=search.master.game_bound(plan.commitment))
    plan = reprice_alone(
        tso, dsos, rules, plan, skipped=search.stopped, with_bounds=search.master.with_bounds
    )
    return replace(plan, bound=bound if tso.has_open_commitment else max(bound, plan.game_bound))


class _Decomposition:
    """The subproblems, the master problem and the incumbent, as they grow from pass to pass.

    The search starts from the common market's commitment and nodal prices.

    Attributes:
        stopped: The DSOs whose subproblems stopped short of their tolerance, and would again.
    """

    def __init__(self, tso: TsoRound, dsos: Mapping[str, DsoRound], rules: Rules) -> None:
        self._subproblems = _build_subproblems(dsos, rules)
        self._mpec = TsoMpec(tso, dsos, rules)
        self._rules = rules
        self.master = MasterProblem(tso, self._subproblems, rules)
        self.stopped: set[str] = set()
        common = clear_common_market(tso, dsos, rules)
        prices = {name: nodal_prices(common.tso, bus) for name, bus in tso.dso_buses.items()}
        turnovers = {
            name: trade_value(Trade(position=position, prices=prices[name]), tso.period_h)
            for name, position in common.positions.items()
        }
        self._best = PricePlan({}, common.tso.commitment, np.inf, common.generation_cost, turnovers)
        self._best_at_common = self._best
        self._refined: PricePlan | None = None
        self._explore(prices)
        self._stabilise(None, in_all=self.tolerance / 4)
        selection = self.master.select_trades(None, self.tolerance / 4)
        self._improve(selection.trades, selection.commitment)

    @property
    def incumbent(self) -> PricePlan:
        """The best plan at the common market's commitment, unless another brings a real gain."""
        gains = self._best.cost < self._best_at_common.cost - self._real_gain
        return self._best if gains else self._best_at_common

    @property
    def tolerance(self) -> float:
        """The round's gap tolerance in money."""
        return self._rules.tolerance(self.incumbent.generation_cost)

    @property
    def _real_gain(self) -> float:
        return commitment_tolerance(self._best.generation_cost, self._rules)

    def _dso_tolerances(self, share: float) -> dict[str, float]:
        return self.incumbent.dso_tolerances(self._rules, share)

    def refine(self) -> PricePlan:
        """Improve the incumbent on each DSO's own scale, and return it with its DSOs' bounds."""
        if self._refined is not None and self._refined.cost == self.incumbent.cost:
            return self._refined
        self._swap_prices()
        for _ in range(_MAX_PROOFS):
            multipliers = self._multipliers_for_incumbent()
            plan = self.master.with_bounds(self.incumbent)
            if not (unproven := self._provable(plan)):
                break
            for name in unproven:
                self._solve_subproblem(name, multipliers[name])
            self._recombine(multipliers)
            plan = self.master.with_bounds(self.incumbent)
            if not self._provable(plan):
                break
        gaps = {name: round(plan.dso_gap(name), 6) for name in plan.trades}
        _log.debug("refined to %.6f, with the DSOs' gaps %s", plan.cost, gaps)
        self._refined = plan
        return plan

    def _provable(self, plan: PricePlan) -> list[str]:
        """List the DSOs whose gaps are too large, and may yet be closed."""
        return [name for name in plan.unproven(self._rules) if name not in self.stopped]

    def _swap_prices(self) -> None:
        """Search more widely for each DSO of which the relaxation proves too little."""
        multipliers = self.incumbent.multipliers
        self._explore(multipliers)
        for name, tolerance in self._dso_tolerances(1).items():
            if self._subproblems[name].gap(multipliers[name]) > tolerance:
                self._subproblems[name].swap_prices(multipliers[name], AIM * tolerance)
        self._recombine(multipliers)

    def _solve_subproblem(self, name: str, multipliers: Prices) -> None:
        """Prove a DSO's cut on its own scale."""
        subproblem = self._subproblems[name]
        tolerance = self._dso_tolerances(1)[name]
        before = subproblem.best_cost(multipliers)
        subproblem.solve(multipliers, _PROOF_SHARE * tolerance)
        if subproblem.best_cost(multipliers) < before - AIM * tolerance:
            subproblem.swap_prices(multipliers, AIM * tolerance)
        if subproblem.gap(multipliers) > tolerance:
            self.stopped.add(name)

    def _multipliers_for_incumbent(self) -> _Multipliers:
        """Improve the incumbent without branching. Return explored multipliers that suit it.

        They are the incumbent's own for each DSO whose trade is the best known at those.
        """
        negligible = self._dso_tolerances(_NEGLIGIBLE_SHARE)
        for _ in range(_MAX_REFINING_STEPS):
            plan = self.incumbent
            self._explore(plan.multipliers)
            beaten = self._beaten(plan, negligible)
            if not beaten:
                return plan.multipliers
            self._improve(self._best_trades(plan.multipliers), plan.commitment)
            if self.incumbent is plan:
                break
        stable, _ = self._stabilise(plan.commitment)
        return plan.multipliers | {name: stable[name] for name in beaten}

    def _recombine(self, multipliers: _Multipliers) -> None:
        """Search from the trades that are best at these multipliers, then from the best mix."""
        commitment = self.incumbent.commitment
        negligible = self._dso_tolerances(_NEGLIGIBLE_SHARE)
        self._improve(self._best_trades(multipliers), commitment)
        if self._beaten(self.incumbent, negligible):
            selection = self.master.select_trades(commitment, min(negligible.values()))
            self._improve(selection.trades, commitment)

    def add_cuts(self, commitment: Commitment, gap_share: float) -> None:
        """Find the multipliers that go with a commitment, and prove each DSO's cut at them.

        This serves the bound on the whole round, so the subproblems may leave `gap_share` of the
        round's tolerance open between them.
        """
        negligible = self.tolerance / 10
        each = {name: negligible / len(self._subproblems) for name in self._subproblems}
        trades = self.incumbent.trades
        multipliers: _Multipliers
        for _ in range(2):
            plan = self._improve(trades, commitment)
            multipliers = plan.multipliers
            cost = plan.cost
            self._explore(multipliers)
            if not self._beaten(plan, each):
                break
            trades = self._best_trades(multipliers)
        else:
            multipliers, cost = self._stabilise(commitment, in_all=negligible)
        # A commitment that is plainly worse needs less proof to rule it out.
        allowed_gap = gap_share * self.tolerance + max(0.0, cost - self.incumbent.cost) / 2
        cost -= self._solve_subproblems(multipliers, allowed_gap)
        if cost < self.incumbent.cost - negligible / 2:
            self._improve(self.master.select_trades(commitment, negligible / 2).trades, commitment)

    def _improve(self, trades: Mapping[str, Trade], commitment: Commitment) -> PricePlan:
        """Search the whole MPEC locally from these trades. Keep and return what is found."""
        start = {name: trade.prices for name, trade in trades.items()}
        plan = self._mpec.descend(start, commitment)
        for name, subproblem in self._subproblems.items():
            subproblem.add_trade(plan.trades[name], plan.multipliers[name])
        common = self._best_at_common.commitment
        if commitment == common and plan.cost < self._best_at_common.cost:
            self._best_at_common = plan
        if plan.cost < self._best.cost:
            self._best = plan
            if commitment != common:
                # What better prices gain must not count as a gain by the commitment.
                self._improve(plan.trades, common)
        return plan

    def _stabilise(
        self, commitment: Commitment | None, *, in_all: float = 0.0
    ) -> tuple[_Multipliers, float]:
        """Stabilise the multipliers by column generation. Return them with an estimated cost.

        Where a DSO's response is discontinuous they oscillate, so take the duals of the master
        problem over convex combinations of the known trades. It ends when the new trades gain
        next to nothing on each DSO's scale, or no more than `in_all` together.
        """
        negligible = self._dso_tolerances(_NEGLIGIBLE_SHARE)
        for _ in range(_MAX_STABILISING_STEPS):
            multipliers, cost = self.master.solve_convexified(commitment)
            gains = self._explore(multipliers)
            if sum(gains.values()) <= in_all or all(gains[n] <= negligible[n] for n in gains):
                break
        return multipliers, cost - sum(gains.values())

    def _explore(self, multipliers: _Multipliers) -> dict[str, float]:
        """Search each subproblem without branching. Return what each DSO's new trade gains."""
        before = self._best_costs(multipliers)
        for name, aim in self._dso_tolerances(AIM).items():
            self._subproblems[name].explore(multipliers[name], aim)
        return {name: before[name] - cost for name, cost in self._best_costs(multipliers).items()}

    def _solve_subproblems(self, multipliers: _Multipliers, tolerance: float) -> float:
        """Close the subproblems' gaps to `tolerance` in all. Return what the new trades gain.

        Easy subproblems go first, and leave their share of the tolerance to the hard ones.
        """

        def gap(name: str) -> float:
            return self._subproblems[name].gap(multipliers[name])

        before = sum(self._best_costs(multipliers).values())
        easiest_first = sorted(self._subproblems, key=gap)
        for solved, name in enumerate(easiest_first):
            share = tolerance / (len(easiest_first) - solved)
            self._subproblems[name].solve(multipliers[name], share)
            tolerance -= min(share, gap(name))
        return before - sum(self._best_costs(multipliers).values())

    def _beaten(self, plan: PricePlan, negligible: _Amounts) -> list[str]:
        """List the DSOs that have a better known trade than the plan's, at its multipliers."""
        return [
            name
            for name, best in self._best_costs(plan.multipliers).items()
            if self._subproblems[name].cost_of(plan.trades[name], plan.multipliers[name])
            > best + negligible[name]
        ]

    def _best_trades(self, multipliers: _Multipliers) -> dict[str, Trade]:
        return {name: own.best_trade(multipliers[name]) for name, own in self._subproblems.items()}

    def _best_costs(self, multipliers: _Multipliers) -> dict[str, float]:
        return {name: own.best_cost(multipliers[name]) for name, own in self._subproblems.items()}


def _build_subproblems(dsos: Mapping[str, DsoRound], rules: Rules) -> dict[str, DsoSubproblem]:
    """Return each DSO's subproblem. DSOs that differ only in name share one, with its cuts."""
    keys = {name: dso.model_dump_json(exclude={"name"}) for name, dso in dsos.items()}
    representatives = {key: name for name, key in keys.items()}
    shared = {key: DsoSubproblem(dsos[name], rules) for key, name in representatives.items()}
    return {name: shared[key] for name, key in keys.items()}
