"""The regulation under which a round is played, and how well it is to be solved."""

from market.data.base import Profile, Record
from market.data.results import Prices


def in_period(price: float | Profile, t: int) -> float:
    """Return a price in period `t`, whether it is one number or one for each period."""
    return price[t] if isinstance(price, list) else price


class Rules(Record):
    """The regulation and the solver's settings for one round.

    They come from the scenario's `market` and `solver` sections. The record is immutable;
    `replace(**changes)` returns a changed copy. The floor, the cap and the tariff are each one
    number, or a list with one for each period of the round.

    Attributes:
        price_floor: The lowest import price that a leading TSO may set, per MWh.
        price_cap: The highest import price that a leading TSO may set, per MWh.
        export_price_ratio: The export price over the import price, where that is set or fixed.
        reserve_price_cap: The most that a leading TSO may pay for reserve, per MW and hour.
        fixed_tariff: The import price under the fixed-tariff arrangements, per MWh, or `None` if
            the scenario has none.
        value_of_lost_load: The cost of each MWh of load that is shed.
        reserve_shortfall_cost: The cost of missing reserve, per MW and hour.
        gap_tolerance: The largest gap and regret of an `optimal` round, as a share of its
            generation cost, and for each DSO as a share of its turnover.
        node_limit: The most branch-and-bound nodes for each search in a round.
        sweep_limit: The most iterations of best responses in each attempt at an equilibrium among
            leading DSOs.
    """

    price_floor: float | Profile
    price_cap: float | Profile
    export_price_ratio: float
    reserve_price_cap: float
    fixed_tariff: float | Profile | None
    value_of_lost_load: float
    reserve_shortfall_cost: float
    gap_tolerance: float
    node_limit: int
    sweep_limit: int

    def price_limits(self, t: int) -> tuple[float, float]:
        """Return the limits on the import price that a leading TSO may set.

        Args:
            t: The period of the round, from 0.

        Returns:
            The floor and the cap, per MWh.
        """
        return in_period(self.price_floor, t), in_period(self.price_cap, t)

    def band(self, t: int) -> tuple[float, float]:
        """Return `price_limits(t)`, of which this is an alias."""
        return self.price_limits(t)

    def cut_slack_cost(self, *, may_shed: bool) -> float:
        """Return the penalty for violating a correction from the AC power flow.

        A correction is a security cut or a tightened feeder limit. One that a market violates all
        the same is dropped.

        Args:
            may_shed: Whether the market should shed load to meet the correction.

        Returns:
            The cost per MWh of violation: 5 times the value of lost load if `may_shed`, and
            otherwise half of that value.
        """
        return (5 if may_shed else 0.5) * self.value_of_lost_load

    def breach_cost(self, *, may_shed: bool) -> float:
        """Return `cut_slack_cost(may_shed=may_shed)`, of which this is an alias."""
        return self.cut_slack_cost(may_shed=may_shed)

    @property
    def tie_break(self) -> float:
        """A price per MWh that decides between equal choices, and is too small to matter.

        It has a ceiling, since a huge value of lost load may stand for "never shed".
        """
        return min(1e-7 * self.value_of_lost_load, 1e-3)

    @property
    def below_lost_load(self) -> float:
        """The most that a later MWh is worth: load that can be served now comes first."""
        return (1 - 1e-5) * self.value_of_lost_load

    @property
    def last_resort_cost(self) -> float:
        """The price per MWh of a rule that may be broken only to keep load from being shed."""
        return 0.9 * self.value_of_lost_load

    def tolerance(self, generation_cost: float) -> float:
        """Return the gap tolerance in money.

        Args:
            generation_cost: The round's generation cost.

        Returns:
            `gap_tolerance` times that cost, or times 1 if the cost is less.
        """
        return self.gap_tolerance * max(1.0, generation_cost)

    def dso_tolerance(self, turnover: float, generation_cost: float) -> float:
        """Return the tolerance on one DSO's gap and regret, in money.

        Args:
            turnover: The DSO's turnover in the round.
            generation_cost: The round's generation cost.

        Returns:
            `gap_tolerance` times the turnover, or times 1 if that is less. It is never above
            `tolerance`, nor below the rounding in a sum as large as the generation cost.
        """
        own = max(self.gap_tolerance * max(1.0, turnover), 1e-9 * generation_cost)
        return min(own, self.tolerance(generation_cost))

    def leader_tolerance(self, generation_cost: float, periods: int) -> float:
        """Return what a leading DSO may still gain when the diagonalisation stops.

        Its deviation check searches to the same tolerance.

        Args:
            generation_cost: The round's generation cost.
            periods: The number of periods in the round.

        Returns:
            An amount of money: `fine_tolerance` for one period, and otherwise half of `tolerance`.
        """
        if periods == 1:
            return self.fine_tolerance(generation_cost)
        return self.tolerance(generation_cost) / 2

    def fine_tolerance(self, generation_cost: float) -> float:
        """Return the tighter tolerance at which small games aim.

        All that a balancing round can gain is often below the ordinary tolerance.

        Args:
            generation_cost: The round's generation cost.

        Returns:
            A hundredth of `tolerance`, in money.
        """
        return self.tolerance(generation_cost) / 100


def energy_prices(price: float | Profile, periods: int, rules: Rules) -> Prices:
    """Build the prices for an offer of energy alone, with nothing paid for reserve.

    Args:
        price: The import price per MWh: one number, or a list with one for each period. It is not
            checked against the floor and the cap.
        periods: The number of periods in the round, `len(tso.periods)`.
        rules: The regulation, which gives `export_price_ratio`.

    Returns:
        The import prices, export prices at that ratio to them, and reserve prices of 0.

    Raises:
        IndexError: If `price` is a list with fewer than `periods` values.

    Example:
        A flat price of 6 per MWh::

            offer = Offer(prices=energy_prices(6, len(tso.periods), rules), buys_reserve=False)
    """
    imports = [in_period(price, t) for t in range(periods)]
    return Prices(
        imports=imports,
        exports=[rules.export_price_ratio * import_price for import_price in imports],
        reserve_up=[0.0] * periods,
        reserve_down=[0.0] * periods,
    )
