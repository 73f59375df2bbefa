"""What a round ends with."""

from typing import Literal

from market.record import Profile, Record


class Position(Record):
    """What a DSO and the TSO agree on. The exchange is the total, before reserve is called."""

    exchange_mw: Profile
    reserve_up_mw: Profile
    reserve_down_mw: Profile


class Prices(Record):
    """What a DSO pays for a MWh, and is paid for a MWh or for a MW of reserve held an hour."""

    imports: Profile
    exports: Profile
    reserve_up: Profile
    reserve_down: Profile


class Dispatch(Record):
    """One resource's injection; a load's is negative."""

    name: str
    kind: str
    bus: int | None
    """`None` for what is spread over a feeder."""
    p_mw: Profile
    q_mvar: Profile | None = None
    reserve_up_mw: Profile | None = None
    reserve_down_mw: Profile | None = None
    on: list[bool] | None = None
    stored_mwh: Profile | None = None


class Incident(Record):
    """Something that the user must get to see, such as shed load."""

    period: int
    kind: str
    subject: str
    amount: float | None = None


class Schedule(Record):
    """One operator's cleared market. Costs are money per period."""

    dispatch: list[Dispatch]
    bus_prices: list[Profile]
    energy_cost: Profile
    """The costs that balancing can still change."""
    capacity_cost: Profile
    """Commitment and reserve: sunk once the day-ahead round is over."""
    generation_cost: float
    incidents: list[Incident]

    def of_kind(self, kind: str) -> list[Dispatch]:
        return [resource for resource in self.dispatch if resource.kind == kind]


class DsoSchedule(Schedule):
    position: Position
    storage_values: list[Profile]
    """The shadow price of a stored MWh, by store."""


class TsoSchedule(Schedule):
    reserve_up_price: Profile
    reserve_down_price: Profile
    called_mw: dict[str, list[float]]
    """By DSO and sold band; up is positive."""

    @property
    def commitment(self) -> list[list[bool]]:
        return [unit.on or [] for unit in self.of_kind("generator")]


Status = Literal["optimal", "limit", "regret", "cycle", "unsettled"]


class Certificate(Record):
    """How right a round is, in shares of its generation cost."""

    status: Status
    gap: float
    regret: float
    leader_regret: float


class Deal(Record):
    position: Position
    prices: Prices


class Outcome(Record):
    tso: TsoSchedule
    deals: dict[str, Deal]
    certificate: Certificate
