"""The results of a round: positions, prices, schedules and the certificate.

A `Profile` has one value for each period of the round. *Up* is more injection or less consumption.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, Self

from market.data.base import Profile, Record


class Position(Record):
    """The quantities on which a DSO and the TSO agree, by period.

    Attributes:
        exchange_mw: The DSO's import, negative for an export. It is the total, including what was
            contracted earlier, and before any reserve is called.
        reserve_up_mw: The upward reserve that the DSO sells.
        reserve_down_mw: The downward reserve that the DSO sells.
    """

    exchange_mw: Profile
    reserve_up_mw: Profile
    reserve_down_mw: Profile

    @classmethod
    def without_reserve(cls, exchange_mw: Profile) -> Self:
        """Build a position with this exchange, in which no reserve is sold."""
        zeros = [0.0] * len(exchange_mw)
        return cls(exchange_mw=exchange_mw, reserve_up_mw=zeros, reserve_down_mw=zeros)

    @classmethod
    def joined(cls, periods: Sequence[tuple["Position", int]]) -> Self:
        """Build a position from one period of each of several others."""
        return cls(
            exchange_mw=[position.exchange_mw[t] for position, t in periods],
            reserve_up_mw=[position.reserve_up_mw[t] for position, t in periods],
            reserve_down_mw=[position.reserve_down_mw[t] for position, t in periods],
        )

    def net_of(self, contracted_mw: Profile) -> Self:
        """Return the part that is traded in this round, net of the contracted exchange."""
        pairs = zip(self.exchange_mw, contracted_mw, strict=True)
        return self.replace(exchange_mw=[mw - contracted for mw, contracted in pairs])

    @property
    def quantities_mw(self) -> list[float]:
        """All quantities in one list: the exchanges, then upward, then downward reserve."""
        return [*self.exchange_mw, *self.reserve_up_mw, *self.reserve_down_mw]


class Prices(Record):
    """The prices at which one DSO trades with the TSO.

    Each field is a list with one value for each period of the round. `energy_prices` and
    `nodal_prices` build the usual ones. The record is immutable; `replace(**changes)` returns a
    changed copy.

    Attributes:
        imports: What the DSO pays per MWh that it buys, beyond its contracted exchange.
        exports: What the DSO is paid per MWh that it sells, from its contracted exchange.
        reserve_up: What the DSO is paid for upward reserve, per MW and hour.
        reserve_down: What the DSO is paid for downward reserve, per MW and hour.

    Example:
        Energy alone, in a round of two periods::

            Prices(imports=[6, 8], exports=[5, 7], reserve_up=[0, 0], reserve_down=[0, 0])
    """

    imports: Profile
    exports: Profile
    reserve_up: Profile
    reserve_down: Profile


class ReserveAward(Record):
    """Reserve that a DSO's resource sold day-ahead for one period, and that the TSO may call.

    Attributes:
        load: The name of the resource, such as a flexible load.
        up_mw: The most that may be called upward.
        down_mw: The most that may be called downward.
        price: What the TSO pays per MWh called upward, and is paid per MWh called downward.
    """

    load: str
    up_mw: float
    down_mw: float
    price: float

    def released(self) -> "ReserveAward":
        """Return the award with nothing left to call in either direction."""
        return self.replace(up_mw=0.0, down_mw=0.0)


class Dispatch(Record):
    """One resource's schedule, by period. A field that does not apply to it is `None`.

    Attributes:
        name: The resource's name. Inflexible load, shed load and surplus are named as their kind.
        kind: What it is, such as `generator`, `wind`, `storage`, `flexible_load`, `load`,
            `shed_load` or `surplus`.
        bus: The index of its bus, or `None` for what is spread over a feeder.
        p_mw: Its injection. That of a load is negative, and that of shed load is positive.
        q_mvar: Its reactive injection.
        reserve_up_mw: The upward reserve that it holds.
        reserve_down_mw: The downward reserve that it holds.
        on: Whether a unit of the TSO is committed.
        stored_mwh: A store's energy at the end of the period.
        available_mw: A renewable plant's output before curtailment.
    """

    name: str
    kind: str
    bus: int | None
    p_mw: Profile
    q_mvar: Profile | None = None
    reserve_up_mw: Profile | None = None
    reserve_down_mw: Profile | None = None
    on: list[bool] | None = None
    stored_mwh: Profile | None = None
    available_mw: Profile | None = None


class MarketEvent(Record):
    """Something in a schedule that the user must get to see, such as shed load.

    Attributes:
        period: The period of the round, from 0.
        kind: What happened, such as `shed_load`, `reserve_shortfall` or `limit_binds`.
        subject: The bus, limit, resource or direction that it concerns.
        amount: Its size in MW, if it has one.
    """

    period: int
    kind: str
    subject: str
    amount: float | None = None


class Schedule(Record):
    """One operator's cleared market.

    Attributes:
        dispatch: The schedule of each resource, and of load, shed load and surplus.
        bus_prices: The nodal prices per MWh, by bus and period.
        energy_cost: The costs that balancing can still change, in money by period.
        capacity_cost: The costs of commitment and reserve, in money by period. They are sunk once
            the day-ahead round is over.
        generation_cost: The generators' cost over the whole round.
        cost: All that the operator minimises over the round, except the payments for its trades.
        incidents: Shed load, binding limits and other events.
        unmet: The names of the limits whose security cut or tightening the market could not meet.
        unmet_in: Each of those with a period in which it could not. Without one, all count.
        storage_values: The shadow price of a stored MWh, by store and period.
        storage_room_mw: For each store, the lowest and the highest net charging that the grid
            could carry, by period.
    """

    dispatch: list[Dispatch]
    bus_prices: list[Profile]
    energy_cost: Profile
    capacity_cost: Profile
    generation_cost: float
    cost: float
    incidents: list[MarketEvent]
    unmet: list[str] = []
    unmet_in: list[tuple[str, int]] = []
    storage_values: list[Profile] = []
    storage_room_mw: list[tuple[Profile, Profile]] = []

    def of_kind(self, kind: str) -> list[Dispatch]:
        """Return the entries of `dispatch` that are of one kind, such as `generator`."""
        return [resource for resource in self.dispatch if resource.kind == kind]


class DsoSchedule(Schedule):
    """A DSO's cleared local market. It also has the fields of `Schedule`.

    Attributes:
        position: Its exchange with the TSO, and the reserve that it sells.
        marginal_value: The value to the DSO of one more MWh at its connection, by period.
    """

    position: Position
    marginal_value: Profile


class TsoSchedule(Schedule):
    """The TSO's cleared market. It also has the fields of `Schedule`.

    Attributes:
        reserve_up_price: The shadow price of the upward requirement, per MW and hour, by period.
        reserve_down_price: The same for the downward requirement.
        local_reserve_prices: The upward and the downward price at each DSO's bus, by bus index.
            They differ from the two above only where reserve must be deliverable.
        called_mw: In balancing, the reserve that is called, by DSO and award. Up is positive.
    """

    reserve_up_price: Profile
    reserve_down_price: Profile
    local_reserve_prices: dict[int, tuple[Profile, Profile]]
    called_mw: dict[str, list[float]]

    @property
    def commitment(self) -> list[list[bool]]:
        """Whether each unit is on, by unit and period."""
        return [unit.on or [] for unit in self.of_kind("generator")]


Status = Literal["optimal", "limit", "regret", "cycle", "unsettled"]


class CostRange(Record):
    """How far a cost reaches over a round's equilibria, from its value at the one that is settled.

    Attributes:
        below: The most by which it is lower at another, in money.
        above: The most by which it is higher at another, in money.
    """

    below: float = 0.0
    above: float = 0.0


class DsoCertificate(Record):
    """What a round has proven about one DSO, in money.

    Attributes:
        turnover: The scale on which the DSO is judged: its own costs, and the value of its exchange
            and of its reserve, each period's taken without its sign.
        gap: A bound on what it could gain as a leader, or on what a leading TSO could gain by
            setting other prices for this DSO alone.
        regret: What it was found to gain by another answer or, as a leader, by another move.
        cost_range: The range of its total cost over the equilibria that were found.
    """

    turnover: float
    gap: float = 0.0
    regret: float = 0.0
    cost_range: CostRange = CostRange()


class Certificate(Record):
    """How near a round's result is to an optimum or an equilibrium.

    The gaps and the regrets are shares of the generation cost, or of 1 if that cost is less. Each
    DSO's must also be within the tolerance as a share of its own turnover.

    Attributes:
        status: `optimal` if all gaps and regrets are within the tolerance. Otherwise `regret`
            if a follower's regret is not, `unsettled` if a leader could still gain, `cycle` if the
            leaders' best responses also cycled, or `limit` if only a gap is too large.
        gap: How far the cost that was minimised lies above its proven bound. With several
            leaders, it is the largest of theirs.
        regret: The most that a follower could gain by solving its own problem afresh.
        leader_regret: The most that one of several leaders was found to gain by deviating alone.
        generation_cost: The round's generation cost, in money.
        game_gap: The gap with the unit commitment held. It is 0 where nobody leads.
        commitment_gap: The most that the TSO could gain beyond that, by committing other units.
        dso_gap: The largest gap or regret of any DSO, as a share of that DSO's turnover.
        dsos: Each DSO's turnover, gap and regret in money, by name.
        equilibria: How many equilibria with different costs were found, if the DSOs lead.
        tso_cost_range: The range of the TSO's total cost over those equilibria.
        social_cost_range: The range of the social cost over them.
    """

    status: Status
    gap: float
    regret: float
    leader_regret: float
    generation_cost: float
    game_gap: float = 0.0
    commitment_gap: float = 0.0
    dso_gap: float = 0.0
    dsos: dict[str, DsoCertificate] = {}
    equilibria: int | None = None
    tso_cost_range: CostRange = CostRange()
    social_cost_range: CostRange = CostRange()


class Trade(Record):
    """What one DSO has traded with the TSO in a round.

    Attributes:
        position: The cleared quantities.
        prices: The prices at which they are settled.
    """

    position: Position
    prices: Prices


def positions_of(trades: Mapping[str, Trade]) -> dict[str, Position]:
    """Return each DSO's position without its prices, by name."""
    return {name: trade.position for name, trade in trades.items()}


class Outcome(Record):
    """The result of one round, which an arrangement returns.

    `posted` builds it. The record is immutable; `replace(**changes)` returns a changed copy.

    Attributes:
        tso: The TSO's schedule, with its `dispatch`, its nodal `bus_prices` and its costs.
        deals: Each DSO's trade, by name: its `position` and the `prices` at which that is settled.
        certificate: The round's `status`, with the `gap` and the regrets that it rests on.
        bands: The reserve awards that the DSOs sold day-ahead, by DSO, period and resource.

    Example:
        Each DSO's import in the first period, inside an arrangement::

            outcome = yield from posted(tso, rules, offers)
            first_mw = {name: t.position.exchange_mw[0] for name, t in outcome.deals.items()}
    """

    tso: TsoSchedule
    deals: dict[str, Trade]
    certificate: Certificate
    bands: dict[str, list[list[ReserveAward]]] = {}
