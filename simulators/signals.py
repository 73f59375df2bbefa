"""The records that simulators send each other, apart from the dialogue in `market.messages`.

Times are minutes from the start of the run. A bus or a branch is its index in its operator's grid.
An operator is named `tso`, or by the DSO's name. A round is cleared in one or more passes, each of
which is checked by the AC power flow.
"""

from collections.abc import Mapping
from itertools import cycle, islice
from typing import Any, Literal, Self

from market.clearing.settlement import Account
from market.data.base import Profile, Record
from market.data.network import Island
from market.data.results import Certificate, DsoSchedule, MarketEvent, Trade, TsoSchedule
from market.messages import Ask, Reply
from scenarios.calendar import Calendar, Horizon, Span
from simulators.powerflow import AreaFlow


class Gate(Record):
    """The identity of a round: its market, and the periods that it clears.

    The clock makes it at gate closure, and the messages about that round carry it.
    """

    market: Literal["day_ahead", "balancing"]
    day: int
    """The market day of delivery, counted from 0."""
    span: Span
    """The whole day, or in balancing one period, or what an event has left of it."""

    def planned_period(self, calendar: Calendar) -> int:
        """Return the index of the day-ahead period in which this balancing period lies."""
        day = calendar.days[self.day]
        return (self.span.start_minute - day.start_minute) // day.period_minutes

    def starts_day(self, calendar: Calendar) -> bool:
        """Say whether this is the first balancing round of its market day."""
        return (
            self.market == "balancing"
            and self.span.start_minute == calendar.days[self.day].start_minute
        )

    def ends_day(self, calendar: Calendar) -> bool:
        """Say whether this is a balancing round that reaches the end of its market day."""
        return (
            self.market == "balancing"
            and self.span.end_minute == calendar.days[self.day].end_minute
        )

    def share(self, calendar: Calendar) -> float:
        """Return the length of this round's period, as a share of a day-ahead period."""
        return self.span.period_minutes / calendar.days[self.day].period_minutes


class Availability(Record):
    """The state in which outages and load steps have left one operator. Part of a `Notice`."""

    out: list[str] = []
    """The names of the resources that have failed, or stand at a dead bus."""
    branches_out: list[int] = []
    dead_buses: list[int] = []
    """The buses that have no path to a supply."""
    cut_off: bool = False
    """Whether a DSO's transmission bus is dead."""
    extra_mw: dict[int, float] = {}
    """The sum of the load steps in force, by bus. More load is positive."""
    islands: list[Island] | None = None
    """The live islands of a grid that is split. With `None`, only the root's is live."""
    detached: list[str] = []
    """The names of a DSO's resources in live islands that have no path to the TSO's grid."""

    @property
    def beyond_call(self) -> list[str]:
        """The names of a DSO's resources whose reserve the TSO cannot call."""
        return self.out + self.detached


class Notice(Record):
    """The call for a round, which the clock sends to `Wind`."""

    gate: Gate
    conditions: dict[str, Availability]
    """What is out of service as the round's first period starts, by operator."""
    later_conditions: dict[int, dict[str, Availability]] = {}
    """The same from each later minute on at which something that has begun will end."""

    def conditions_at(self, minute: int) -> dict[str, Availability]:
        """Return what is known to be out of service at a minute, by operator."""
        passed = [end for end in self.later_conditions if end <= minute]
        return self.later_conditions[max(passed)] if passed else self.conditions


class OutageEvent(Record):
    """An outage, a repair or a load step that has just happened. Part of a `Delivery`."""

    kind: str
    """`outage`, `repair` or `load_step`."""
    operator: str
    subject: str
    """A resource's name, `branch NAME` or `bus NAME`."""
    amount: float | None
    """The change in load, in MW. `None` for an outage or a repair."""


class Delivery(Record):
    """How long a balancing round stands, which the clock tells the recorder alone."""

    gate: Gate
    minutes: int
    """The time until the period ends or the next event comes, whichever is first."""
    news: list[OutageEvent] = []
    """The events of the minute in which the round was called."""


class Forecast(Record):
    """The weather and the reserve needs over some periods, as far as they are known."""

    horizon: Horizon
    available_mw: dict[str, Profile]
    """The wind by farm, before outages."""
    reserve_up_mw: Profile
    reserve_down_mw: Profile
    load_factors: dict[str, Profile] = {}
    """The load over its day-ahead forecast, by operator. A missing factor is 1."""
    pv_factors: dict[str, Profile] = {}
    """The same for PV power."""
    wind_error_mw: Profile = []
    """In a look-ahead: the wind of all farms, less its day-ahead forecast."""
    base_reserve_mw: dict[str, Profile] = {}
    """The part of the reserve needs that is not for the wind, by direction (`up`, `down`)."""


class Outlook(Notice):
    """A notice with the round's weather, which `Wind` sends to the operators and the recorder.

    It is all that the round may know: forecasts day-ahead, and the outcome in balancing.
    """

    forecast_mw: dict[str, Profile]
    """The day-ahead wind forecast, by farm."""
    available_mw: dict[str, Profile]
    """The wind by farm, before outages: the forecast, or in balancing the outcome."""
    reserve_up_mw: Profile
    """The system's reserve requirement, like `reserve_down_mw`. Both are 0 in balancing."""
    reserve_down_mw: Profile
    error_shares: dict[str, dict[str, Profile]] = {}
    """Each farm's share of the reserve for the wind, by direction (`up`, `down`) and farm."""
    base_reserve_mw: dict[str, Profile] = {}
    """The part of the requirement that is not for the wind, by direction."""
    load_factors: dict[str, float] = {}
    """The actual load over its forecast, by operator. A missing factor is 1."""
    pv_factors: dict[str, float] = {}
    """The actual PV power over its forecast, by operator. A missing factor is 1."""

    ahead: Forecast | None = None
    """In balancing: this period's outcome, and updated forecasts to the end of the planned days."""
    extended: Forecast | None = None
    """Day-ahead: the forecasts for the day and the hours past midnight, if it looks at any."""

    @property
    def current(self) -> Forecast:
        """The weather of the round's own periods."""
        return Forecast(
            horizon=Horizon(edges=self.gate.span.edges),
            available_mw=self.available_mw,
            reserve_up_mw=self.reserve_up_mw,
            reserve_down_mw=self.reserve_down_mw,
            base_reserve_mw=self.base_reserve_mw,
            load_factors={name: [factor] for name, factor in self.load_factors.items()},
            pv_factors={name: [factor] for name, factor in self.pv_factors.items()},
        )

    def repeated(self, span: Span) -> Forecast:
        """Return the weather of the round's own periods, over and over through a longer span."""

        def filled(values: Profile) -> Profile:
            return list(islice(cycle(values), span.periods))

        return Forecast(
            horizon=Horizon(edges=span.edges),
            available_mw={farm: filled(mw) for farm, mw in self.available_mw.items()},
            reserve_up_mw=filled(self.reserve_up_mw),
            reserve_down_mw=filled(self.reserve_down_mw),
        )

    def wind_mw(self, operator: str, farm: str) -> Profile:
        """Return the power available from one of an operator's farms, which is 0 if it is out."""
        in_service = farm not in self.conditions[operator].out
        return [mw * in_service for mw in self.available_mw[farm]]


class Letter(Record):
    """One ask of a round's dialogue, which the TSO sends to the DSO named `dso`."""

    dso: str
    gate: Gate
    ask: Ask


class Response(Record):
    """The reply to a `Letter`, which the DSO named `dso` sends to the TSO."""

    dso: str
    reply: Reply


class TsoResult(Record):
    """The TSO's outcome of a round's last pass, which it sends to the recorder."""

    gate: Gate
    schedule: TsoSchedule
    account: Account
    """Its resource costs and its net payments to the DSOs, in money per period."""
    certificate: Certificate
    """The round's status, with the gap and the regrets that say how near to optimal it is."""
    start_mwh: list[float]
    """The level of each store at the start of the round."""
    solve_seconds: float = 0.0
    """The wall-clock time of all the round's passes."""
    memory: dict[str, Any] | None = None
    """At the end of a day: what the simulator needs to resume from here."""


class DsoResult(Record):
    """A DSO's outcome of a round's last pass, which it sends to the recorder."""

    gate: Gate
    name: str
    schedule: DsoSchedule
    """Its dispatch, including the reserve that the TSO has called."""
    account: Account
    """Its resource costs and its net payments to the TSO, in money per period."""
    deal: Trade
    """The exchange and the reserve that were cleared, with their prices."""
    traded_mw: Profile
    """What this round added to the contracted import."""
    called_mw: Profile
    """The reserve that the TSO called. Up is positive."""
    start_mwh: list[float]
    """The level of each store at the start of the round."""
    memory: dict[str, Any] | None = None
    """At the end of a day: what the simulator needs to resume from here."""


class Injections(Record):
    """What one pass asks an operator's grid to carry, which that operator sends to `Grid`."""

    operator: str
    gate: Gate
    mw: list[list[float]]
    """The net injection of its own loads and resources, by period and bus, like `mvar`.

    Losses and the exchange between the TSO and the DSOs are left to the power flow.
    """
    mvar: list[list[float]]
    branches_out: list[int]
    """Those that are out in the first period."""
    later_branches_out: dict[int, list[int]] = {}
    """Those that are out from each later period on in which a repair changes that."""
    unmet: list[str]
    """The names of the limits whose security cuts or tightenings the market could not meet."""
    unmet_in: list[tuple[str, int]] = []
    """Each of those with a period in which it could not. Without one, all periods count."""
    shed_for: list[str] = []
    """If the market shed load: the names of its limits that bind."""
    resource_cost: float
    """The operator's own cost of this pass, summed over its periods."""
    running: list[list[bool]] = []
    """From the TSO: whether each generator is committed, by unit and period."""
    preview: bool = False
    """Whether the pass only serves to find losses and limits."""
    bought_loss_mw: float | None = None
    """In balancing: the losses that the operator has bought, against which it is metered."""
    imbalance_prices: dict[str, float] = {}
    """From the TSO, in balancing: the price of each operator's imbalance."""
    islands: dict[int, list[Island]] = {}
    """The live islands, for each period in which the grid is split."""
    island_loss_mw: dict[int, float] = {}
    """In balancing: the part of `bought_loss_mw` in each of those islands, by its slack."""
    out_periods: dict[str, int] = {}
    """From the TSO: for how many of the first periods each resource that is out gives no Mvar."""

    def plants_out_in(self, t: int) -> set[str]:
        """Name the resources that give no reactive power in period `t`."""
        return {name for name, periods in self.out_periods.items() if t < periods}

    def branches_out_in(self, t: int) -> list[int]:
        """List the branches that are out in period `t`."""
        passed = [period for period in self.later_branches_out if period <= t]
        return self.later_branches_out[max(passed)] if passed else self.branches_out


class Imbalance(Record):
    """An operator's losses beyond those that it bought, with their price. Part of a `Check`."""

    mw: float
    """The AC losses less those bought, which is negative if it bought too much."""
    price: float
    """The price of making them up, per MWh."""
    island_mw: dict[int, float] = {}
    """The part of `mw` that each slack other than the root makes up, at the price at its bus."""

    @property
    def root_mw(self) -> float:
        """The part of `mw` that the root makes up, at `price`. A DSO buys it from the TSO."""
        return self.mw - sum(self.island_mw.values())

    @classmethod
    def metered(
        cls,
        flow: AreaFlow,
        bought_loss_mw: float,
        price: float,
        island_loss_mw: Mapping[int, float] | None = None,
    ) -> Self:
        """Measure an operator's imbalance on the AC solution of its grid.

        `island_loss_mw` has the losses that it bought in each island, by any bus of that island.
        """
        bought_mw = island_loss_mw or {}
        island_mw = {
            slack: sum(flow.bus_loss_mw[n] - bought_mw.get(n, 0) for n in buses)
            for slack, buses in flow.islands.items()
        }
        return cls(mw=sum(flow.bus_loss_mw) - bought_loss_mw, price=price, island_mw=island_mw)


class LimitViolation(Record):
    """A branch near or beyond its rating, or a bus beyond a voltage limit. Part of a `Check`."""

    period: int
    kind: Literal["overload", "voltage_violation"]
    index: int
    """The branch for an overload, and otherwise the bus."""
    name: str
    """The limit's name, as `market.data.limit_names` writes it."""
    excess: float
    """How far it is exceeded, as a share of the rating or in pu. Negative if it is only near."""
    amount: float
    """The loading in percent, or the voltage in pu."""


class Check(Record):
    """The verdict of the AC power flow on one pass, which `Grid` sends to each operator."""

    gate: Gate
    again: bool
    """Whether the round must be cleared again."""
    preview: bool
    """Whether the next pass is to be another preview."""
    flows: list[AreaFlow | None]
    """The AC solution of this operator's grid, by period. `None` where it diverged."""
    strains: list[LimitViolation]
    """The violations that this operator is to correct in the next pass."""
    withdrawn: list[str]
    """The names of the limits whose corrections so far are dropped. `strains` may restate them."""
    imbalances: dict[str, Imbalance] = {}
    """After a balancing round's last pass, by operator: a DSO gets its own, and the TSO all."""
    upheld: list[tuple[str, int]] = []
    """The periods in which a withdrawn limit keeps its corrections all the same, with its name."""

    def withdraws(self, name: str, t: int) -> bool:
        """Say whether a limit's corrections so far are dropped in period `t`."""
        return name in self.withdrawn and (name, t) not in self.upheld


class Pass(Record):
    """The cost and the worst AC violations of one pass of a round. Part of a `FlowResult`."""

    preview: bool
    """Whether the pass only served to find losses and limits."""
    social_cost: float
    """The sum of all operators' resource costs."""
    overload_percent: float
    """The most by which a branch's loading exceeds 100 %, or 0."""
    voltage_excess_pu: float
    """The most by which a voltage is beyond its limits, or 0."""
    diverged_periods: int


class FlowResult(Record):
    """The AC outcome of a round, which `Grid` sends to the recorder after the last pass."""

    gate: Gate
    areas: dict[str, AreaFlow]
    """The AC solution by operator. Empty unless it is a balancing round that converged."""
    incidents: dict[str, list[MarketEvent]]
    """By operator: divergence, reactive shortfalls and, in balancing, any limits missed."""
    passes: list[Pass]


# Other names under which simulators of users' own may import these.
Condition = Availability
Happening = OutageEvent
Strain = LimitViolation
